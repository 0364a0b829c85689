// The naive market's scheduled agents, rechecks, plans and trials.
#include <algorithm>
#include <cmath>

#include "gtest/gtest.h"
#include "matcher/trial/turns.h"
#include "tests/matcher/market/oracle/brute_force.h"
#include "tests/matcher/market/oracle/naive_market.h"

namespace matcher::test {

void NaiveMarket::Schedule(Visit& visit) const {
  visit.active_time = IsEarly(visit.agent) ? *visit.agent.ready_time - config_.lookahead : now_;
  visit.deadline = *visit.active_time + Ttl(visit.agent);
}

bool NaiveMarket::IsEarly(const Agent& agent) const {
  return agent.ready_time && *agent.ready_time - config_.lookahead > now_;
}

double NaiveMarket::Ttl(const Agent& agent) const {
  return agent.ttl.value_or(config_.default_ttl.value_or(kNever));
}

double NaiveMarket::DueToExpire(const Visit& visit) const {
  return scheduled_.contains(visit.token) ? kNever : ExpiryTime(visit);
}

std::vector<VisitPtr> NaiveMarket::Active() const {
  std::vector<VisitPtr> visits = waiting_;
  std::erase_if(visits, [&](const VisitPtr& visit) { return scheduled_.contains(visit->token); });
  return visits;
}

void NaiveMarket::PlanRecheck(const Visit& visit) {
  rechecks_.erase(visit.token);
  if (!pairs().ReadsTime()) return;
  double count = 1;
  while (ActiveTime(visit) + count * config_.recheck <= now_) ++count;
  rechecks_[visit.token] = ActiveTime(visit) + count * config_.recheck;
}

bool NaiveMarket::RecheckOne() {
  const auto first = std::ranges::min_element(rechecks_, {}, [](auto& one) { return one.second; });
  if (first == rechecks_.end() || first->second > now_) return false;
  const VisitPtr visit = *std::ranges::find(waiting_, first->first, &Visit::token);
  PlanRecheck(*visit);
  Look(visit, MatchCause::kRecheck);
  return true;
}

bool NaiveMarket::ActivateOne() {
  const auto due = [&](const VisitPtr& visit) {
    return scheduled_.contains(visit->token) ? ActiveTime(*visit) : kNever;
  };
  const auto first = std::ranges::min_element(waiting_, {}, due);
  if (first == waiting_.end() || due(*first) > now_) return false;
  const VisitPtr visit = *first;
  if (ExpiryTime(*visit) < now_) {  // Its whole stay fell in a time when the market was down.
    Leave(visit, &SideStats::expired);
    Emit(Expired{visit});
    return true;
  }
  Emit(Activated{visit});
  Leave(visit, nullptr);
  Enter(WithoutEndedRests(*visit, now_));
  ExpireDue();
  return true;
}

double NaiveMarket::NextSwitch(double time) const {
  if (!arm_) return kNever;
  const internal::Turns turns(*config_.trial);
  auto number = static_cast<int64_t>(std::floor(time / turns.period()));
  const Arm arm = turns.ArmOf(number);
  while (turns.ArmOf(number) == arm) ++number;
  return static_cast<double>(number) * turns.period();
}

void NaiveMarket::FindArm() {
  arm_.reset();
  if (config_.trial && first_arrival_) {
    const internal::Turns turns(*config_.trial);
    arm_ = turns.ArmOf(static_cast<int64_t>(std::floor(now_ / turns.period())));
  }
  config_.policy = arm_ == Arm::kTrial ? config_.trial->policy : control_;
}

bool NaiveMarket::Switch() {
  const std::optional<Arm> before = arm_;
  FindArm();
  if (arm_ == before) return false;
  closed_batch_ = 0;
  called_.clear();
  for (const VisitPtr& visit : Active()) {
    PlanRecheck(*visit);
    if (CallTime(*visit) == now_) called_.push_back(visit->token);
    if (Overdue(*visit)) past_limit_.push_back(visit->token);
  }
  return true;
}

bool NaiveMarket::MustLeave(const Visit& a, const Visit& b) const {
  const auto* plan = std::get_if<Plan>(&config_.policy);
  if (plan == nullptr) return true;
  const Verdict pair = Judge(a, b);
  return pair.start_time - pair.travel_time < now_ + plan->window;
}

double NaiveMarket::HeaviestUntried(const BySide<std::vector<VisitPtr>>& members, double floor,
                                    bool only_patient) const {
  const Side thin = members.buyer.size() < members.seller.size() ? Side::kBuyer : Side::kSeller;
  Weights weights;
  for (const VisitPtr& row : members[Opposite(thin)]) {
    weights.emplace_back();
    for (const VisitPtr& column : members[thin]) {
      const bool counts = !only_patient || !MustLeave(*row, *column);
      weights.back().push_back(counts ? Weight(*row, *column, floor, /*tried=*/false) : 0);
    }
  }
  return HeaviestMatching(weights);
}

VisitPtr NaiveMarket::PlannedMate(const VisitPtr& seeker, const VisitPtr& best,
                                  double floor) const {
  if (!proposed_.explanation || !proposed_.explanation->best) return nullptr;
  VisitPtr mate = Waiting(proposed_.explanation->best->visit->agent.id);
  // Under a pause, the reason does not tell whether the best mate is also the planned one.
  if (config_.paused && mate == best) return nullptr;
  if (!config_.paused && proposed_.explanation->reason != WaitReason::kPlanned) mate = nullptr;
  BySide<std::vector<VisitPtr>> everyone;
  BySide<std::vector<VisitPtr>> others;
  for (const VisitPtr& visit : Active()) {
    everyone[visit->agent.side].push_back(visit);
    if (visit != seeker && visit != mate) others[visit->agent.side].push_back(visit);
  }
  EXPECT_TRUE(!mate || Weight(*seeker, *mate, floor, Tried(*seeker, *mate)) > 0);
  const double own = mate ? Weight(*seeker, *mate, floor, /*tried=*/false) : 0;
  const double most = HeaviestUntried(everyone, floor, false);
  EXPECT_NEAR(own + HeaviestUntried(others, floor, false), most, 1e-12 * most);
  return mate;
}

// The pairs that were matched, with others that can wait, must make a heaviest matching of the
// untried pairs.
void NaiveMarket::CheckPlan(const BySide<std::vector<VisitPtr>>& members, double floor,
                            const std::vector<Matched>& pairs) const {
  BySide<std::vector<VisitPtr>> left = members;
  double total = 0;
  for (const Matched& pair : pairs) {
    ASSERT_EQ(std::erase(left.buyer, pair.buyer) + std::erase(left.seller, pair.seller), 2);
    total += Weight(*pair.buyer, *pair.seller, floor, /*tried=*/false);
  }
  const double best = HeaviestUntried(members, floor, false);
  EXPECT_NEAR(total + HeaviestUntried(left, floor, true), best, 1e-12 * best)
      << "the plan at " << now_;
}

}  // namespace matcher::test
