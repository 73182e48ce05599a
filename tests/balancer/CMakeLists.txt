unit_tests(balancer)

# In these, workers race each other, so they run under ThreadSanitizer too.
add_test(NAME balancer.races COMMAND balancer_tests --gtest_filter=*Racing*)
set_tests_properties(balancer.races PROPERTIES LABELS threads TIMEOUT 300)
