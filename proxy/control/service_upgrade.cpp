// The service's part in an upgrade: what it passes on, and what it takes up.

#include <fcntl.h>

#include <unordered_set>

#include "proxy/control/service.hpp"

namespace evenkeel::proxy {

upgrade::State Service::export_state() const {
  upgrade::State state;
  for (const auto& [address, socket] : sockets_) {
    state.listeners.push_back(address);
    state.sockets.emplace_back(::fcntl(socket->descriptor().get(), F_DUPFD_CLOEXEC, 0));
  }
  for (const auto& [name, pool] : snapshot_->pools) {
    for (const auto& endpoint : pool->endpoints) {
      const upstream::Backend& backend = *endpoint->backend;
      state.backends.push_back(
          {name, backend.identity, endpoint->authority, backend.health(), backend.health_reason,
           health_checks_.has_passed(backend),
           backend.ejected() ? std::optional(backend.ejection_cause()) : std::nullopt,
           backend.ejected_until()});
    }
  }
  for (const auto& [key, drain] : membership_.manual_drains().all())
    state.drains[key] = drain.since;
  return state;
}

// If this process fails, the old one goes on serving from the same files.
void Service::import_state(upgrade::State state) {
  for (std::size_t i = 0; i < state.listeners.size(); ++i) {
    const Address& address = state.listeners[i];
    auto socket = std::make_shared<ListeningSocket>(std::move(state.sockets[i]), address);
    socket->keep_file(true);
    inherited_sockets_[address] = std::move(socket);
  }
  for (const auto& [key, since] : state.drains) manual_drains().add(key, since, loop_.now());
  inherited_backends_ = std::move(state.backends);
}

// A backend that the old process did not know at that address joins as it would at a reload.
void Service::restore(const std::vector<upgrade::State::Backend>& inherited) {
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
const upstream::Backend* Service::restore(const upgrade::State::Backend& inherited) {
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
  if (control_) control_->drain();
}

void Service::take_over() {
  for (const auto& [address, socket] : std::exchange(inherited_sockets_, {})) {
    socket->keep_file(false);
  }
}

}  // namespace evenkeel::proxy
