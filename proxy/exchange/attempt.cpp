#include "proxy/exchange/attempt.hpp"

namespace evenkeel::proxy {

using metrics::Error;
using metrics::Failure;

Setback Attempt::setback_of(upstream::Dialer::Progress progress) {
  using Progress = upstream::Dialer::Progress;
  using Reach = Setback::Reach;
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

Setback Attempt::setback_of(upstream::News::Kind news) {
  using Kind = upstream::News::Kind;
  using Reach = Setback::Reach;
  switch (news) {
    case Kind::turned_down:
      return {Reach::turned_down, Failure::reset, Error::backend_failed};
    case Kind::stale:
      return {Reach::stale, Failure::reset, Error::backend_failed};
    case Kind::rejected:
      return {Reach::misanswered, Failure::reset, Error::backend_failed, true};
    case Kind::provoked:
      return {Reach::unanswered, Failure::reset, Error::backend_failed, true};
    case Kind::malformed:
      return {Reach::misanswered, Failure::protocol, Error::bad_response};
    default:
      return {Reach::unanswered, Failure::reset, Error::backend_failed};
  }
}

}  // namespace evenkeel::proxy
