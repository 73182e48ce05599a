#include "balancer/failures/record.hpp"

#include <algorithm>
#include <cmath>

namespace evenkeel::balancer {
namespace {

constexpr Duration just_now = std::chrono::seconds(1);
constexpr float newest_weight = 1.0F / 32;
constexpr float negligible_part = 0.002F;
constexpr float longest_patch = 128;
constexpr Record::Patch probation{.attempts = 8, .failures = 5};

Record::Patch extended(Record::Patch patch, float failures) {
  const float kept = patch.attempts < longest_patch ? 1 : 0.5;
  return {kept * patch.attempts + 1, kept * patch.failures + failures};
}

}  // namespace

void Record::add_failure(const Subject& subject, Time now) {
  last_failed_shape_.store(subject.hashes[Subject::shape], relaxed);
  in_a_row_.fetch_add(1, relaxed);
  last_failure_.store(now, relaxed);
  failing_.store(std::lerp(failing_.load(relaxed), 1.0F, newest_weight), relaxed);
  if (patch().attempts == 0) patch_began_.store(now, relaxed);
  patch_.store(extended(patch(), 1), relaxed);
}

// Each is read first: a store on every success would take the cache line from the other workers.
std::uint32_t Record::add_success() {
  if (const float part = failing_.load(relaxed); part > 0) {
    failing_.store(part < negligible_part ? 0 : part * (1 - newest_weight), relaxed);
  }
  if (const Patch before = patch(); before.attempts > 0) {
    const Patch after = extended(before, 0);
    patch_.store(after.score() > 0 ? after : Patch{}, relaxed);
  }
  return in_a_row() == 0 ? 0 : in_a_row_.exchange(0, relaxed);
}

bool Record::has_just_failed(Time now) const {
  return in_a_row() > 0 && last_failure_.load(relaxed) > now - just_now;
}

bool Record::has_just_failed(const Subject& like, Time now) const {
  return last_failed_shape_.load(relaxed) == like.hashes[Subject::shape] &&
         last_failure_.load(relaxed) > now - just_now;
}

void Record::note_long_wait(Duration waited, Time now) {
  const Duration before = keeps_requests_waiting(now) ? longest_wait_.load(relaxed) : Duration();
  longest_wait_.store(std::max(before, waited), relaxed);
  last_long_wait_.store(now, relaxed);
}

// Waits no longer than a good answer were nothing unusual after all.
void Record::note_slow_answer(Duration latency) {
  if (latency >= longest_wait_.load(relaxed)) last_long_wait_.store(Time::min(), relaxed);
}

bool Record::keeps_requests_waiting(Time now) const {
  return last_long_wait_.load(relaxed) > now - std::chrono::seconds(30);
}

void Record::note_failed_trial(Time now) {
  in_a_row_.fetch_add(1, relaxed);
  last_failure_.store(now, relaxed);
}

void Record::begin_probation() {
  const Patch before = patch();
  clear();
  if (before.failures < 0.9F * before.attempts) patch_.store(probation, relaxed);
}

void Record::clear() {
  in_a_row_.store(0, relaxed);
  failing_.store(0, relaxed);
  end_patch();
  patch_began_.store(Time::min(), relaxed);
  last_long_wait_.store(Time::min(), relaxed);
}

}  // namespace evenkeel::balancer
