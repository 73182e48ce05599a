unit_tests(metrics)
