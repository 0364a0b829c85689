// How a JournaledMarket spreads long work over many turns, and lets commands go between.
#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>

#include "matcher/host.h"
#include "server/hosting/journaled_market.h"

namespace matcher::server {
namespace {

// Work that ends within this many slices is done in one go, and no command goes ahead of it.
constexpr size_t kSlicesInOneGo = 8;
// While the market is behind, deferrable work holds up its clock for at most this long.
constexpr double kMostLagSeconds = 0.25;
// A market that works through a wave may lag by this many stalls before it counts as one.
constexpr double kStallsInAWave = 3;

}  // namespace

std::vector<Event>& JournaledMarket::FreshEvents(double time) {
  if (unpaced_) return FreshEvents(time, std::nullopt);
  if (!behind_) return FreshEvents(time, kSlicesInOneGo);
  return FreshEvents(time, time <= deferred_until_ ? 1 : 0);
}

std::vector<Event>& JournaledMarket::FreshEvents(double time, std::optional<size_t> slices) {
  host::SetPace(*market_, slices ? &slice_ : nullptr);
  slice_.Start(slices.value_or(0));
  blocking_goal_.time = time;
  blocking_goal_.request_id.clear();
  time_before_command_ = market_->time();
  events_.clear();
  return events_;
}

void JournaledMarket::CheckForStall() {
  if (!market_ || resume_time_ || host::InBatch(*market_)) return;
  const bool in_wave = behind_ && !std::exchange(solved_aside_, false);
  const double stall = (in_wave ? kStallsInAWave : 1) * server_clock_.longest_stall();
  const double tolerance = std::exchange(recovered_, false) ? 0 : stall;
  if (!on_event_time() && market_->NextDueTime() < wall_time() - tolerance)
    resume_time_ = wall_time();
}

double JournaledMarket::NextDueTime() const {
  if (behind_ || replies_.holds_expired() || departures_.holds_expired()) return wall_time();
  return market_ && !on_event_time() ? market_->NextDueTime() : kNever;
}

void JournaledMarket::CatchUp() {
  if (!behind_ && NextDueTime() <= wall_time()) WorkTowards({});
}

void JournaledMarket::CloseMatches() {
  if (!behind_ && NextDueTime() > wall_time()) WorkTowards({});
}

void JournaledMarket::WorkTowards(const Goal& goal) {
  if (!market_ || (on_event_time() && !behind_ && goal.time == -kNever)) return;
  if (!on_event_time() && behind_ && !host::InBatch(*market_) &&
      wall_time() - std::max(market_->time(), deferred_until_) > kMostLagSeconds)
    return Defer(wall_time());
  const double time = on_event_time() ? goal.time : wall_time();
  request_id_ = goal.request_id;
  const absl::Status status = host::Work(*market_, time, /*close_instant=*/!on_event_time(),
                                         FreshEvents(time, behind_ ? 1 : kSlicesInOneGo));
  behind_ = !LogCommand(status, Cause::kTime).ok() || host::HasWorkBefore(*market_, time);
  request_id_.clear();
  if (!host::IsSweeping(*market_)) config_request_id_.reset();
}

bool JournaledMarket::HasReached(const Goal& goal) const {
  return !host::InBatch(*market_) && !(goal.new_config && config_request_id_) &&
         (goal.time == -kNever || !on_event_time() || !host::HasWorkBefore(*market_, goal.time));
}

bool JournaledMarket::Overtake(bool others_work) {
  const double now = market_->time();
  const double time = blocking_goal_.time;
  if (host::InBatch(*market_) || (on_event_time() && (!others_work || time > now))) return false;
  // First only the work that may come late is put off. If that is not enough, a wave of deadlines
  // or the like is under way, and the command takes the instant at which it stands.
  const bool first = !on_event_time() && time > deferred_until_;
  if (!first) write_time_ = now;
  Defer(first ? std::max(time, now) : now);
  return true;
}

void JournaledMarket::Defer(double until) {
  host::Defer(*market_, until, FreshEvents(until, 0));
  LogEvents(config_);
  deferred_until_ = until;
}

void JournaledMarket::TakeSolution(const std::function<void(Market&)>& solution) {
  solution(*market_);
  solved_aside_ = true;
}

}  // namespace matcher::server
