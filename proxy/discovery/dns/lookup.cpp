#include "proxy/discovery/dns/lookup.hpp"

#include <algorithm>

#include "proxy/discovery/dns/search_list.hpp"

namespace evenkeel::proxy::dns {
namespace {

// Long enough for both answers of a sound server to make one change (RFC 8305, 3).
constexpr Duration resolution_delay = std::chrono::milliseconds(50);
// Some servers say "no such name" of a name that has addresses in the other family (RFC 4074, 4.2).
constexpr Duration no_name_delay = std::chrono::milliseconds(200);

bool has(const Answers& answers, Answer::Kind kind) {
  return std::ranges::count(answers, kind, &Answer::kind) > 0;
}

}  // namespace

using enum Answer::Kind;

Lookup::Lookup(io::Task& owner, Request request)
    : Task(owner.loop()),
      owner_(owner),
      request_(std::move(request)),
      servers_(*this, request_.servers) {
  if (Answers listed = servers_.read_hosts_file(request_.name); has(listed, found)) {
    names_ = {request_.name};
    answers_.push_back(std::move(listed));
    report(0);
  } else {
    names_ = search_list(request_.name);
    try_next_name();
  }
}

bool Lookup::has_found() const { return result_ && has(*result_, found); }

bool Lookup::is_over() const { return result_ && !has(*result_, pending); }

void Lookup::try_next_name() {
  const std::string& name = names_[answers_.size()];
  Answers& answers = answers_.emplace_back();
  first_answer_at_.reset();
  for (const Family family : families) servers_.ask(name, record_type_of(family), answers[family]);
}

void Lookup::run() {
  if (result_) return report(result_index_);
  const Answers& answers = answers_.back();
  const std::size_t index = answers_.size() - 1;
  const bool is_complete = !has(answers, pending);
  if (has(answers, found)) {
    if (is_complete || has_waited_for_other_family(resolution_delay)) report(index);
    return;
  }
  const bool is_source = names_[index] == request_.source;
  if (is_complete) {
    if (is_source && has(answers, failed) && !has(answers, no_name)) return report(index);
  } else if (!believes_no_name(answers) || !has_waited_for_other_family(no_name_delay)) {
    return;
  }
  if (answers_.size() == names_.size()) return give_up();
  try_next_name();
}

// Of the name being tried, while one family has yet to answer.
bool Lookup::believes_no_name(const Answers& answers) const {
  if (request_.sole_family && answers[*request_.sole_family].kind == no_name) return true;
  return has(answers, no_name) && request_.trusts_one_family && answers_.size() < names_.size();
}

bool Lookup::has_waited_for_other_family(Duration timeout) {
  if (!first_answer_at_) first_answer_at_ = now();
  if (now() >= *first_answer_at_ + timeout) return true;
  expire_at(*first_answer_at_ + timeout);
  return false;
}

// What counts is the word on the name that had the addresses; failing that, any failure.
void Lookup::give_up() {
  const auto source = std::ranges::find(names_, request_.source);
  if (source != names_.end()) return report(static_cast<std::size_t>(source - names_.begin()));
  const auto inconclusive =
      std::ranges::find_if(answers_, [](const Answers& answers) { return !has(answers, no_name); });
  report(inconclusive == answers_.end()
             ? answers_.size() - 1
             : static_cast<std::size_t>(inconclusive - answers_.begin()));
}

void Lookup::report(std::size_t index) {
  result_index_ = index;
  result_ = answers_[index];
  owner_.wake();
}

}  // namespace evenkeel::proxy::dns
