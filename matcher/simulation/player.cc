// Turns a scenario into a market's commands, and the market's events into each row's fate.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <queue>
#include <utility>
#include <variant>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/policy/batch/schedule.h"
#include "matcher/policy/rule_set.h"
#include "matcher/pool/geometry.h"
#include "matcher/simulation/replay.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

using Kind = LogChange::Kind;

// More than a server's nanoseconds or a double's last digit can move a time.
double Tick(double time) { return 2e-9 + 4e-16 * std::abs(time); }

double Distance(const Agent& a, const Agent& b) {
  return a.location && b.location ? internal::DistanceKm(*a.location, *b.location) : 0;
}

// The next whole microsecond, which a server's clock keeps exactly.
double RoundUp(double time) {
  if (!(std::abs(time) < 1e9)) return time;
  const double whole = std::round(time * 1e6);
  return (whole / 1e6 >= time ? whole : whole + 1) / 1e6;
}

// A row spans several cache lines, and copying its agent would wait for each in turn.
void Prefetch(const LogRow& row) {
  constexpr size_t kLineBytes = 64;
  for (size_t at = 0; at < sizeof row; at += kLineBytes)
    __builtin_prefetch(reinterpret_cast<const char*>(&row) + at);
}

class Player {
 public:
  Player(const Scenario& scenario, RowRange rows, const MarketConfig& config,
         const internal::RuleSet& rules, Venue& venue)
      : scenario_(scenario),
        log_(scenario.log()),
        config_(config),
        rules_(rules),
        venue_(venue),
        result_{.rows = rows,
                .fates = std::vector<Fate>(rows.size()),
                .timed = scenario.has_ready_times() || !config.travel_time.empty()},
        next_row_(rows.begin) {}

  absl::StatusOr<Replayed> Play(const ReplayProgress& progress) && {
    constexpr size_t kProgressRows = 1024;
    const RowRange rows = result_.rows;
    if (rows.size() == 0) return std::move(result_);
    RETURN_IF_ERROR(SkipEarlierChanges());
    if (const std::vector<Return>* known = venue_.known_returns()) {
      for (const Return& visit : *known) Expect(visit);
    }
    for (; next_row_ < rows.end; ++next_row_) {
      const LogRow& row = log_.rows[next_row_];
      Prefetch(log_.rows[std::min(next_row_ + 2, rows.end - 1)]);
      RETURN_IF_ERROR(PlayUntil(row.arrival_time, row.order));
      if (const absl::Status status = Arrive(); !status.ok()) return At(log_.Place(row), status);
      if (progress && (next_row_ - rows.begin + 1) % kProgressRows == 0) progress(kProgressRows);
    }
    if (double stop = StopTime(); stop != kNever) {
      // A seller who comes back may put the end off.
      for (double played = -kNever; played < stop; played = std::exchange(stop, StopTime()))
        RETURN_IF_ERROR(PlayUntil(stop));
      RETURN_IF_ERROR(venue_.SetPaused(true, stop, events_));
      stopped_ = true;
    }
    RETURN_IF_ERROR(PlayUntil(kNever));
    // A rule that learns gives up on new arrivals well within this time.
    if (rules_.has_memory() && !stopped_) {
      const double last = log_.rows[rows.end - 1].arrival_time;
      last_time_ = std::max(last_time_, last + 100 * (last - log_.rows[rows.begin].arrival_time));
    }
    // A little later, since a server may round the time.
    RETURN_IF_ERROR(Advance(last_time_ + 1 + std::abs(last_time_) * 1e-9));
    if (config_.trial) {
      // A period counts if the log covers nearly all of it.
      const double end = log_.rows[rows.end - 1].arrival_time + config_.trial->period / 8;
      ASSIGN_OR_RETURN(result_.trial, venue_.MeasureTrial(log_.recorded_until.value_or(end)));
    }
    return std::move(result_);
  }

 private:
  static constexpr uint32_t kFirstVisit = UINT32_MAX;

