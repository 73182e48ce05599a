#pragma once

#include <string>
#include <string_view>

// The two messages of grpc.health.v1.Health/Check, each with its five bytes of framing.
namespace evenkeel::proxy::grpc_health {

inline constexpr std::string_view path = "/grpc.health.v1.Health/Check";

std::string request_for(std::string_view service);
// Empty if the response says SERVING.
std::string fault_in(std::string_view response);

}  // namespace evenkeel::proxy::grpc_health
