// How events change who waits. open_matches.cc has those about matches, and reconfiguration.cc
// the one about the config.
#include "matcher/engine/state.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/engine/validation.h"
#include "matcher/pool/compatibility.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {

absl::StatusOr<std::unique_ptr<State>> State::Create(MarketConfig config, UtilityPtr stand_in) {
  RETURN_IF_ERROR(CheckConfig(config));
  std::unique_ptr<State> state(new State(std::move(stand_in)));
  state->config_ = std::make_shared<const MarketConfig>(std::move(config));
  state->utility_ = state->UtilityFor({});
  RETURN_IF_ERROR(state->StartRules());
  return state;
}

UtilityPtr State::UtilityFor(Shape shape) const {
  return stand_in_ != nullptr ? stand_in_ : CompileUtility(*config_, shape);
}

void State::SetShape(Shape shape) {
  shape_ = shape;
  shape_open_ = !first_arrival_time_ || (shape.dimensions == 0 && NeedsOf(*config_).features);
  utility_ = UtilityFor(shape);
}

void State::SettleShape(Shape shape) {
  SetShape(shape);
  StartRules().IgnoreError();  // The config has been checked.
  for (Side side : kSides) pools_[side] = Pool(NewIndex());
  SetRecheckPeriod();
}

absl::Status State::StartRules() {
  ASSIGN_OR_RETURN(rules_, RuleSet::Create(*config_, utility_));
  rules_.SwitchTo(FindTurn(), time_);
  batch_rule_ = rule().batch();
  return absl::OkStatus();
}

absl::Status State::CheckAdmissible(const Agent& agent) const {
  RETURN_IF_ERROR(CheckAgent(agent));
  if (!shape_open_) return utility_->Check(agent);
  return UtilityFor(ShapeOf(*config_, agent))->Check(agent);
}

absl::Status State::CheckNewcomer(const Agent& agent) const {
  if (!shape_open_) return CheckAdmissible(agent);
  RETURN_IF_ERROR(CheckAgent(agent));
  const Agent located{.location = Location{}, .features = agent.features};
  return UtilityFor(ShapeOf(*config_, located))->Check(agent);
}

absl::Status State::CheckClassRoom(const Agent& agent) const {
  if (classes_.HasRoomForAnyOf(agent) || classes_.CheckRoomFor(agent).ok()) return absl::OkStatus();
  ClassTable others = classes_;
  if (const Waiter* same = FindPresent(agent.id)) others.Release(same->classes);
  return others.CheckRoomFor(agent);
}

std::optional<Waiter> State::MakeSeeker(const Agent& agent, double now) const {
  const std::optional<ClassBits> classes = classes_.Find(agent);
  if (!classes) return std::nullopt;
  Visit visit{.agent = agent, .arrival_time = now};
  if (const Waiter* same = FindPresent(agent.id); same != nullptr && same->side() == agent.side) {
    const VisitPtr known = same->visit.Unpack();
    visit.declined = known->declined;
    visit.rests = known->rests;
    visit.arrival_time = std::min(now, same->visit.active_time());
    DropEndedRests(visit, now);
  }
  Waiter seeker{.visit = OpenVisit(visit),
                .classes = *classes,
                .scores = std::make_unique<Waiter::Scores>(),
                .picky = IsPicky(visit)};
  for (const Score& score : agent.scores) {
    Waiter* other = FindWaiting(score.agent_id);
    if (other != nullptr && other->side() != agent.side &&
        (score.token == 0 || score.token == other->token))
      seeker.scores->emplace(other, PairScore{score.utility});
  }
  return seeker;
}

void State::Apply(const Event& event) {
  if (copy_ != nullptr) copy_->Preserve(event);
  AdvanceClock(event.time);
  sequence_ = event.sequence;
  last_event_time_ = event.time;
  last_event_was_batch_ = false;
  rules_.Tell(&Rule::PassTime, time_,
              BySide<size_t>{stats_.sides.buyer.waiting - scheduled_.buyer,
                             stats_.sides.seller.waiting - scheduled_.seller});
  std::visit([this](const auto& what) { On(what); }, event.what);
  CloseMatches(tidied_at_once_);
}

void State::Settle() {
  EnterPool(*unsettled_.front());
  unsettled_.erase(unsettled_.begin());
}

void State::AdvanceClock(double time) {
  time_ = std::max(time_, time);
  CloseMatches(tidied_at_once_);
}

void State::Tidy() {
  CloseMatches(tidied_at_once_);
  rechecks_.SkipSome(tidied_at_once_);
}

