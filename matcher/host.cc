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
  return Prefetch(market, events.size(), [&](size_t i) { return AgentIdOf(events[i]); });
}

size_t Prefetch(const Market& market, size_t count,
                absl::FunctionRef<std::string_view(size_t)> id_at) {
  StateOf(market).roster().PrefetchIds(count, id_at);
  return std::min(count, internal::Roster::kPrefetchedIds);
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

void SetClockLag(Market& market, double seconds) { EngineOf(market).set_clock_lag(seconds); }

absl::Status CheckNextConfig(const Market& market, const MarketConfig& config) {
  return StateOf(market).CheckNextConfig(config);
}

void SetPace(Market& market, Pace* pace) { EngineOf(market).set_pace(pace); }

absl::Status Work(Market& market, double time, bool close_instant, std::vector<Event>& events) {
  return EngineOf(market).Work(time, close_instant, events);
}

bool HasWorkBefore(const Market& market, double time) {
  return EngineOf(market).HasWorkBefore(time);
}

void Defer(Market& market, double until, std::vector<Event>& events) {
  EngineOf(market).Defer(until, events);
}

absl::Status Reconfigure(Market& market, MarketConfig config, bool rematch, double time,
                         std::vector<Event>& events) {
  return EngineOf(market).Reconfigure(std::move(config), rematch, time, events);
}

absl::Status FinishSweeps(Market& market, std::vector<Event>& events) {
  return EngineOf(market).FinishSweeps(events);
}

bool IsSweeping(const Market& market) { return EngineOf(market).sweeping(); }

Unfinished UnfinishedWork(const Market& market) { return EngineOf(market).unfinished(); }

void TakeUp(Market& market, Unfinished work) {
  if (work != Unfinished::kNothing) EngineOf(market).QueueLooks(work == Unfinished::kRematch);
}

bool InBatch(const Market& market) { return EngineOf(market).in_batch(); }

bool HasLargeBatch(const Market& market) { return EngineOf(market).has_large_batch(); }

std::function<void(Market&)> SolveBatch(const Market& market) {
  return [solution = EngineOf(market).SolveOpenBatch()](Market& same) mutable {
    EngineOf(same).TakeSolution(std::move(solution));
  };
}

bool BeginSnapshot(Market& market) {
  if (!EngineOf(market).can_take_snapshot()) return false;
  EngineOf(market).state().BeginSnapshot();
  return true;
}

std::optional<Snapshot> ContinueSnapshot(Market& market, size_t count) {
  return EngineOf(market).state().ContinueSnapshot(count);
}

void DropSnapshot(Market& market) { EngineOf(market).state().DropSnapshot(); }

void Arrange(Snapshot& snapshot) { internal::Arrange(snapshot); }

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

size_t CountOpenMatches(const Market& market) { return StateOf(market).match_count(); }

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
