#include "matcher/market.h"

#include <utility>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/engine/restorer.h"
#include "matcher/pool/dot/kernels.h"

namespace matcher {

using internal::Engine;
using internal::State;

absl::StatusOr<Market> Market::Create(MarketConfig config) {
  ASSIGN_OR_RETURN(auto state, State::Create(std::move(config)));
  return Market(std::make_unique<Engine>(std::move(state)));
}

absl::StatusOr<Market> Market::Restore(const Snapshot& snapshot) {
  ASSIGN_OR_RETURN(auto state, internal::Restorer().Finish(snapshot));
  state->BuildIndexes();
  return Market(std::make_unique<Engine>(std::move(state)));
}

Market internal::MarketOver(std::unique_ptr<Engine> engine) { return Market(std::move(engine)); }

const Engine& internal::EngineOf(const Market& market) { return *market.engine_; }
Engine& internal::EngineOf(Market& market) { return *market.engine_; }

Market::Market(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}
Market::Market(Market&&) noexcept = default;
Market& Market::operator=(Market&&) noexcept = default;
Market::~Market() = default;

absl::Status Market::Arrive(Agent agent, double time, std::vector<Event>& events) {
  return engine_->Arrive(std::move(agent), time, events);
}

absl::Status Market::Arrive(Agent agent, double observed_time, double time,
                            std::vector<Event>& events) {
  return engine_->Arrive(std::move(agent), time, events, observed_time);
}

absl::Status Market::Withdraw(VisitRef visit, double time, std::vector<Event>& events) {
  return engine_->Withdraw(visit, time, events);
}

absl::Status Market::Update(VisitRef visit, AgentUpdate update, double time,
                            std::vector<Event>& events) {
  return engine_->Update(visit, std::move(update), time, events);
}

absl::Status Market::Decline(uint64_t match_id, BySide<bool> returns, double time,
                             std::vector<Event>& events) {
  return engine_->Decline(match_id, returns, {}, time, events);
}

absl::Status Market::Decline(uint64_t match_id, BySide<bool> returns, double retry_after,
                             double time, std::vector<Event>& events) {
  return engine_->Decline(match_id, returns, {retry_after}, time, events);
}

absl::Status Market::Decline(uint64_t match_id, BySide<bool> returns, const DeclineTerms& terms,
                             double time, std::vector<Event>& events) {
  return engine_->Decline(match_id, returns, {terms.retry_after, terms.ttl}, time, events);
}

absl::Status Market::Accept(uint64_t match_id, Side side, double time, std::vector<Event>& events) {
  return engine_->Accept(match_id, side, time, events);
}

absl::Status Market::Match(BySide<VisitRef> visits, std::optional<double> utility, double time,
                           std::vector<Event>& events) {
  return engine_->Match(visits, utility, time, events);
}

absl::Status Market::Rematch(double time, std::vector<Event>& events) {
  RETURN_IF_ERROR(engine_->Rematch(time, events));
  return engine_->FinishSweeps(events);
}

absl::Status Market::Reconfigure(MarketConfig config, double time, std::vector<Event>& events) {
  return Reconfigure(std::move(config), /*rematch=*/true, time, events);
}

absl::Status Market::Reconfigure(MarketConfig config, bool rematch, double time,
                                 std::vector<Event>& events) {
  RETURN_IF_ERROR(engine_->Reconfigure(std::move(config), rematch, time, events));
  return engine_->FinishSweeps(events);
}

absl::Status Market::AdvanceTime(double time, std::vector<Event>& events) {
  return engine_->AdvanceTime(time, events);
}

absl::Status Market::Resume(double time, std::vector<Event>& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  engine_->Resume(time, SIZE_MAX, events);
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Candidate>> Market::FindCandidates(const Agent& agent, size_t k) const {
  return engine_->FindCandidates(agent, k, time());
}

absl::StatusOr<Explanation> Market::Explain(VisitRef visit) const {
  return engine_->Explain(visit, time());
}

absl::Status Market::Apply(const Event& event) { return engine_->Apply(event); }

Snapshot Market::TakeSnapshot() const { return engine_->state().TakeSnapshot(); }

VisitPtr Market::FindWaiting(std::string_view id) const {
  const internal::Waiter* waiter = engine_->state().FindWaiting({id.data(), id.size()});
  return waiter != nullptr ? waiter->visit.Unpack() : nullptr;
}

std::optional<Matched> Market::FindOffer(std::string_view id) const {
  const State& state = engine_->state();
  const internal::Waiter* party = state.roster().Find(absl::string_view(id.data(), id.size()));
  if (party == nullptr || !party->offered) return std::nullopt;
  const internal::OpenMatch& match = state.MatchOf(*party);
  return Matched{party->match_id,
                 match.waiters.buyer->visit.Unpack(),
                 match.waiters.seller->visit.Unpack(),
                 match.utility,
                 match.cause,
                 *match.offer,
                 match.start_time};
}

double Market::PriceOf(std::string_view id) const {
  const internal::Waiter* waiter = engine_->state().FindWaiting({id.data(), id.size()});
  return waiter != nullptr ? waiter->price : 0;
}

std::vector<VisitPtr> Market::ListWaiting(uint64_t after_token, size_t limit) const {
  std::vector<VisitPtr> visits;
  engine_->state().roster().ForEachAfter(after_token, [&](const internal::Waiter& waiter) {
    if (visits.size() == limit) return false;
    if (!waiter.matched) visits.push_back(waiter.visit.Unpack());
    return true;
  });
  return visits;
}

const MarketConfig& Market::config() const { return engine_->state().config(); }
const MarketStats& Market::stats() const { return engine_->state().stats(); }
uint64_t Market::sequence() const { return engine_->state().sequence(); }
double Market::time() const { return engine_->state().time(); }
double Market::NextDueTime() const { return engine_->NextDueTime(); }

std::string_view InstructionSet() { return internal::ChooseDotKernels().instruction_set; }

}  // namespace matcher