std::vector<uint64_t> State::ReviewPrices() {
  AdvanceClock(rule().review_time());
  std::vector<uint64_t> cheaper;
  for (const auto& [waiter, price] : rules_.deciding().Review()) {
    if (price < waiter->price) cheaper.push_back(waiter->token);
    SetPrice(*waiter, price);
  }
  return cheaper;
}

void State::SetPrice(Waiter& pooled, double price) {
  if (price == pooled.price) return;
  Pool& pool = pools_[pooled.side()];
  pool.Remove(pooled);
  pooled.price = price;
  pool.Insert(pooled);
}

void State::ReviewPricesUntil(double time, std::vector<uint64_t>& cheaper) {
  while (rule().review_time() <= std::min(time, rules_.solver().solve_time()))
    std::ranges::copy(ReviewPrices(), std::back_inserter(cheaper));
}

Waiter& State::PassWaitLimit() {
  Waiter& waiter = *roster_.Find(wait_limits_.next());
  wait_limits_.Remove(wait_limits_.next_time(), waiter.token);
  overdue_[waiter.side()].insert(waiter.token);
  waiter.overdue = true;
  return waiter;
}

void State::On(const Arrived& arrived) {
  const Agent& agent = arrived.visit->agent;
  if (shape_open_) {
    if (!first_arrival_time_) first_arrival_time_ = last_event_time_;
    SettleShape(ShapeOf(*config_, agent));
  }
  ++stats_.sides[agent.side].arrived;
  ++stats_.sides[agent.side].waiting;
  Waiter& waiter = roster_.Add(OpenVisit(*arrived.visit), arrived.visit->token);
  if (arrived.visit->active_time > time_) Park(waiter);
  Describe(waiter, *arrived.visit, /*priced=*/!rule().has_memory());
  const std::vector<Mate> scored = AddScores(waiter, arrived.scores);
  if (!waiter.scheduled) Welcome(waiter, scored);
}

void State::Welcome(Waiter& waiter, std::span<const Mate> scored) {
  rules_.Tell(&Rule::OnArrival, waiter, scored, pools_[Opposite(waiter.side())], time_);
  if (ledger_) ledger_->OnArrival(waiter.visit, time_);
  unsettled_.push_back(&waiter);
}

void State::On(const Activated& activated) {
  Waiter& waiter = *roster_.Find(activated.visit->token);
  if (!waiter.scheduled) return;  // A snapshot of this very instant has it in its pool.
  LeavePool(waiter);
  Visit visit = *waiter.visit.Unpack();
  DropEndedRests(visit, time_);
  waiter.visit = OpenVisit(visit);
  waiter.renewed = false;
  Describe(waiter, visit, /*priced=*/!rule().has_memory());
  std::vector<Mate> scored;
  if (waiter.scores != nullptr) {
    for (const auto& [other, score] : *waiter.scores) AddIfMate(waiter, *other, scored);
    std::ranges::sort(scored, {}, [](const Mate& mate) { return mate.waiter->token; });
  }
  rules_.Tell(&Rule::OnActivation, waiter, sequence_);
  Welcome(waiter, scored);
}

void State::On(const Updated& updated) {
  Waiter& waiter = *roster_.Find(updated.visit->agent.id);
  const bool was_scheduled = waiter.scheduled;
  // Only an Activated event ends a wait outside the pool.
  const bool parks = !waiter.matched && (was_scheduled || updated.visit->active_time > time_);
  LeavePool(waiter);
  if (!parks) {
    rules_.OnNewDeadline(waiter, updated.visit->expiry_time(), time_);
  } else if (!was_scheduled) {
    rules_.Tell(&Rule::OnWithdrawal, waiter, time_);
  }
  waiter.visit = OpenVisit(*updated.visit);
  if (parks) Park(waiter);
  Describe(waiter, *updated.visit, /*priced=*/false);
  if (updated.scores_cleared) DropScores(waiter);
  const std::vector<Mate> scored = AddScores(waiter, updated.scores);
  if (parks) return;
  rules_.Tell(&Rule::OnNewScores, waiter, scored);
  if (waiter.matched) return;
  rules_.Tell(&Rule::OnNewVisit, waiter);
  waiter.price = rule().Price(waiter, updated.visit->agent, time_);
  unsettled_.push_back(&waiter);
}

void State::On(const Withdrawn& withdrawn) {
  Depart(*withdrawn.visit, &SideStats::withdrawn, &Rule::OnWithdrawal);
}

void State::On(const Expired& expired) {
  Depart(*expired.visit, &SideStats::expired, &Rule::OnExpiry);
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

void State::On(const Retuned& retuned) { rules_.solver().OnRetuned(retuned, time_); }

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
  if (priced && !waiter.matched && !waiter.scheduled)
    waiter.price = rule().Price(waiter, agent, time_);
}

