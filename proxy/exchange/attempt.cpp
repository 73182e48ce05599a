#include "proxy/exchange/attempt.hpp"

namespace evenkeel::proxy {

using metrics::Failure;

UpstreamError Attempt::error_of(upstream::Dialer::Progress progress) {
  using Progress = upstream::Dialer::Progress;
  using Reach = UpstreamError::Reach;
  switch (progress) {
    case Progress::refused:
      return {Reach::refused, Failure::connect, Error::backend_unreachable};
    case Progress::tls_failed:
      return {Reach::unconnected, Failure::tls, Error::backend_unreachable};
    case Progress::wrong_protocol:
      return {Reach::unconnected, Failure::protocol, Error::bad_response};
    default:
      return {Reach::unconnected, Failure::connect, Error::backend_unreachable};
  }
}

UpstreamError Attempt::error_of(upstream::UpstreamEvent::Kind event) {
  using Kind = upstream::UpstreamEvent::Kind;
  using Reach = UpstreamError::Reach;
  switch (event) {
    case Kind::unprocessed:
      return {Reach::unprocessed, Failure::reset, Error::backend_failed};
    case Kind::stale:
      return {Reach::stale, Failure::reset, Error::backend_failed};
    case Kind::provoked:
      return {Reach::unanswered, Failure::reset, Error::backend_failed, true};
    case Kind::malformed:
      return {Reach::bad_response, Failure::protocol, Error::bad_response};
    default:
      return {Reach::unanswered, Failure::reset, Error::backend_failed};
  }
}

}  // namespace evenkeel::proxy
