// How events change who waits. open_matches.cc has those about matches.
#include "matcher/engine/state.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/catalog.h"
#include "matcher/pool/compatibility.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {

absl::StatusOr<std::unique_ptr<State>> State::Create(MarketConfig config, UtilityPtr stand_in) {
  RETURN_IF_ERROR(CheckConfig(config));
  std::unique_ptr<State> state(new State(std::move(stand_in)));
  state->config_ = std::make_shared<const MarketConfig>(std::move(config));
  state->utility_ = state->UtilityFor({});
  RETURN_IF_ERROR(state->StartRule());
  return state;
}

UtilityPtr State::UtilityFor(Shape shape) const {
  return stand_in_ != nullptr ? stand_in_ : CompileUtility(config_->utility, shape);
}

void State::SettleShape(Shape shape) {
  shape_ = shape;
  utility_ = UtilityFor(shape);
  StartRule().IgnoreError();  // The config has been checked.
  ResetPools();
}

absl::Status State::StartRule() {
  ASSIGN_OR_RETURN(rule_, MakeRule(*config_, utility_));
  batch_rule_ = rule_->batch();
  return absl::OkStatus();
}

absl::Status State::CheckAdmissible(const Agent& agent) const {
  RETURN_IF_ERROR(CheckAgent(agent));
  if (first_arrival_time_) return utility_->Check(agent);
  return UtilityFor(ShapeOf(config_->utility, agent))->Check(agent);
}

absl::Status State::CheckNewcomer(const Agent& agent) const {
  if (first_arrival_time_) return CheckAdmissible(agent);
  RETURN_IF_ERROR(CheckAgent(agent));
  const Agent located{.location = Location{}, .features = agent.features};
  return UtilityFor(ShapeOf(config_->utility, located))->Check(agent);
}

absl::Status State::CheckClassRoom(const Agent& agent) const {
  if (classes_.HasRoomForAnyOf(agent) || classes_.CheckRoomFor(agent).ok()) return absl::OkStatus();
  ClassTable others = classes_;
  if (const Waiter* same = FindPresent(agent.id)) others.Release(same->classes);
  return others.CheckRoomFor(agent);
}

absl::Status State::CheckNextConfig(const MarketConfig& config) const {
  RETURN_IF_ERROR(CheckConfig(config));
  RETURN_IF_ERROR(CheckSameUtility(config_->utility, config.utility, shape_));
  return MakeRule(config.policy).status();
}

std::optional<Waiter> State::MakeSeeker(const Agent& agent) const {
  const std::optional<ClassBits> classes = classes_.Find(agent);
  if (!classes) return std::nullopt;
  Visit visit{.agent = agent};
  if (const Waiter* same = FindPresent(agent.id); same != nullptr && same->side() == agent.side) {
    const VisitPtr known = same->visit.Unpack();
    visit.declined = known->declined;
    visit.rests = known->rests;
    DropEndedRests(visit, time_);
  }
  Waiter seeker{.visit = OpenVisit(visit),
                .classes = *classes,
                .scores = std::make_unique<Waiter::Scores>(),
                .picky = IsPicky(visit)};
  for (const Score& score : agent.scores) {
    if (Waiter* other = FindWaiting(score.agent_id)) seeker.scores->emplace(other, score.utility);
  }
  return seeker;
}

void State::Apply(const Event& event) {
  AdvanceClock(event.time);
  sequence_ = event.sequence;
  last_event_time_ = event.time;
  last_event_was_batch_ = false;
  rule_->PassTime(time_, {stats_.sides.buyer.waiting, stats_.sides.seller.waiting});
  std::visit([this](const auto& what) { On(what); }, event.what);
  CloseMatches();
}

void State::Settle() {
  EnterPool(*unsettled_.front());
  unsettled_.erase(unsettled_.begin());
}

void State::AdvanceClock(double time) {
  time_ = std::max(time_, time);
  CloseMatches();
}

