add_library(evenkeel_net STATIC address.cpp)
