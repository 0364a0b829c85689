// How each event changes the state.
#include "matcher/engine/state.h"

#include <algorithm>
#include <limits>
#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/engine/make_index.h"
#include "matcher/engine/validation.h"

namespace matcher::internal {
namespace {

// Infinity would never come back down, and could not be stored.
double SaturatingSum(double a, double b) {
  constexpr double kMax = std::numeric_limits<double>::max();
  return std::clamp(a + b, -kMax, kMax);
}

}  // namespace

absl::StatusOr<std::unique_ptr<State>> State::Create(MarketConfig config, IndexFactory make_index) {
  RETURN_IF_ERROR(CheckConfig(config));
  std::unique_ptr<State> state(new State(std::move(make_index)));
  ASSIGN_OR_RETURN(state->rule_, MakeRule(config.policy));
  state->config_ = std::make_shared<const MarketConfig>(std::move(config));
  return state;
}

absl::Status State::CheckAdmissible(const Agent& agent) const {
  RETURN_IF_ERROR(CheckAgent(agent));
  RETURN_IF_ERROR(CheckShape(agent, config_->utility,
                             first_arrival_time_ ? shape_ : ShapeOf(config_->utility, agent)));
  return classes_.CheckRoomFor(agent);
}

absl::Status State::CheckNextConfig(const MarketConfig& config) const {
  RETURN_IF_ERROR(CheckConfig(config));
  RETURN_IF_ERROR(CheckSameUtility(config_->utility, config.utility, shape_));
  return MakeRule(config.policy).status();
}

const OpenMatch* State::FindOpenMatch(uint64_t match_id, double time) const {
  const auto found = open_matches_.find(match_id);
  const bool open =
      found != open_matches_.end() && time < found->second.time + config_->decline_window;
  return open ? &found->second : nullptr;
}

Waiter State::MakeSeeker(const Agent& agent) const {
  Waiter seeker{.visit = OpenVisit(Visit{.agent = agent}),
                .classes = ClassTable(classes_).Register(agent),
                .scores = std::make_unique<Waiter::Scores>(),
                .excludes_anyone = !agent.excludes.empty()};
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
  if (learner_)
    learner_->PassTime(time_, {stats_.sides.buyer.waiting, stats_.sides.seller.waiting});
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
  AdvanceClock(review_time());
  std::vector<uint64_t> cheaper;
  for (const auto& [waiter, price] : learner_->Review()) {
    Pool& pool = pools_[waiter->side()];
    pool.Remove(*waiter);
    if (price < waiter->price) cheaper.push_back(waiter->token);
    waiter->price = price;
    pool.Insert(*waiter);
  }
  return cheaper;
}

void State::CloseMatches() {
  while (!open_matches_.empty()) {
    const OpenMatch& oldest = open_matches_.begin()->second;
    if (time_ < oldest.time + config_->decline_window &&
        open_matches_.size() <= config_->max_waiting)
      return;
    for (Side side : kSides) roster_.Erase(*oldest.waiters[side]);
    open_matches_.erase(open_matches_.begin());
  }
}

void State::On(const Arrived& arrived) {
  const Agent& agent = arrived.visit->agent;
  if (!first_arrival_time_) {
    first_arrival_time_ = last_event_time_;
    shape_ = ShapeOf(config_->utility, agent);
    ResetPools();
    SuitLearner();
  }
  Waiter& waiter = roster_.Add(OpenVisit(*arrived.visit), arrived.visit->token);
  Describe(waiter, *arrived.visit);
  AddScores(waiter, arrived.scores);
  if (learner_) learner_->OnArrival(waiter, pools_[Opposite(agent.side)], time_);
  unsettled_.push_back(&waiter);
  ++stats_.sides[agent.side].arrived;
  ++stats_.sides[agent.side].waiting;
}

void State::On(const Updated& updated) {
  Waiter& waiter = *roster_.Find(updated.visit->agent.id);
  LeavePool(waiter);
  if (learner_) learner_->OnNewDeadline(waiter, updated.visit->deadline, time_);
  waiter.visit = OpenVisit(*updated.visit);
  Describe(waiter, *updated.visit);
  AddScores(waiter, updated.scores);
  if (learner_ && !updated.scores.empty())
    learner_->OnNewScores(waiter, pools_[Opposite(waiter.side())]);
  unsettled_.push_back(&waiter);
}

void State::On(const Matched& matched) {
  const BySide<Waiter*> waiters{roster_.Find(matched.buyer->agent.id),
                                roster_.Find(matched.seller->agent.id)};
  for (Side side : kSides) {
    LeavePool(*waiters[side]);
    if (learner_) learner_->OnMatch(*waiters[side], time_);
    waiters[side]->matched = true;
    --stats_.sides[side].waiting;
    ++stats_.sides[side].matched;
  }
  stats_.total_utility = SaturatingSum(stats_.total_utility, matched.utility);
  last_event_was_batch_ =
      matched.cause == MatchCause::kBatch || matched.cause == MatchCause::kApproximateBatch;
  open_matches_.emplace(sequence_,
                        OpenMatch{waiters, matched.utility, last_event_time_, matched.cause});
}

void State::On(const Withdrawn& withdrawn) {
  if (learner_) learner_->OnAbandonment(*roster_.Find(withdrawn.visit->agent.id));
  Depart(*withdrawn.visit, &SideStats::withdrawn);
}

void State::On(const Expired& expired) {
  if (learner_) learner_->OnDeadline(*roster_.Find(expired.visit->agent.id));
  Depart(*expired.visit, &SideStats::expired);
}

void State::On(const Declined& declined) {
  const OpenMatch match = open_matches_.extract(declined.match_id).mapped();
  // Not the event's visits: one from a journal has only what names the party.
  const BySide<VisitPtr> visits{match.waiters.buyer->visit.Unpack(),
                                match.waiters.seller->visit.Unpack()};
  stats_.total_utility = SaturatingSum(stats_.total_utility, -match.utility);
  for (Side side : kSides) {
    Waiter& waiter = *match.waiters[side];
    --stats_.sides[side].matched;
    if (!declined.returned[side]) {
      ++stats_.sides[side].withdrawn;
      roster_.Erase(waiter);
      continue;
    }
    Visit visit = *visits[side];
    if (visit.declined.size() == kMaxExcludes) visit.declined.erase(visit.declined.begin());
    visit.declined.push_back(visits[Opposite(side)]->agent.id);
    waiter.visit = OpenVisit(visit);
    waiter.matched = false;
    Describe(waiter, visit);
    unsettled_.push_back(&waiter);
    ++stats_.sides[side].waiting;
  }
}

void State::On(const Reconfigured& reconfigured) {
  config_ = reconfigured.config;
  rule_ = *MakeRule(config_->policy);
  if (!first_arrival_time_) return;
  std::vector<Waiter*> waiting = pools_.buyer.waiters();
  for (Waiter* seller : pools_.seller.waiters()) waiting.push_back(seller);
  for (Waiter* waiter : waiting) LeavePool(*waiter);
  ResetPools();
  const bool was_adaptive = learner_ != nullptr;
  SuitLearner();
  for (Waiter* waiter : waiting) {
    // Learned prices stand until their next review.
    if (!was_adaptive || !learner_) Describe(*waiter, *waiter->visit.Unpack());
    EnterPool(*waiter);
  }
}

void State::On(const Retuned& retuned) { learner_->OnRetuned(retuned, time_); }

void State::SuitLearner() {
  const auto* adaptive = std::get_if<Adaptive>(&config_->policy);
  if (adaptive == nullptr) {
    if (std::exchange(learner_, nullptr) == nullptr) return;
    roster_.ForEachAfter(0, [](Waiter& waiter) {
      waiter.renewed = false;
      return true;
    });
    return;
  }
  if (!learner_) learner_ = std::make_unique<Learner>(shape_.dimensions);
  NewIndexFunction new_index;
  if (!std::holds_alternative<ScoresUtility>(config_->utility)) {
    // By value, since a solve may outlive the market.
    new_index = [make = make_index_, utility = config_->utility, shape = shape_] {
      return make(utility, shape);
    };
  }
  learner_->Configure({adaptive->seed, config_->min_utility, config_->costs}, std::move(new_index));
}

void State::Describe(Waiter& waiter, const Visit& visit) {
  const Agent& agent = visit.agent;
  waiter.classes = classes_.Register(agent);
  waiter.price = learner_ ? learner_->Price(waiter, time_) : rule_->Price(agent);
  waiter.excludes_anyone = !agent.excludes.empty() || !visit.declined.empty();
}

void State::AddScores(Waiter& waiter, const std::vector<Score>& scores) {
  for (const Score& score : scores) Link(waiter, *roster_.Find(score.agent_id), score.utility);
}

void State::Link(Waiter& a, Waiter& b, double utility) {
  for (auto [from, to] : {std::pair(&a, &b), std::pair(&b, &a)}) {
    if (from->scores == nullptr) from->scores = std::make_unique<Waiter::Scores>();
    (*from->scores)[to] = utility;
  }
}

void State::EnterPool(Waiter& waiter) {
  pools_[waiter.side()].Insert(waiter);
  if (learner_) learner_->OnEntry(waiter);
  const double deadline = waiter.visit.deadline();
  if (deadline == kNever) return;
  deadlines_.Add(waiter, deadline);
  if (const auto last_call = rule_->last_call();
      last_call && deadline - last_call->lead_time > time_) {
    last_calls_.Add(waiter, deadline - last_call->lead_time);
  }
}

void State::LeavePool(Waiter& waiter) {
  if (!waiter.pooled()) {
    std::erase(unsettled_, &waiter);
    return;
  }
  pools_[waiter.side()].Remove(waiter);
  if (learner_) learner_->OnExit(waiter);
  deadlines_.Remove(waiter);
  last_calls_.Remove(waiter);
}

void State::Depart(const Visit& visit, uint64_t SideStats::*count) {
  Waiter& waiter = *roster_.Find(visit.agent.id);
  SideStats& stats = stats_.sides[waiter.side()];
  --stats.waiting;
  ++(stats.*count);
  LeavePool(waiter);
  roster_.Erase(waiter);
}

void State::ResetPools() {
  for (Side side : kSides) pools_[side] = Pool(NewIndex());
}

}  // namespace matcher::internal
