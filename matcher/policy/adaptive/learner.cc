// What a learner observes, and the prices that it gives.
#include "matcher/policy/adaptive/learner.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <variant>

#include "matcher/base/plain_math.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {

Learner::Learner(const MarketConfig& config, const UtilityPtr& utility)
    : dimensions_(utility->shape().dimensions) {
  Learner::Adopt(config, utility);
}

bool Learner::Adopt(const MarketConfig& config, const UtilityPtr& utility) {
  const auto* adaptive = std::get_if<Adaptive>(&config.policy);
  if (adaptive == nullptr) return false;
  terms_ = {adaptive->seed, config.min_utility};
  max_abandoned_ = adaptive->max_abandoned;
  for (const Side side : kSides) {  // Sums of costs must stay finite.
    terms_.costs.abandon[side] = std::min(config.costs.abandon[side], 1e100);
    terms_.costs.wait[side] = std::min(config.costs.wait[side], 1e100);
  }
  // A priority says who goes first, and nothing about what waiting is worth.
  UtilityPtr plain = utility;
  if (!config.priority.empty()) {
    MarketConfig without = config;
    without.priority.clear();
    plain = CompileUtility(without, utility->shape());
  }
  // It shares the utility, since a job may outlive the market.
  if (!utility->requires_scores()) new_index_ = [plain] { return plain->NewIndex(); };
  return true;
}

void Learner::OnArrival(Waiter& waiter, std::span<const Mate> scored, const Pool& opposite,
                        double now) {
  const uint64_t key = KeyOf(waiter);
  const std::vector<KnownScore> known = WithKeys(scored);
  if (on_scores()) {
    scores_.OnArrival(waiter.side(), key, opposite.size(), CompatibleShare(waiter, now));
    scores_.OnScores(waiter.side(), key, known);
  }
  SampledAgent sampled{waiter.visit, ForecastPrice(waiter, now), TimeLeft(waiter, now), key};
  if (deciding_) waiter.price = Blended(sampled.price, waiter.side(), now);
  self_check_.OnArrival(
      {sampled, now, sampled.time_left != kNever ? waiter.visit.deadline() : kNever}, waiter.side(),
      job_ != nullptr ? job_->problem().activity.share : 1);
  if (on_scores()) self_check_.OnScores(waiter.side(), key, known);
  history_.Add(waiter.side(), std::move(sampled), now);
  history_.sides[waiter.side()].returns.OnArrival(waiter.visit.id(), now);
  CountArrival(waiter.side(), now);
}

uint64_t Learner::KeyOf(const Waiter& waiter) const {
  const auto found = activations_.find(waiter.token);
  return found != activations_.end() ? found->second : waiter.token;
}

std::vector<KnownScore> Learner::WithKeys(std::span<const Mate> mates) const {
  std::vector<KnownScore> known;
  known.reserve(mates.size());
  for (const Mate& mate : mates) known.push_back({KeyOf(*mate.waiter), mate.utility});
  return known;
}

// From a few of the oldest and of the newest.
double Learner::CompatibleShare(const Waiter& waiter, double now) const {
  const auto& line = waiting_[Opposite(waiter.side())];
  const size_t count = std::min<size_t>(line.size(), 16);
  double compatible = 0;
  auto oldest = line.begin();
  auto newest = line.rbegin();
  for (size_t i = 0; i < count; ++i) {
    const Waiter& other = *(i % 2 == 0 ? (oldest++)->second : (newest++)->second);
    compatible += ConflictBetween(waiter, other, now) == Conflict::kNone ? 1 : 0;
  }
  return compatible / static_cast<double>(std::max<size_t>(count, 1));
}

void Learner::OnNewScores(const Waiter& waiter, std::span<const Mate> scored) {
  if (!on_scores()) return;
  const std::vector<KnownScore> known = WithKeys(scored);
  scores_.OnScores(waiter.side(), KeyOf(waiter), known);
  self_check_.OnScores(waiter.side(), KeyOf(waiter), known);
}

void Learner::OnNewVisit(const Waiter& waiter) {
  history_.SetEnd(waiter.side(), KeyOf(waiter), kNever, /*gave_up=*/false);
  // Its rating may have been forgotten while it was matched.
  if (on_scores()) scores_.sides[waiter.side()].ratings.try_emplace(KeyOf(waiter));
  if (FollowedAgent* agent = self_check_.Find(waiter.side(), KeyOf(waiter))) {
    agent->sampled.visit = waiter.visit;
    if (waiter.renewed || agent->deadline != kNever)
      agent->deadline = waiter.renewed ? kNever : waiter.visit.deadline();
    agent->end = kNever;
    agent->matched = false;
  }
}

void Learner::OnEntry(Waiter& waiter) {
  waiting_[waiter.side()].emplace(waiter.token, &waiter);
  if (on_scores()) scores_.OnEntry(waiter.side(), KeyOf(waiter));
}

void Learner::OnExit(const Waiter& waiter) {
  waiting_[waiter.side()].erase(waiter.token);
  if (on_scores()) scores_.OnExit(waiter.side(), KeyOf(waiter));
}

