#include "matcher/policy/adaptive/learner.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/plain_math.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/adaptive/encoding.h"

namespace matcher::internal {
namespace {

constexpr size_t kArrivalsBeforeFirstSolve = 32;
constexpr size_t kMostInAFuture = 1200;  // Of one side's arrivals, and of those who wait.
constexpr double kFewestInAPeriod = 24;
constexpr double kPeriodsPerHorizon = 6;
constexpr double kHurry = 0.125;           // Of a period.
constexpr double kReviewsPerHorizon = 28;  // Of each waiting agent.
constexpr size_t kReviewsAtOnce = 4;
// Forecasts are noisy, and an agent would otherwise leave at whichever priced it lowest.
constexpr double kOldPriceShare = 0.35;
// Optimal stopping takes an offer to be lost unless it is taken at once. But mates who have
// deadlines stay, which is worth about this much more time.
constexpr double kTimeWithRecall = 1.5;
// A price that is too high costs far more than one that is too low.
constexpr double kCaution = 0.985;
constexpr double kMarginBeforeDeadlines = 0.13;  // Of a typical utility.

// Strictly after `now`, even where the clock is too coarse for `delay`.
double Later(double now, double delay) {
  return std::max(std::nextafter(now, kNever), now + kOffBeat * delay);
}

}  // namespace

Learner::Learner(const MarketConfig& config, const UtilityPtr& utility)
    : dimensions_(utility->shape().dimensions) {
  Learner::Adopt(config, utility);
}

bool Learner::Adopt(const MarketConfig& config, const UtilityPtr& utility) {
  const auto* adaptive = std::get_if<Adaptive>(&config.policy);
  if (adaptive == nullptr) return false;
  terms_ = {adaptive->seed, config.min_utility};
  for (const Side side : kSides) {  // Sums of costs must stay finite.
    terms_.costs.abandon[side] = std::min(config.costs.abandon[side], 1e100);
    terms_.costs.wait[side] = std::min(config.costs.wait[side], 1e100);
  }
  // It shares the utility, since a job may outlive the market.
  if (!utility->reads_scores()) new_index_ = [utility] { return utility->NewIndex(); };
  return true;
}

absl::Status Learner::Restore(const Snapshot::Learned& learned, std::span<Waiter* const> waiters) {
  ASSIGN_OR_RETURN(Memory memory, DecodeMemory(learned, on_scores()));
  if (memory.quotes.size() != waiters.size())
    return Invalid("its learned prices are not those of its visits");
  for (size_t i = 0; i < waiters.size(); ++i) {
    if (!waiters[i]->matched) waiters[i]->price = memory.quotes[i].price;
    waiters[i]->renewed = memory.quotes[i].renewed;
  }
  history_ = std::move(memory.history);
  schedule_ = memory.schedule;
  if (memory.unsolved) job_ = std::make_shared<ForecastJob>(memory.unsolved, new_index_);
  solved_ = memory.solved;
  if (solved_)
    pricer_ =
        std::make_shared<const ForecastPricer>(*solved_, std::move(memory.forecast), new_index_);
  return absl::OkStatus();
}

Snapshot::Learned Learner::Save(std::span<Waiter* const> waiters) const {
  Memory memory{.history = history_, .schedule = schedule_};
  if (job_) memory.unsolved = job_->problem();
  if (pricer_) {
    memory.solved = solved_;
    memory.forecast = pricer_->forecast();
  }
  for (const Waiter* waiter : waiters)
    memory.quotes.push_back({waiter->matched ? 0 : waiter->price, waiter->renewed});
  return Encode(memory);
}

void Learner::OnArrival(const Waiter& waiter, const Pool& opposite, double now) {
  SampledAgent sampled{.price = waiter.price, .time_left = TimeLeft(waiter, now)};
  if (on_scores()) {
    FindBestTwo(waiter, opposite, sampled);
  } else {
    sampled.visit = waiter.visit;
  }
  history_.Add(waiter.side(), std::move(sampled), now);
  history_.sides[waiter.side()].returns.OnArrival(waiter.visit.id(), now);
  ++schedule_.arrivals[waiter.side()];
  if (job_ != nullptr) {
    const double arrivals = schedule_.arrivals.buyer + schedule_.arrivals.seller;
    if (arrivals >= 2 * schedule_.planned_arrivals ||
        (arrivals >= std::max(kFewestInAPeriod / 2, kHurry * schedule_.planned_arrivals) &&
         Surprised(now)))
      schedule_.solve_time = now;
  } else if (history_.size() >= kArrivalsBeforeFirstSolve) {
    BeginPeriod(now, /*hurried=*/false);
  }
}

// Those who arrived together get their scores afterwards, and these belong to the arrival.
void Learner::OnNewScores(const Waiter& waiter, const Pool& opposite) {
  constexpr size_t kMostTogether = 256;
  std::deque<PastArrival>& past_arrivals = history_.sides[waiter.side()].past_arrivals;
  const auto& line = waiting_[waiter.side()];
  size_t behind = 0;
  for (auto next = line.upper_bound(waiter.token); next != line.end() && behind < kMostTogether;
       ++next)
    ++behind;
  if (behind >= std::min(past_arrivals.size(), kMostTogether)) return;
  SampledAgent found;
  FindBestTwo(waiter, opposite, found);
  SampledAgent& sampled = past_arrivals[past_arrivals.size() - 1 - behind].sampled;
  if (found.best <= sampled.best) return;
  sampled.best = found.best;
  sampled.second = found.second;
}

void Learner::FindBestTwo(const Waiter& waiter, const Pool& opposite, SampledAgent& sampled) const {
  Shortlist shortlist;
  shortlist.Reset(waiter, {.size = 2, .min_utility = terms_.min_utility});
  opposite.Search(shortlist);
  const std::vector<Mate>& mates = shortlist.Ranked();
  if (!mates.empty()) sampled.best = mates[0].utility;
  if (mates.size() > 1) sampled.second = mates[1].utility;
}

void Learner::OnNewDeadline(Waiter& waiter, double deadline, double now) {
  const double before = waiter.visit.deadline();
  if (waiter.renewed || !(deadline - before > 1e-6 * (before - now))) return;
  // A caller who repeats the time that is left is a little late with it, and renews nothing. A
  // heartbeat gains all the time since the last one, however little that is.
  const VisitPtr visit = waiter.visit.Unpack();
  const double last_set = visit->agent.ttl ? before - *visit->agent.ttl : visit->arrival_time;
  if (deadline - before < std::min(0.02 * (before - now), (now - last_set) / 2)) return;
  waiter.renewed = true;
  ++history_.sides[waiter.side()].renewed;
}

void Learner::OnMatch(const Waiter& waiter, double now) {
  history_.sides[waiter.side()].returns.OnMatch(waiter.visit.id(), now);
  if (waiter.visit.deadline() <= now) OnExpiry(waiter);
}

void Learner::OnWithdrawal(const Waiter& waiter) { ++history_.sides[waiter.side()].abandoned; }

void Learner::OnExpiry(const Waiter& waiter) {
  if (!TrustsDeadline(waiter)) OnWithdrawal(waiter);
  if (!waiter.renewed) ++history_.sides[waiter.side()].lapsed;
}

absl::Status Learner::CheckFits(const Retuned& retuned) const {
  if (job_ == nullptr) return Rule::CheckFits(retuned);
  return DecodeForecast(retuned.forecast, *job_->problem(), on_scores()).status();
}

void Learner::OnRetuned(const Retuned& retuned, double now) {
  solved_ = job_->problem();
  if (const ForecastJob::Result* result = job_->result();
      result && result->forecast == retuned.forecast) {
    pricer_ = result->pricer;
  } else {
    pricer_ = std::make_shared<const ForecastPricer>(
        *solved_, *DecodeForecast(retuned.forecast, *solved_, on_scores()), new_index_);
  }
  const Activity& activity = solved_->activity;
  constexpr double kMissedArrivals = 30;
  const double longest_silence =
      std::max(activity.horizon * activity.share, kMissedArrivals / activity.pace);
  if (pricer_->forecast().unit == 0) pricer_ = nullptr;
  const bool surprised = Surprised(now);
  job_ = nullptr;
  if (now - history_.last_time() <= longest_silence / kOffBeat) BeginPeriod(now, surprised);
  if (job_ == nullptr) Rest(now);
  if (schedule_.review_time == kNever) PlanReview(now);
}

// The market has gone quiet. One more round of reviews takes all prices to 0.
void Learner::Rest(double now) {
  pricer_ = nullptr;
  schedule_.solve_time = kNever;
  schedule_.reviewed_token = 0;
  for (const Side side : kSides) history_.sides[side].past_arrivals.clear();
  PlanReview(now);
}

bool Learner::Surprised(double now) const {
  return std::ranges::any_of(kSides, [&](Side side) {
    const Flow& flow = job_->problem()->activity.flows[side];
    const double expected = flow.arrival_rate * (now - schedule_.period_start);
    const double burst = flow.usual_gap != kNever ? flow.arrival_rate * flow.usual_gap : 0;
    return std::abs(schedule_.arrivals[side] - expected) >
           3 * std::sqrt(expected + 1) + 0.2 * expected + burst;
  });
}

void Learner::BeginPeriod(double now, bool hurried) {
  // Outside these, rates could overflow.
  if (const double span = history_.last_time() - history_.first_time();
      !(span > 1e-100 && span < 1e100))
    return;
  // Long vectors get a smaller sample, for the same memory and work.
  const auto most = kMostInAFuture * 256 / std::clamp<size_t>(dimensions_, 256, 2048);
  history_.Fade(schedule_.arrivals.buyer + schedule_.arrivals.seller);
  schedule_.arrivals = {};
  schedule_.period_start = now;
  auto problem = std::make_shared<Problem>(
      history_.Study(now, {waiting_.buyer.size(), waiting_.seller.size()}, most, on_scores()));
  problem->number = schedule_.solves++;
  problem->terms = terms_;
  const Activity& activity = problem->activity;
  for (const Side side : kSides) {
    if (on_scores()) break;
    double due = 0.5;
    for (const auto& [token, waiter] : waiting_[side]) {
      if ((due += activity.share) < 1) continue;
      due -= 1;
      problem->waiting[side].push_back({waiter->visit, waiter->price, TimeLeft(*waiter, now)});
    }
  }

  // A period's work is in proportion to its arrivals, whatever the size of the market.
  const auto waiting = static_cast<double>(waiting_.buyer.size() + waiting_.seller.size());
  const double in_a_future = activity.pace * activity.horizon * activity.share;
  const double usual = std::max(
      {kFewestInAPeriod, waiting / 16,
       std::min(in_a_future / kPeriodsPerHorizon, static_cast<double>(history_.size()) / 2)});
  const double arrivals = hurried ? std::max(kFewestInAPeriod, kHurry * usual) : usual;
  schedule_.solve_time =
      std::min(Later(now, arrivals / activity.pace), std::numeric_limits<double>::max());
  schedule_.planned_arrivals = arrivals;
  schedule_.round_time = in_a_future / activity.pace / kReviewsPerHorizon;
  // In a long line a search costs more, so there are fewer reviews for each arrival.
  schedule_.least_review_gap = std::clamp(waiting / 4000, 1.0 / 3, 4.0) / activity.pace;
  job_ = std::make_shared<ForecastJob>(std::move(problem), new_index_);
}

void Learner::PlanReview(double now) {
  const size_t waiting = std::max(waiting_.buyer.size() + waiting_.seller.size(), kReviewsAtOnce);
  const double gap =
      std::max(schedule_.round_time / static_cast<double>(waiting), schedule_.least_review_gap);
  schedule_.review_time = Later(now, gap * kReviewsAtOnce);
}

std::vector<Learner::NewPrice> Learner::Review() {
  const double now = schedule_.review_time;
  // A smaller change is not worth a move in the index and a search.
  const double slack = pricer_ ? 0.005 * pricer_->forecast().unit : 0;
  std::vector<NewPrice> prices;
  PlanReview(now);
  for (size_t count = 0; count < kReviewsAtOnce; ++count) {
    Waiter* next = nullptr;
    for (const Side side : kSides) {
      const auto found = waiting_[side].upper_bound(schedule_.reviewed_token);
      if (found != waiting_[side].end() && (next == nullptr || found->first < next->token))
        next = found->second;
    }
    schedule_.reviewed_token = next != nullptr ? next->token : 0;
    if (next == nullptr) {
      if (job_ == nullptr) schedule_.review_time = kNever;
      break;
    }
    if (const double price = PriceAt(*next, now); std::abs(price - next->price) > slack)
      prices.push_back({next, pricer_ ? price + kOldPriceShare * (next->price - price) : price});
  }
  return prices;
}

std::optional<BySide<std::array<double, 3>>> Learner::PriceSpread() const {
  constexpr size_t kLast = 200;
  BySide<std::array<double, 3>> spread;
  for (const Side side : kSides) {
    const std::deque<PastArrival>& past_arrivals = history_.sides[side].past_arrivals;
    std::vector<double> prices;
    for (size_t i = past_arrivals.size() - std::min(past_arrivals.size(), kLast);
         i < past_arrivals.size(); ++i)
      prices.push_back(past_arrivals[i].sampled.price);
    spread[side] = {Quantile(prices, 0.1), Quantile(prices, 0.5), Quantile(prices, 0.9)};
  }
  return spread;
}

bool Learner::TrustsDeadline(const Waiter& waiter) const {
  return !waiter.renewed && !history_.sides[waiter.side()].sends_heartbeats();
}

double Learner::TimeLeft(const Waiter& waiter, double now) const {
  const double left = std::max(0.0, waiter.visit.deadline() - now);
  return left == 0 || TrustsDeadline(waiter) ? left : kNever;
}

double Learner::StillComing(Side side, double now) const {
  const std::deque<PastArrival>& past_arrivals = history_.sides[side].past_arrivals;
  if (past_arrivals.empty()) return 0;
  const double gap = now - past_arrivals.back().time;
  const double usual = job_->problem()->activity.flows[side].usual_gap;
  return gap <= kOffBeat * usual ? 1 : PlainExp(1 - gap / usual);
}

double Learner::PriceAt(const Waiter& waiter, double now) const {
  if (pricer_ == nullptr) return 0;
  const Side side = waiter.side();
  const Activity& activity = job_->problem()->activity;
  const Stay stay{.abandon_rate = activity.flows[side].abandon_rate,
                  .time_left = kTimeWithRecall * TimeLeft(waiter, now),
                  .abandon_cost = terms_.costs.abandon[side],
                  .wait_cost = terms_.costs.wait[side]};
  const ForecastPricer::Worth worth = pricer_->Price(waiter.visit, StillComing(Opposite(side), now),
                                                     stay, activity, terms_.min_utility);
  return kCaution * worth.price;
}

// Two who will both stay lose nothing by waiting for the first of their deadlines, and a better
// mate may come meanwhile. So unless waiting is risky or costly, a pair needs a margin.
double Learner::MinRank(const Waiter& waiter, const Pool& /*opposite*/, double now) const {
  if (pricer_ == nullptr) return -kNever;
  const double left = TimeLeft(waiter, now);
  const BySide<Flow>& flows = job_->problem()->activity.flows;
  const double mates_left = flows[Opposite(waiter.side())].usual_time_left;
  if (left == 0 || left == kNever || mates_left == kNever) return waiter.price;
  const double unit = pricer_->forecast().unit;
  double loss_rate = 0;
  for (const Side side : kSides)
    loss_rate +=
        terms_.costs.wait[side] + flows[side].abandon_rate * (unit + terms_.costs.abandon[side]);
  return waiter.price +
         std::max(0.0, kMarginBeforeDeadlines * unit - loss_rate * std::min(left, mates_left));
}

double Learner::LastRank(const Waiter& waiter) const {
  // One whose heartbeat has stopped is gone already.
  return TrustsDeadline(waiter) ? -terms_.costs.abandon[waiter.side()] : kNever;
}

}  // namespace matcher::internal
