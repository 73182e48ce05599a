unit_tests(proxy)