void Learner::OnNewDeadline(Waiter& waiter, double deadline, double now) {
  const double before = waiter.visit.deadline();
  if (waiter.renewed || !(deadline - before > 1e-6 * (before - now))) return;
  // A caller who repeats the time that is left is a little late with it, and renews nothing. A
  // heartbeat gains all the time since the last one, however little that is.
  const VisitPtr visit = waiter.visit.Unpack();
  const double last_set =
      visit->agent.ttl ? before - *visit->agent.ttl : waiter.visit.active_time();
  if (deadline - before < std::min(0.02 * (before - now), (now - last_set) / 2)) return;
  waiter.renewed = true;
  ++history_.sides[waiter.side()].renewed;
}

void Learner::OnMatch(const Waiter& waiter, double now) {
  history_.sides[waiter.side()].returns.OnMatch(waiter.visit.id(), now);
  if (waiter.visit.deadline() <= now) CountLapse(waiter);
  Depart(waiter, /*matched=*/true, now);
}

void Learner::OnWithdrawal(const Waiter& waiter, double now) {
  ++history_.sides[waiter.side()].abandoned;
  Depart(waiter, /*matched=*/false, now);
}

void Learner::OnExpiry(const Waiter& waiter, double now) {
  CountLapse(waiter);
  Depart(waiter, /*matched=*/false, now);
}

void Learner::CountLapse(const Waiter& waiter) {
  if (!TrustsDeadline(waiter)) ++history_.sides[waiter.side()].abandoned;
  if (!waiter.renewed) ++history_.sides[waiter.side()].lapsed;
}

void Learner::Depart(const Waiter& waiter, bool matched, double now) {
  if (deciding_) limit_.OnDeparture(waiter.side(), matched);
  const bool lapsed = waiter.visit.deadline() <= now;
  history_.SetEnd(waiter.side(), KeyOf(waiter), now, lapsed ? !TrustsDeadline(waiter) : !matched);
  if (FollowedAgent* agent = self_check_.Find(waiter.side(), KeyOf(waiter))) {
    agent->end = now;
    agent->matched = matched;
  }
  activations_.erase(waiter.token);
}

std::optional<Learning> Learner::Report() const {
  constexpr size_t kLast = 200;
  Learning report{.gain = self_check_.Gain(),
                  .forecast_weight = pricer_ ? self_check_.blend.weight : 0};
  for (const Side side : kSides) {
    const std::deque<PastArrival>& past_arrivals = history_.sides[side].past_arrivals;
    std::vector<double> prices;
    for (size_t i = past_arrivals.size() - std::min(past_arrivals.size(), kLast);
         i < past_arrivals.size(); ++i)
      prices.push_back(pricer_ ? self_check_.blend.Of(past_arrivals[i].sampled.price) : 0);
    report.prices[side] = {Quantile(prices, 0.1), Quantile(prices, 0.5), Quantile(prices, 0.9)};
  }
  return report;
}

bool Learner::TrustsDeadline(const Waiter& waiter) const {
  return !waiter.renewed && !history_.sides[waiter.side()].sends_heartbeats();
}

double Learner::TimeLeft(const Waiter& waiter, double now) const {
  const double left = std::max(0.0, waiter.visit.deadline() - now);
  return left == 0 || TrustsDeadline(waiter) ? left : kNever;
}

double Learner::StillComing(Side side, double now, const Problem& latest) const {
  const std::deque<PastArrival>& past_arrivals = history_.sides[side].past_arrivals;
  if (past_arrivals.empty()) return 0;
  const double gap = now - past_arrivals.back().time;
  const double usual = latest.activity.flows[side].usual_gap;
  return gap <= kOffBeat * usual ? 1 : PlainExp(1 - gap / usual);
}

double Learner::ForecastPrice(const Waiter& waiter, double now) const {
  if (pricer_ == nullptr) return 0;
  // Between two jobs, the latest problem is the one that has just been solved.
  const Problem& latest = job_ != nullptr ? job_->problem() : *solved_;
  const Side side = waiter.side();
  // All real agents have one key, so that two who are alike get the same price.
  return pricer_->Quote(
      on_scores() ? scores_.StandIn(waiter.visit, KeyOf(waiter), ~solved_->number) : waiter.visit,
      StillComing(Opposite(side), now, latest), now - waiter.visit.active_time(),
      TimeLeft(waiter, now), latest);
}

double Learner::Blended(double forecast_price, Side side, double now) const {
  if (pricer_ == nullptr) return 0;
  const Blend& blend = self_check_.blend;
  return blend.weight * forecast_price +
         (blend.flat == 0 ? 0 : blend.flat * StillComing(Opposite(side), now, job_->problem()));
}

double Learner::MinRank(const Waiter& waiter, const Pool& /*opposite*/, double now) const {
  if (pricer_ == nullptr || self_check_.blend.greedy()) return -kNever;
  return waiter.price +
         self_check_.blend.weight * MarginBeforeDeadlines(job_->problem(), pricer_->forecast().unit,
                                                          waiter.side(), TimeLeft(waiter, now));
}

double Learner::LastRank(const Waiter& waiter) const {
  // One whose heartbeat has stopped is gone already.
  if (!TrustsDeadline(waiter)) return kNever;
  return -(job_ != nullptr ? job_->problem().terms : terms_).costs.abandon[waiter.side()];
}

}  // namespace matcher::internal