  struct Stay {
    uint32_t row;
    uint32_t place = kFirstVisit;  // Among the returns.
  };

  absl::Status SkipEarlierChanges() {
    const LogRow& first = log_.rows[result_.rows.begin];
    bool paused = false;
    for (; next_change_ < log_.changes.size(); ++next_change_) {
      const LogChange& change = log_.changes[next_change_];
      if (std::pair(change.time, change.order) >= std::pair(first.arrival_time, first.order)) break;
      if (change.kind == Kind::kPause || change.kind == Kind::kResume)
        paused = change.kind == Kind::kPause;
    }
    return paused ? venue_.SetPaused(true, first.arrival_time, events_) : absl::OkStatus();
  }

  // When matching ends; kNever if only when everyone has gone.
  double StopTime() const {
    if (log_.recorded_until && result_.rows.end == log_.rows.size()) return *log_.recorded_until;
    const std::optional<internal::BatchRule> batch = rules_.batch();
    if (internal::NeedsOf(config_).time || config_.trial || (batch && scenario_.has_ready_times()))
      return last_ready_time_ + Overtime(config_);
    if (!batch) return kNever;
    // Halfway from the batch that takes in the last arrival to the next one.
    return internal::FirstBatchFrom(*batch, log_.rows[result_.rows.begin].arrival_time,
                                    log_.rows[result_.rows.end - 1].arrival_time) +
           batch->window / 2;
  }

  // Plays all that comes before an arrival at this time and in this order. At one instant,
  // departures come first, then sellers who come back, then changes.
  absl::Status PlayUntil(double time, uint64_t order = UINT64_MAX) {
    const bool steps = scenario_.options().sellers_return && !stopped_;
    while (true) {
      const LogChange* change = NextChange();
      if (change != nullptr && (std::pair(change->time, change->order) > std::pair(time, order) ||
                                (change->has_row() && change->row >= next_row_))) {
        change = nullptr;
      }
      const double changing = change != nullptr ? change->time : time;
      const double returning = NextReturnTime();
      const double leaving = leavers_.empty() ? kNever : leavers_.top().first;
      // A batch or a last call may send a seller on its way, so none may be skipped over.
      if (const double due = steps ? venue_.NextDueTime() : kNever;
          due < std::min({changing, returning, leaving})) {
        RETURN_IF_ERROR(Advance(due));
      } else if (!leavers_.empty() && leaving <= std::min(changing, returning)) {
        const uint64_t token = leavers_.top().second;
        leavers_.pop();
        RETURN_IF_ERROR(Withdraw(token, leaving));
      } else if (returning != kNever && returning <= changing) {
        RETURN_IF_ERROR(ComeBack(due_returns_.extract(due_returns_.begin()).mapped()));
      } else if (change != nullptr) {
        if (const absl::Status status = Change(next_change_++);
            !status.ok() && !absl::IsNotFound(status))
          return At(absl::StrCat("the change on line ", change->line), status);
      } else {
        return absl::OkStatus();
      }
    }
  }

  double NextReturnTime() const {
    if (due_returns_.empty()) return kNever;
    const Return& visit = due_returns_.begin()->second;
    return visit.next_row <= next_row_ && visit.next_change <= next_change_ ? visit.time : kNever;
  }

  const LogChange* NextChange() {
    const RowRange rows = result_.rows;
    for (; next_change_ < log_.changes.size(); ++next_change_) {
      const LogChange& change = log_.changes[next_change_];
      const bool ours = change.has_row() ? change.row >= rows.begin && change.row < rows.end
                                         : rows.end == log_.rows.size() ||
                                               change.time < log_.rows[rows.end].arrival_time;
      if (ours) return &change;
    }
    return nullptr;
  }

