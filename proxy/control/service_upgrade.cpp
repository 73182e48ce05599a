// The service's part in an upgrade: what it passes on, and what it takes up.

#include <fcntl.h>

#include <unordered_set>

#include "proxy/control/service.hpp"

namespace evenkeel::proxy {

upgrade::Inheritance Service::bequeath() const {
  upgrade::Inheritance inheritance;
  for (const auto& [address, socket] : sockets_) {
    inheritance.listeners.push_back(address);
    inheritance.sockets.emplace_back(::fcntl(socket->descriptor().get(), F_DUPFD_CLOEXEC, 0));
  }
  for (const auto& [name, pool] : snapshot_->pools) {
    for (const auto& endpoint : pool->endpoints) {
      const upstream::Backend& backend = *endpoint->backend;
      inheritance.backends.push_back(
          {name, backend.identity, endpoint->authority, backend.health(), backend.health_reason,
           health_checks_.has_passed(backend),
           backend.ejected() ? std::optional(backend.ejection_cause()) : std::nullopt,
           backend.ejected_until()});
    }
  }
  return inheritance;
}

// If this process fails, the old one goes on serving from the same files.
void Service::inherit(upgrade::Inheritance inheritance) {
  for (std::size_t i = 0; i < inheritance.listeners.size(); ++i) {
    const config::Address& address = inheritance.listeners[i];
    auto socket = std::make_shared<ListeningSocket>(std::move(inheritance.sockets[i]), address);
    socket->keep_file(true);
    inherited_sockets_[address] = std::move(socket);
  }
  inherited_backends_ = std::move(inheritance.backends);
}

// A backend that the old process did not know at that address joins as it would at a reload.
void Service::restore(const std::vector<upgrade::Inheritance::Backend>& inherited) {
  std::unordered_set<const upstream::Backend*> known;
  for (const auto& backend : inherited) known.insert(restore(backend));
  for (const auto& [name, list] : membership_.member_lists()) {
    for (const auto& endpoint : list.pool->endpoints) {
      upstream::Backend& backend = *endpoint->backend;
      if (!known.contains(&backend)) admit(backend, *list.pool->settings, loop_.now());
    }
  }
}

// Returns the member that it is, if any.
const upstream::Backend* Service::restore(const upgrade::Inheritance::Backend& inherited) {
  const auto list = membership_.member_lists().find(inherited.pool);
  if (list == membership_.member_lists().end()) return nullptr;
  const auto member = list->second.members.find(inherited.identity);
  if (member == list->second.members.end() || member->second->authority != inherited.address) {
    return nullptr;
  }
  upstream::Backend& backend = *member->second->backend;
  const config::Pool& settings = *list->second.pool->settings;
  if (settings.health_check) {
    backend.set_health(inherited.health);
    backend.health_reason = inherited.health_reason;
    if (inherited.has_passed_a_check) health_checks_.assume_passed(backend);
  }
  if (inherited.ejection_cause && settings.balancing.ejection) {
    backend.resume_ejection(*inherited.ejection_cause, inherited.ejected_until);
  }
  return &backend;
}

void Service::hand_over() {
  for (const auto& [address, socket] : sockets_) socket->keep_file(true);
  admin_.drain();
}

void Service::take_over() {
  for (const auto& [address, socket] : std::exchange(inherited_sockets_, {})) {
    socket->keep_file(false);
  }
}

}  // namespace evenkeel::proxy
