#include "matcher/simulation/replay.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <queue>
#include <utility>
#include <variant>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

// 0 unless the policy batches.
double BatchWindow(const Policy& policy) {
  if (const auto* batch = std::get_if<Batch>(&policy)) return batch->window;
  if (const auto* batch = std::get_if<BatchRandom>(&policy)) return batch->window;
  return 0;
}

class Player {
 public:
  Player(const Scenario& scenario, RowRange rows, const MarketConfig& config, Venue& venue)
      : scenario_(scenario),
        log_(scenario.log().rows),
        config_(config),
        venue_(venue),
        result_{.rows = rows, .fates = std::vector<Fate>(rows.size())} {}

  absl::StatusOr<Replayed> Play(const ReplayProgress& progress) && {
    constexpr size_t kProgressRows = 1024;
    const RowRange rows = result_.rows;
    if (rows.size() == 0) return std::move(result_);
    const std::vector<LogChange>& changes = scenario_.log().changes;
    next_change_ =
        std::ranges::lower_bound(changes, log_[rows.begin].arrival_time, {}, &LogChange::time) -
        changes.begin();
    for (size_t row = rows.begin; row < rows.end; ++row) {
      RETURN_IF_ERROR(PlayUntil(log_[row].arrival_time, log_[row].line));
      if (const absl::Status status = Arrive(row); !status.ok()) {
        return At(scenario_.log().Place(log_[row]), status);
      }
      if (progress && (row - rows.begin + 1) % kProgressRows == 0) progress(kProgressRows);
    }
    if (const double window = BatchWindow(config_.policy); window > 0) {
      // The last batch is the first at or after the last arrival; stop halfway to the next.
      const double first = log_[rows.begin].arrival_time;
      const double last = log_[rows.end - 1].arrival_time;
      double number = std::max(1.0, std::ceil((last - first) / window));
      if (number > 1 && first + (number - 1) * window >= last) --number;
      const double stop = first + (number + 0.5) * window;
      RETURN_IF_ERROR(PlayUntil(stop));
      RETURN_IF_ERROR(venue_.Pause(stop, events_));
    }
    RETURN_IF_ERROR(PlayUntil(kNever));
    // A little later, since a server may round the time.
    RETURN_IF_ERROR(venue_.Finish(last_time_ + 1 + std::abs(last_time_) * 1e-9, events_));
    Record();
    return std::move(result_);
  }

 private:
  absl::Status Arrive(size_t row) {
    const double time = log_[row].arrival_time;
    Agent agent = scenario_.MakeAgent(row, result_.rows.begin, config_.default_ttl);
    const double ttl = agent.ttl.value_or(config_.default_ttl.value_or(kNever));
    ASSIGN_OR_RETURN(const uint64_t token, venue_.Arrive(row, std::move(agent), time, events_));
    rows_by_token_.emplace(token, row);
    if (!scenario_.log().changes.empty()) tokens_.push_back(token);
    last_time_ = std::max(last_time_, ttl != kNever ? time + ttl : time);
    Record();
    // An update may put the deadline off.
    const double deadline = tokens_.empty() ? time + ttl : kNever;
    if (scenario_.leave_time(row) < deadline && rows_by_token_.contains(token)) {
      leavers_.emplace(scenario_.leave_time(row), token);
    }
    return absl::OkStatus();
  }

  // Plays the departures and changes that come before an arrival at this time and line.
  absl::Status PlayUntil(double time, uint32_t line = UINT32_MAX) {
    const std::vector<LogChange>& changes = scenario_.log().changes;
    for (; next_change_ < changes.size(); ++next_change_) {
      const LogChange& change = changes[next_change_];
      const size_t place = change.row - result_.rows.begin;
      if (change.row < result_.rows.begin || change.row >= result_.rows.end) continue;
      if (place >= tokens_.size() || std::pair(change.time, change.line) > std::pair(time, line))
        break;
      RETURN_IF_ERROR(LeaveUntil(change.time));
      if (!rows_by_token_.contains(tokens_[place])) continue;
      AgentUpdate update = scenario_.MakeUpdate(change);
      last_time_ = std::max(last_time_, change.time + update.ttl.value_or(0));
      const absl::Status status =
          venue_.Update(change.row, {log_[change.row].agent.id, tokens_[place]}, std::move(update),
                        change.time, events_);
      if (!status.ok() && !absl::IsNotFound(status))
        return At(absl::StrCat("an update of ", scenario_.log().Place(log_[change.row])), status);
      Record();
    }
    return LeaveUntil(time);
  }