  absl::Status Arrive() {
    const LogRow& row = log_.rows[next_row_];
    if (log_.recorded_until) {  // Under another policy, its id's last visit may still wait.
      const auto [last, is_new] = last_rows_.try_emplace(row.agent.id, next_row_);
      if (!is_new)
        RETURN_IF_ERROR(EndLastVisit(std::exchange(last->second, next_row_), row.arrival_time));
    }
    return Enter({static_cast<uint32_t>(next_row_)},
                 scenario_.MakeAgent(next_row_, result_.rows.begin, config_), row.arrival_time);
  }

  // An open offer would keep its id.
  absl::Status EndLastVisit(size_t row, double time) {
    if (!config_.offer || waiting_.contains(TokenOf(row))) return Withdraw(TokenOf(row), time);
    venue_.Withdraw(RefOf(row), time, events_).IgnoreError();  // It is too late, and remembered.
    Record(time);
    return absl::OkStatus();
  }

  absl::Status ComeBack(const Return& visit) {
    Agent agent = scenario_.MakeReturn(visit.row, {result_.rows.begin, next_row_}, visit.time,
                                       visit.ready_time, config_);
    agent.location = visit.location;
    result_.returns.push_back(
        {visit.row, visit.time, visit.location, next_row_, next_change_, visit.ready_time});
    return At(log_.Place(log_.rows[visit.row]),
              Enter({visit.row, static_cast<uint32_t>(result_.returns.size() - 1)},
                    std::move(agent), visit.time));
  }

  absl::Status Enter(Stay stay, Agent&& agent, double time) {
    const double active = internal::ActiveTime(agent.ready_time, time, config_);
    const double deadline = std::min(internal::DeadlineOf(agent, config_, active),
                                     std::max(time, agent.latest_start_time.value_or(kNever)));
    last_ready_time_ = std::max({last_ready_time_, time, agent.ready_time.value_or(time)});
    ASSIGN_OR_RETURN(const uint64_t token,
                     venue_.Arrive(stay.row, std::move(agent), time, events_));
    waiting_.emplace(token, stay);
    if (!log_.changes.empty() || log_.recorded_until) {
      tokens_.resize(result_.rows.size());
      tokens_[stay.row - result_.rows.begin] = token;
    }
    last_time_ =
        std::max(last_time_, deadline != kNever ? deadline : active + config_.max_wait.value_or(0));
    Record(time);
    // A return's ttl is rounded, which must not make its seller leave just before its last call.
    const double rounding = stay.place == kFirstVisit ? 0 : 1e-6 + Tick(time);
    // An update may put the deadline off.
    if (waiting_.contains(token))
      PlanLeaving(stay.row, token, log_.changes.empty() ? deadline - rounding : kNever);
    return absl::OkStatus();
  }

  void PlanLeaving(size_t index, uint64_t token, double deadline) {
    double time = scenario_.leave_time(index);
    if (const LogRow& row = log_.rows[index]; log_.recorded_until) {
      // The record has its own departures, each in its place within its instant.
      if (row.outcome == Outcome::kAbandoned) return;
      const double end = row.arrival_time + row.stay;
      time = std::max(row.arrival_time + scenario_.patience(index), end + 2 * Tick(end));
    }
    if (time < deadline) leavers_.emplace(time, token);
  }

  absl::Status Withdraw(uint64_t token, double time) {
    const auto found = waiting_.find(token);
    if (found == waiting_.end()) return absl::OkStatus();
    const absl::Status status =
        venue_.Withdraw({log_.rows[found->second.row].agent.id, token}, time, events_);
    Record(time);
    return absl::IsNotFound(status) ? absl::OkStatus() : status;
  }