std::vector<uint64_t> State::ReviewPrices() {
  AdvanceClock(rule_->review_time());
  std::vector<uint64_t> cheaper;
  for (const auto& [waiter, price] : rule_->Review()) {
    Pool& pool = pools_[waiter->side()];
    pool.Remove(*waiter);
    if (price < waiter->price) cheaper.push_back(waiter->token);
    waiter->price = price;
    pool.Insert(*waiter);
  }
  return cheaper;
}

void State::ReviewPricesUntil(double time, std::vector<uint64_t>& cheaper) {
  while (rule_->review_time() <= std::min(time, rule_->solve_time()))
    std::ranges::copy(ReviewPrices(), std::back_inserter(cheaper));
}

Waiter& State::PassWaitLimit() {
  Waiter& waiter = *roster_.Find(wait_limits_.next());
  wait_limits_.Remove(wait_limits_.next_time(), waiter.token);
  overdue_[waiter.side()].insert(waiter.token);
  return waiter;
}

void State::On(const Arrived& arrived) {
  const Agent& agent = arrived.visit->agent;
  if (!first_arrival_time_) {
    first_arrival_time_ = last_event_time_;
    SettleShape(ShapeOf(config_->utility, agent));
  }
  Waiter& waiter = roster_.Add(OpenVisit(*arrived.visit), arrived.visit->token);
  Describe(waiter, *arrived.visit, /*priced=*/!rule_->has_memory());
  rule_->OnArrival(waiter, AddScores(waiter, arrived.scores), pools_[Opposite(agent.side)], time_);
  unsettled_.push_back(&waiter);
  ++stats_.sides[agent.side].arrived;
  ++stats_.sides[agent.side].waiting;
}

void State::On(const Updated& updated) {
  Waiter& waiter = *roster_.Find(updated.visit->agent.id);
  LeavePool(waiter);
  rule_->OnNewDeadline(waiter, updated.visit->deadline, time_);
  waiter.visit = OpenVisit(*updated.visit);
  Describe(waiter, *updated.visit, /*priced=*/false);
  if (updated.scores_cleared) DropScores(waiter);
  rule_->OnNewScores(waiter, AddScores(waiter, updated.scores));
  if (waiter.matched) return;
  rule_->OnNewVisit(waiter);
  waiter.price = rule_->Price(waiter, updated.visit->agent, time_);
  unsettled_.push_back(&waiter);
}

void State::On(const Withdrawn& withdrawn) {
  rule_->OnWithdrawal(*roster_.Find(withdrawn.visit->agent.id), time_);
  Depart(*withdrawn.visit, &SideStats::withdrawn);
}

void State::On(const Expired& expired) {
  rule_->OnExpiry(*roster_.Find(expired.visit->agent.id), time_);
  Depart(*expired.visit, &SideStats::expired);
}

void State::On(const Rested& rested) {
  Waiter& waiter = *roster_.Find(rested.visit->agent.id);
  Visit visit = *waiter.visit.Unpack();
  rest_ends_.Remove(waiter.visit.first_rest_end(), waiter.token);
  DropEndedRests(visit, time_);
  // No index keeps a visit's rests, so it can stay in its pool.
  waiter.visit = OpenVisit(visit);
  waiter.picky = IsPicky(visit);
  rest_ends_.Add(waiter.visit.first_rest_end(), waiter.token);
}

void State::On(const Reconfigured& reconfigured) {
  std::vector<Waiter*> waiting = pools_.buyer.waiters();
  for (Waiter* seller : pools_.seller.waiters()) waiting.push_back(seller);
  for (Waiter* waiter : waiting) LeavePool(*waiter);
  config_ = reconfigured.config;
  utility_ = UtilityFor(shape_);
  const bool prices_stand = rule_->Adopt(*config_, utility_);
  if (!prices_stand) {
    // Only a rule with a memory leaves marks on the waiters.
    if (rule_->has_memory()) {
      for (Waiter* waiter : AllWaiters()) waiter->renewed = false;
    }
    StartRule().IgnoreError();  // The config has been checked.
  }
  batch_rule_ = rule_->batch();
  if (!first_arrival_time_) return;
  ResetPools();
  for (Waiter* waiter : waiting) {
    if (!prices_stand) Describe(*waiter, *waiter->visit.Unpack());
    EnterPool(*waiter);
  }
}

