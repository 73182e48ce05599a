unit_tests(balancer)
