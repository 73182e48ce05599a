unit_tests(config)