void State::On(const Retuned& retuned) { rule_->OnRetuned(retuned, time_); }

std::vector<Waiter*> State::AllWaiters() const {
  std::vector<Waiter*> waiters;
  roster_.ForEachAfter(0, [&](Waiter& waiter) {
    waiters.push_back(&waiter);
    return true;
  });
  return waiters;
}

void State::Describe(Waiter& waiter, const Visit& visit, bool priced) {
  const Agent& agent = visit.agent;
  ReleaseClasses(waiter);
  waiter.classes = classes_.Register(agent);
  waiter.picky = IsPicky(visit);
  if (priced && !waiter.matched) waiter.price = rule_->Price(waiter, agent, time_);
}

std::vector<Mate> State::AddScores(Waiter& waiter, const std::vector<Score>& scores) {
  std::vector<Mate> mates;
  for (const Score& score : scores) {
    Waiter& other = *roster_.Find(score.agent_id);
    if (Link(waiter, other, score.utility) && rule_->has_memory() &&
        score.utility > config_->min_utility && ConflictBetween(waiter, other) == Conflict::kNone)
      mates.push_back({&other, score.utility});
  }
  return mates;
}

bool State::Link(Waiter& a, Waiter& b, double utility) {
  bool is_new = false;
  for (auto [from, to] : {std::pair(&a, &b), std::pair(&b, &a)}) {
    if (from->scores == nullptr) from->scores = std::make_unique<Waiter::Scores>();
    is_new = from->scores->insert_or_assign(to, utility).second;
  }
  return is_new;
}

void State::EnterPool(Waiter& waiter) {
  pools_[waiter.side()].Insert(waiter);
  rule_->OnEntry(waiter);
  if (waiter.picky) rest_ends_.Add(waiter.visit.first_rest_end(), waiter.token);
  if (const double limit = WaitLimit(waiter); limit <= time_) {
    overdue_[waiter.side()].insert(waiter.token);
  } else {
    wait_limits_.Add(limit, waiter.token);
  }
  const double deadline = waiter.visit.deadline();
  if (deadline == kNever) return;
  deadlines_.Add(waiter, deadline);
  if (const std::optional<double> lead = rule_->last_call_lead(); lead && deadline - *lead > time_)
    last_calls_.Add(waiter, deadline - *lead);
}

void State::LeavePool(Waiter& waiter) {
  if (!waiter.pooled()) {
    std::erase(unsettled_, &waiter);
    return;
  }
  pools_[waiter.side()].Remove(waiter);
  rule_->OnExit(waiter);
  deadlines_.Remove(waiter);
  last_calls_.Remove(waiter);
  if (waiter.picky) rest_ends_.Remove(waiter.visit.first_rest_end(), waiter.token);
  if (!config_->max_wait) return;
  wait_limits_.Remove(WaitLimit(waiter), waiter.token);
  overdue_[waiter.side()].erase(waiter.token);
}

void State::Depart(const Visit& visit, uint64_t SideStats::*count) {
  Waiter& waiter = *roster_.Find(visit.agent.id);
  SideStats& stats = stats_.sides[waiter.side()];
  --stats.waiting;
  ++(stats.*count);
  LeavePool(waiter);
  ReleaseClasses(waiter);
  roster_.Erase(waiter);
}

void State::ResetPools() {
  for (Side side : kSides) pools_[side] = Pool(NewIndex());
}

}  // namespace matcher::internal
