#include "matcher/simulation/replay.h"

#include <algorithm>
#include <cmath>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/trial/estimate.h"
#include "matcher/utility/catalog.h"

namespace matcher {

absl::StatusOr<uint64_t> LocalVenue::Arrive(size_t /*row*/, Agent&& agent, double time,
                                            std::vector<Event>& events) {
  RETURN_IF_ERROR(internal::EngineOf(market_).Arrive(std::move(agent), time, events));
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

absl::Status LocalVenue::Decline(uint64_t match_id, const LogChange& decline,
                                 std::vector<Event>& events) {
  return market_.Decline(match_id, decline.returns, DeclineTerms{decline.retry_after, decline.ttl},
                         decline.time, events);
}

absl::Status LocalVenue::Match(BySide<VisitRef> visits, const LogChange& match,
                               std::vector<Event>& events) {
  return market_.Match(visits, match.utility, match.time, events);
}

// This and SetPaused leave their sweeps to the next command, which may be a deferral.
absl::Status LocalVenue::Rematch(double time, std::vector<Event>& events) {
  return internal::EngineOf(market_).Rematch(time, events);
}

absl::Status LocalVenue::SetPaused(bool paused, double time, std::vector<Event>& events) {
  MarketConfig config = market_.config();
  config.paused = paused;
  return internal::EngineOf(market_).Reconfigure(std::move(config), /*rematch=*/false, time,
                                                 events);
}

void LocalVenue::Defer(const LogChange& deferral, std::vector<Event>& events) {
  internal::EngineOf(market_).RepeatDeferral(deferral.steps, deferral.until, deferral.time, events);
}

absl::Status LocalVenue::AdvanceTime(double time, std::vector<Event>& events) {
  return market_.AdvanceTime(time, events);
}

absl::StatusOr<TrialResult> LocalVenue::MeasureTrial(double time) {
  const auto& ledger = internal::EngineOf(market_).state().ledger();
  return ledger ? EstimateTrial(*ledger, market_.config().costs, -kNever, time) : TrialResult();
}

MarketConfig ConfigForReplay(const MarketLog& log, MarketConfig config) {
  config.decline_window = 0;  // Unless somebody declines, the market need not remember matches.
  config.offer.reset();
  internal::SettleDistance(log, config.utility);
  if (log.has_offers) {  // They stay open, so that their parties can move, and never time out.
    constexpr double kCentury = 3e9;
    config.offer = {.timeout = kCentury};
    config.max_waiting = std::max<uint64_t>(config.max_waiting, log.rows.size());
  }
  for (const LogChange& change : log.changes) {
    if (change.kind == LogChange::Kind::kPause) config.paused = false;
    if (change.kind != LogChange::Kind::kDecline) continue;
    const double met = log.rows[std::max(change.row, change.seller_row)].arrival_time;
    config.decline_window = std::max(config.decline_window, std::ceil(change.time - met) + 1);
  }
  return config;
}

double Overtime(const MarketConfig& config) {
  constexpr double kHour = 3600;
  const auto window = [](const auto& policy) -> double {
    if constexpr (requires { policy.window; }) return policy.window;
    return 0;
  };
  // Half a window more, so that it does not end on a batch.
  double overtime = 2.5 * std::visit(window, config.policy) + config.max_wait.value_or(0);
  if (config.trial)
    overtime += 2.5 * std::visit(window, config.trial->policy) + config.trial->period;
  return internal::NeedsOf(config).time ? std::max({overtime, 2 * config.recheck, kHour})
                                        : overtime;
}

absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, MarketConfig config,
                                const ReplayProgress& progress) {
  config = ConfigForReplay(scenario.log(), std::move(config));
  ASSIGN_OR_RETURN(Market market, Market::Create(config));
  LocalVenue venue(std::move(market));
  return Replay(scenario, rows, config, venue, progress);
}

}  // namespace matcher
