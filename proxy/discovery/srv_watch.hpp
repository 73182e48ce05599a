#pragma once

#include <memory>

#include "proxy/discovery/dns/resolver.hpp"
#include "proxy/discovery/source_watch.hpp"

namespace evenkeel::proxy {

// Asks for a name's SRV records again as their TTL ends. It uses the resolver's servers and hold.
std::unique_ptr<SourceWatch> watch_srv(io::EventLoop& loop, const Resolver& resolver,
                                       std::string name, SourceWatch::OnResult on_result);

}  // namespace evenkeel::proxy
