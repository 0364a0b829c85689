#include "matcher/host.h"

#include <algorithm>
#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/engine/restorer.h"

namespace matcher::host {
namespace {

using internal::EngineOf;

const internal::State& StateOf(const Market& market) { return EngineOf(market).state(); }

// The id of the agent whom the event is about, if that is only one.
std::string_view AgentIdOf(const Event& event) {
  return std::visit(
      [](const auto& what) -> std::string_view {
        if constexpr (requires { what.visit; }) return what.visit->agent.id;
        return {};
      },
      event.what);
}

}  // namespace

Loader::Loader() : restorer_(std::make_unique<internal::Restorer>()) {}
Loader::~Loader() = default;

absl::Status Loader::CatchUp(const Snapshot& so_far) { return restorer_->CatchUp(so_far); }

absl::StatusOr<Market> Loader::Finish(const Snapshot& snapshot) && {
  ASSIGN_OR_RETURN(auto state, std::move(*restorer_).Finish(snapshot));
  return internal::MarketOver(std::make_unique<internal::Engine>(std::move(state)));
}

absl::Status Apply(Market& market, const Event& event, bool from_resume) {
  return EngineOf(market).Apply(event, from_resume);
}

size_t Prefetch(const Market& market, std::span<const Event> events) {
  StateOf(market).roster().PrefetchIds(events.size(),
                                       [&](size_t i) { return AgentIdOf(events[i]); });
  return std::min(events.size(), internal::Roster::kPrefetchedIds);
}

void MarkWithdrawn(Market& market, uint64_t token) { EngineOf(market).MarkWithdrawn(token); }

void BuildIndexes(Market& market) { EngineOf(market).BuildIndexes(); }

absl::Status Arrive(Market& market, Agent&& agent, std::optional<double> observed_time, double time,
                    std::vector<Event>& events) {
  return EngineOf(market).Arrive(std::move(agent), time, events, observed_time);
}

bool Resume(Market& market, double time, size_t most_events, std::vector<Event>& events) {
  return EngineOf(market).Resume(time, most_events, events);
}

void ReachTime(Market& market, double time, std::vector<Event>& events) {
  EngineOf(market).RunUntil(time, /*close_instant=*/false, events);
}

void SetClockLag(Market& market, double seconds) { EngineOf(market).set_clock_lag(seconds); }

absl::Status CheckNextConfig(const Market& market, const MarketConfig& config) {
  return StateOf(market).CheckNextConfig(config);
}

absl::StatusOr<std::vector<Candidate>> FindCandidates(const Market& market, const Agent& agent,
                                                      size_t k, double time) {
  return EngineOf(market).FindCandidates(agent, k, time);
}

absl::StatusOr<Explanation> Explain(const Market& market, VisitRef visit, double time) {
  return EngineOf(market).Explain(visit, time);
}

std::optional<Presence> FindPresent(const Market& market, std::string_view id) {
  const internal::Waiter* waiter = StateOf(market).FindPresent({id.data(), id.size()});
  if (waiter == nullptr) return std::nullopt;
  return Presence{waiter->token, waiter->side()};
}

double OfferTime(const Market& market, uint64_t match_id) {
  return StateOf(market).FindOpenMatch(match_id, -kNever)->time;
}

bool IsOpenOffer(const Market& market, uint64_t match_id, double time) {
  const internal::OpenMatch* match = StateOf(market).FindOpenMatch(match_id, time);
  return match != nullptr && match->offer != nullptr;
}

double LastEventTime(const Market& market) { return StateOf(market).last_event_time(); }

const std::shared_ptr<const MarketConfig>& SharedConfig(const Market& market) {
  return StateOf(market).shared_config();
}

Job* NextJob(const Market& market) { return StateOf(market).rules().solver().job(); }

std::optional<Learning> LearningOf(const Market& market) {
  return StateOf(market).rules().Report();
}

const std::optional<TrialLedger>& LedgerOf(const Market& market) {
  return StateOf(market).ledger();
}

const Policy& DecidingPolicy(const Market& market) {
  const MarketConfig& config = market.config();
  return StateOf(market).rules().arm() == Arm::kTrial ? config.trial->policy : config.policy;
}

std::optional<double> BatchGap(const Market& market) { return EngineOf(market).batch_gap(); }

}  // namespace matcher::host