  absl::Status Change(size_t index) {
    const LogChange& change = log_.changes[index];
    if (change.kind == Kind::kWithdrawal) return Withdraw(TokenOf(change.row), change.time);
    if (change.kind == Kind::kDecline) return Decline(change);
    if (change.kind == Kind::kBatch) return Advance(change.time);
    absl::Status status;
    if (change.kind == Kind::kMatch) {
      status = venue_.Match({RefOf(change.row), RefOf(change.seller_row)}, change, events_);
      if (absl::IsFailedPrecondition(status)) status = absl::OkStatus();
    } else if (change.kind == Kind::kRematch) {
      status = venue_.Rematch(change.time, events_);
    } else if (change.kind == Kind::kRestart) {
      status = venue_.Resume(change.time, events_);
    } else if (change.kind == Kind::kDeferral) {
      venue_.Defer(change, events_);
    } else if (change.kind != Kind::kUpdate) {
      status = venue_.SetPaused(change.kind == Kind::kPause || config_.paused || stopped_,
                                change.time, events_);
    } else if (config_.offer || waiting_.contains(TokenOf(change.row))) {
      AgentUpdate update = scenario_.MakeUpdate(index, config_);
      const double ready =
          std::max(change.time, update.ready_time.value_or(std::nullopt).value_or(change.time));
      last_ready_time_ = std::max(last_ready_time_, ready);
      last_time_ = std::max({last_time_, ready + update.ttl.value_or(0),
                             update.latest_start_time.value_or(std::nullopt).value_or(ready)});
      status =
          venue_.Update(change.row, RefOf(change.row), std::move(update), change.time, events_);
    }
    Record(change.time);
    return status;
  }

  // Only if this replay has made the same match.
  absl::Status Decline(const LogChange& change) {
    // It may have been due in the meantime; but a batch at this very instant is still open.
    const double before = rules_.batch() ? change.time - Tick(change.time) : change.time;
    RETURN_IF_ERROR(before > clock_ ? Advance(before) : venue_.CatchUp(events_));
    Record(clock_);
    const auto match = match_ids_.find(change.row);
    if (match == match_ids_.end() || result_.fate(change.row).mate != change.seller_row ||
        scenario_.options().sellers_return)
      return absl::OkStatus();
    last_time_ = std::max(
        last_time_, change.time + std::max(change.retry_after.value_or(0), change.ttl.value_or(0)));
    absl::Status status = venue_.Decline(match->second, change, events_);
    RETURN_IF_ERROR(venue_.CatchUp(events_));
    Record(change.time);
    return status;
  }

  absl::Status Advance(double time) {
    RETURN_IF_ERROR(venue_.AdvanceTime(time, events_));
    Record(time);
    return absl::OkStatus();
  }

  // Takes in the events of a command at `time`.
  void Record(double time) {
    clock_ = std::max(clock_, time);
    for (const Event& event : events_) {
      std::visit(
          Overloaded{[&](const Matched& matched) { RecordMatch(matched, event.time); },
                     [&](const Withdrawn& withdrawn) { Depart(*withdrawn.visit, event.time); },
                     [&](const Expired& expired) { Depart(*expired.visit, event.time); },
                     [&](const Declined& declined) { RecordDecline(declined); },
                     [](const auto&) {}},
          event.what);
    }
    events_.clear();
  }

  // Unset for another client's agent.
  std::optional<Stay> Depart(const Visit& visit, double time) {
    const auto node = waiting_.extract(visit.token);
    if (node.empty()) return std::nullopt;
    FateOf(node.mapped()).departure_time = time;
    return node.mapped();
  }

  void RecordMatch(const Matched& matched, double time) {
    const std::optional<Stay> buyer = Depart(*matched.buyer, time);
    const std::optional<Stay> seller = Depart(*matched.seller, time);
    if (!buyer || !seller) return;
    FateOf(*buyer) = {time, matched.utility, seller->row, matched.start_time};
    FateOf(*seller) = {time, matched.utility, buyer->row, matched.start_time};
    result_.total_utility += matched.utility;
    ++result_.matches;
    result_.approximate |= matched.cause == MatchCause::kApproximateBatch;
    if (config_.decline_window > 0) {
      match_ids_[buyer->row] = matched.match_id;
      buyers_[matched.match_id] = buyer->row;
    }
    if (scenario_.options().sellers_return && venue_.known_returns() == nullptr)
      PlanReturn(matched, buyer->row, seller->row, time);
  }