std::vector<Mate> State::AddScores(Waiter& waiter, const std::vector<Score>& scores) {
  std::vector<Mate> mates;
  for (const Score& score : scores) {
    Waiter& other = *roster_.Find(score.agent_id);
    if (Link(waiter, other, {score.utility, time_ + score.ttl.value_or(kNever)}))
      AddIfMate(waiter, other, mates);
  }
  return mates;
}

void State::AddIfMate(const Waiter& waiter, Waiter& other, std::vector<Mate>& mates) const {
  if (!rules_.has_memory() || !utility_->requires_scores() || other.scheduled || !other.present() ||
      ConflictBetween(waiter, other, time_) != Conflict::kNone)
    return;
  const Appraisal pair = utility_->AppraiseWaiters(waiter, other, time_);
  if (pair.compatible() && pair.utility > config_->min_utility)
    mates.push_back({&other, pair.utility});
}

bool State::Link(Waiter& a, Waiter& b, PairScore score) {
  bool is_new = false;
  for (auto [from, to] : {std::pair(&a, &b), std::pair(&b, &a)}) {
    if (from->scores == nullptr) from->scores = std::make_unique<Waiter::Scores>();
    is_new = from->scores->insert_or_assign(to, score).second;
  }
  return is_new;
}

void State::EnterPool(Waiter& waiter) {
  if (pools_[waiter.side()].size() == 0) rechecks_.SkipUntil(time_, tidied_at_once_);
  pools_[waiter.side()].Insert(waiter);
  rules_.Tell(&Rule::OnEntry, waiter);
  if (waiter.picky) rest_ends_.Add(waiter.visit.first_rest_end(), waiter.token);
  if (waiter.visit.deadline() != kNever) deadlines_.Add(waiter, waiter.visit.deadline());
  StartTimers(waiter);
}

void State::StartTimers(Waiter& waiter) {
  rechecks_.Add(waiter, time_);
  if (const double limit = WaitLimit(waiter); limit <= time_) {
    overdue_[waiter.side()].insert(waiter.token);
    waiter.overdue = true;
  } else {
    wait_limits_.Add(limit, waiter.token);
  }
  const double deadline = waiter.visit.deadline();
  if (deadline == kNever) return;
  if (const std::optional<double> lead = rule().last_call_lead(); lead && deadline - *lead > time_)
    last_calls_.Add(waiter, deadline - *lead);
}

void State::StopTimers(Waiter& waiter) {
  rechecks_.Remove(waiter);
  last_calls_.Remove(waiter);
  waiter.overdue = false;
  if (!config_->max_wait) return;
  wait_limits_.Remove(WaitLimit(waiter), waiter.token);
  overdue_[waiter.side()].erase(waiter.token);
}

void State::Park(Waiter& waiter) {
  waiter.scheduled = true;
  waiter.price = 0;
  activations_.Add(waiter.visit.active_time(), waiter.token);
  ++scheduled_[waiter.side()];
}

void State::LeavePool(Waiter& waiter) {
  if (waiter.scheduled) {
    waiter.scheduled = false;
    activations_.Remove(waiter.visit.active_time(), waiter.token);
    --scheduled_[waiter.side()];
    return;
  }
  if (!waiter.pooled()) {
    std::erase(unsettled_, &waiter);
    return;
  }
  pools_[waiter.side()].Remove(waiter);
  rules_.Tell(&Rule::OnExit, waiter);
  deadlines_.Remove(waiter);
  if (waiter.picky) rest_ends_.Remove(waiter.visit.first_rest_end(), waiter.token);
  StopTimers(waiter);
}

void State::Depart(const Visit& visit, uint64_t SideStats::*count,
                   void (Rule::*observe)(const Waiter&, double)) {
  Waiter& waiter = *roster_.Find(visit.agent.id);
  SideStats& stats = stats_.sides[waiter.side()];
  --stats.waiting;
  ++(stats.*count);
  const bool took_part = !waiter.scheduled;
  LeavePool(waiter);
  if (took_part) rules_.Tell(observe, waiter, time_);
  if (took_part && ledger_) ledger_->OnAbandonment(waiter.visit, time_);
  ReleaseClasses(waiter);
  roster_.Erase(waiter);
}

void State::SetRecheckPeriod() {
  // Between batches, only those past max_wait can match.
  const bool looks =
      utility_->reads_time() && !config_->paused && (!batch_rule_ || config_->max_wait);
  rechecks_.set_period(looks ? config_->recheck : kNever);
}

}  // namespace matcher::internal