  absl::Status LeaveUntil(double time) {
    while (!leavers_.empty() && leavers_.top().first <= time) {
      const auto [leave_time, token] = leavers_.top();
      leavers_.pop();
      const auto found = rows_by_token_.find(token);
      if (found == rows_by_token_.end()) continue;
      absl::Status status =
          venue_.Withdraw({log_[found->second].agent.id, token}, leave_time, events_);
      if (!status.ok() && !absl::IsNotFound(status)) return status;
      Record();
    }
    return absl::OkStatus();
  }

  void Record() {
    for (const Event& event : events_) {
      const auto depart = [&](const VisitPtr& visit) {
        const auto node = rows_by_token_.extract(visit->token);
        if (node.empty()) return kNoMate;  // Another client's agent.
        result_.fates[node.mapped() - result_.rows.begin].departure_time = event.time;
        return static_cast<uint32_t>(node.mapped());
      };
      std::visit(
          Overloaded{[&](const Matched& matched) {
                       RecordMatch(matched, depart(matched.buyer), depart(matched.seller));
                     },
                     [&](const Withdrawn& withdrawn) { depart(withdrawn.visit); },
                     [&](const Expired& expired) { depart(expired.visit); }, [](const auto&) {}},
          event.what);
    }
    events_.clear();
  }

  void RecordMatch(const Matched& matched, uint32_t buyer, uint32_t seller) {
    if (buyer == kNoMate || seller == kNoMate) return;
    for (const auto& [row, mate] : {std::pair(buyer, seller), std::pair(seller, buyer)}) {
      Fate& fate = result_.fates[row - result_.rows.begin];
      fate.mate = mate;
      fate.utility = matched.utility;
    }
    result_.total_utility += matched.utility;
    ++result_.matches;
    result_.approximate |= matched.cause == MatchCause::kApproximateBatch;
  }

  using Leaver = std::pair<double, uint64_t>;  // A time and a token.

  const Scenario& scenario_;
  const std::vector<LogRow>& log_;
  const MarketConfig& config_;
  Venue& venue_;
  Replayed result_;
  std::vector<Event> events_;
  absl::flat_hash_map<uint64_t, size_t> rows_by_token_;  // Of those not known to have left.
  std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>> leavers_;
  std::vector<uint64_t> tokens_;  // Of the rows so far, if the log has changes.
  size_t next_change_ = 0;
  double last_time_ = -kNever;  // Of any arrival or deadline.
};

}  // namespace

absl::StatusOr<uint64_t> LocalVenue::Arrive(size_t /*row*/, Agent agent, double time,
                                            std::vector<Event>& events) {
  RETURN_IF_ERROR(market_.Arrive(std::move(agent), time, events));
  return std::find_if(
             events.rbegin(), events.rend(),
             [](const Event& event) { return std::holds_alternative<Arrived>(event.what); })
      ->sequence;
}

absl::Status LocalVenue::Withdraw(VisitRef visit, double time, std::vector<Event>& events) {
  return market_.Withdraw(visit, time, events);
}

absl::Status LocalVenue::Update(size_t /*row*/, VisitRef visit, AgentUpdate update, double time,
                                std::vector<Event>& events) {
  return market_.Update(visit, std::move(update), time, events);
}

absl::Status LocalVenue::Pause(double time, std::vector<Event>& events) {
  MarketConfig config = market_.config();
  config.paused = true;
  return market_.Reconfigure(std::move(config), time, events);
}

absl::Status LocalVenue::Finish(double time, std::vector<Event>& events) {
  return market_.AdvanceTime(time, events);
}

absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                                Venue& venue, const ReplayProgress& progress) {
  return Player(scenario, rows, config, venue).Play(progress);
}

absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, MarketConfig config,
                                const ReplayProgress& progress) {
  config.decline_window = 0;  // Nobody declines in a log, so the market need not remember matches.
  ASSIGN_OR_RETURN(Market market, Market::Create(config));
  LocalVenue venue(std::move(market));
  return Replay(scenario, rows, config, venue, progress);
}

}  // namespace matcher