  void PlanReturn(const Matched& matched, uint32_t buyer, uint32_t seller, double time) {
    constexpr double kSecondsPerHour = 3600;
    const LogRow& job = log_.rows[buyer];
    const std::optional<double> speed = scenario_.options().speed;
    const double free =
        matched.start_time + job.duration +
        (speed ? Distance(matched.buyer->agent, matched.seller->agent) / *speed * kSecondsPerHour
               : 0);
    const bool at_once = scenario_.has_ready_times();
    double back = at_once ? time : free;
    // A server may play a batch, a last call or an activation out a rounding error later.
    if (at_once || matched.cause != MatchCause::kArrival)
      back = std::max(back, time + 2 * Tick(time));
    back = RoundUp(back);
    const double ready = std::max(back, RoundUp(free));
    if (ready >= scenario_.DepartureTime(seller, config_)) return;
    Expect({.row = seller,
            .time = back,
            .location = job.end_location ? job.end_location : matched.seller->agent.location,
            .ready_time = at_once ? std::optional(ready) : std::nullopt});
  }

  void Expect(const Return& visit) {
    last_ready_time_ = std::max(last_ready_time_, visit.ready_time.value_or(visit.time));
    due_returns_.emplace(visit.time, visit);
  }

  void RecordDecline(const Declined& declined) {
    const auto buyer = buyers_.extract(declined.match_id);
    if (buyer.empty()) return;
    const BySide<uint32_t> rows{buyer.mapped(), result_.fate(buyer.mapped()).mate};
    result_.total_utility -= result_.fate(rows.buyer).utility;
    --result_.matches;
    for (Side side : kSides) {
      Fate& fate = FateOf({rows[side]});
      fate = {declined.returned[side] ? kNever : fate.departure_time};
      if (!declined.returned[side]) continue;
      waiting_.emplace(TokenOf(rows[side]), Stay{rows[side]});
      PlanLeaving(rows[side], TokenOf(rows[side]), kNever);
    }
  }

  Fate& FateOf(Stay stay) {
    return stay.place == kFirstVisit ? result_.fates[stay.row - result_.rows.begin]
                                     : result_.returns[stay.place].fate;
  }
  uint64_t TokenOf(size_t row) const { return tokens_[row - result_.rows.begin]; }
  VisitRef RefOf(size_t row) const { return {log_.rows[row].agent.id, TokenOf(row)}; }

  using Leaver = std::pair<double, uint64_t>;  // A time and a token.

  const Scenario& scenario_;
  const MarketLog& log_;
  const MarketConfig& config_;
  const internal::RuleSet& rules_;
  Venue& venue_;
  Replayed result_;
  size_t next_row_;
  size_t next_change_ = 0;
  std::vector<Event> events_;
  absl::flat_hash_map<uint64_t, Stay> waiting_;  // By token, those not known to have left.
  std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>> leavers_;
  std::multimap<double, Return> due_returns_;
  double clock_ = -kNever;
  double last_time_ = -kNever;        // Of any arrival or deadline.
  double last_ready_time_ = -kNever;  // Of any arrival, update or ready time.
  bool stopped_ = false;
  // Only for a log with changes.
  std::vector<uint64_t> tokens_;  // Of each row's latest visit.
  absl::flat_hash_map<absl::string_view, size_t> last_rows_;
  absl::flat_hash_map<uint32_t, uint64_t> match_ids_;  // By the buyer's row, and the reverse.
  absl::flat_hash_map<uint64_t, uint32_t> buyers_;
};

}  // namespace

absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                                Venue& venue, const ReplayProgress& progress) {
  if (scenario.options().speed && !config.travel_time.empty())
    return Invalid("--speed and the travel time both give the ride to the buyer; leave one out");
  RETURN_IF_ERROR(internal::CheckUtility(config));
  ASSIGN_OR_RETURN(const auto rules, internal::RuleSet::Create(config));
  return Player(scenario, rows, config, rules, venue).Play(progress);
}

}  // namespace matcher
