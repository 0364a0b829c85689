// When a learner solves and reviews, and what it keeps from one run of a program to the next.
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/adaptive/encoding.h"
#include "matcher/policy/adaptive/learner.h"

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

// Strictly after `now`, even where the clock is too coarse for `delay`.
double Later(double now, double delay) {
  return std::max(std::nextafter(now, kNever), now + kOffBeat * delay);
}

// The mean stay of the side that leaves sooner, if nobody matched.
double ShorterStay(const Activity& activity) {
  double rate = 0;
  for (const Side side : kSides) {
    const Flow& flow = activity.flows[side];
    rate = std::max(rate, flow.abandon_rate + flow.return_rate + 1 / flow.usual_time_left);
  }
  return 1 / rate;
}

}  // namespace

void Learner::CountArrival(Side side, double now) {
  ++schedule_.arrivals[side];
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

absl::Status Learner::CheckFits(const Retuned& retuned) const {
  if (IsFirstVersion(retuned.forecast)) return absl::OkStatus();
  if (job_ == nullptr) return Rule::CheckFits(retuned);
  return DecodeSolution(retuned.forecast, job_->input()).status();
}

void Learner::TakeResult(const ForecastJob::Result& result) {
  solved_ = job_->input().problem;
  pricer_ = result.pricer;
  BySide<double> pressure;
  for (const Side side : kSides)
    pressure[side] = std::max(0.0, solved_->terms.costs.abandon[side] - terms_.costs.abandon[side]);
  self_check_.Record(*job_->input().backtest, result.backtest, terms_.costs, pressure);
}

void Learner::OnRetuned(const Retuned& retuned, double now) {
  if (IsFirstVersion(retuned.forecast)) {  // It marks the time at which to solve again.
    if (job_ == nullptr) return;
    job_->Run();
    TakeResult(*job_->result());
  } else if (job_->done() && job_->result()->bytes == retuned.forecast) {
    TakeResult(*job_->result());
  } else {
    TakeResult(job_->ResultOf(*DecodeSolution(retuned.forecast, job_->input())));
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
    const Flow& flow = job_->problem().activity.flows[side];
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
      history_.Study(now, {waiting_.buyer.size(), waiting_.seller.size()}, most));
  problem->number = schedule_.solves++;
  problem->terms = terms_;
  const Activity& activity = problem->activity;
  for (const Side side : kSides) {
    AddPressure(side, *problem);
    SampleWaiting(side, now, *problem);
  }
  auto backtest = std::make_shared<Backtest>(self_check_.Close(now));
  if (on_scores()) AddStandIns(*problem, *backtest);

  // A period's work is in proportion to its arrivals, whatever the size of the market.
  const auto waiting = static_cast<double>(waiting_.buyer.size() + waiting_.seller.size());
  const double in_a_future = activity.pace * activity.horizon * activity.share;
  const auto period_for = [&](double span) {
    return std::max(
        {kFewestInAPeriod, waiting / 16,
         std::min(span / kPeriodsPerHorizon, static_cast<double>(history_.size()) / 2)});
  };
  // A thick market's horizon is far shorter than its stays, and little changes within it.
  const double in_a_stay = activity.pace * activity.share * ShorterStay(activity);
  const double arrivals =
      hurried
          ? std::max(kFewestInAPeriod, kHurry * period_for(in_a_future))
          : period_for(std::clamp(in_a_stay / 2, in_a_future, kPeriodsPerHorizon * in_a_future));
  schedule_.solve_time =
      std::min(Later(now, arrivals / activity.pace), std::numeric_limits<double>::max());
  schedule_.planned_arrivals = arrivals;
  schedule_.round_time = in_a_future / activity.pace / kReviewsPerHorizon;
  // In a long line a search costs more, so there are fewer reviews for each arrival.
  schedule_.least_review_gap = std::clamp(waiting / 4000, 1.0 / 3, 4.0) / activity.pace;
  StartJob(std::move(problem), std::move(backtest));
}

void Learner::AddPressure(Side side, Problem& problem) {
  const SelfCheck::Totals& greedy = self_check_.greedy;
  const Activity& activity = problem.activity;
  limit_.Update(side, max_abandoned_[side],
                greedy.abandoned[side] / std::max(greedy.abandoned[side] + greedy.matches, 1.0),
                std::clamp(activity.flows[side].arrival_rate * activity.horizon / 2, 50.0, 1e9));
  const double unit = pricer_ != nullptr ? std::min(pricer_->forecast().unit, 1e100) : 0;
  problem.terms.costs.abandon[side] += limit_.sides[side].pressure * unit;
}

void Learner::SampleWaiting(Side side, double now, Problem& problem) const {
  const Blend& blend = self_check_.blend;
  double due = 0.5;
  for (const auto& [token, waiter] : waiting_[side]) {
    if ((due += problem.activity.share) < 1) continue;
    due -= 1;
    const double price = !deciding_         ? ForecastPrice(*waiter, now)
                         : blend.weight > 0 ? (waiter->price - blend.flat) / blend.weight
                                            : 0;
    problem.waiting[side].push_back({waiter->visit, price, TimeLeft(*waiter, now), KeyOf(*waiter),
                                     now - waiter->visit.active_time()});
  }
}

void Learner::AddStandIns(Problem& problem, Backtest& backtest) {
  BySide<std::vector<uint64_t>> tokens;
  for (const Side side : kSides) {
    for (const PastArrival& past : history_.sides[side].past_arrivals)
      tokens[side].push_back(past.sampled.token);
  }
  problem.score_law = scores_.Fit(tokens);
  for (const Side side : kSides) {
    uint64_t key = problem.number << 12;  // Each solve draws anew.
    for (auto* agents : {&problem.recent[side], &problem.waiting[side]}) {
      for (SampledAgent& agent : *agents)
        agent.visit = scores_.StandIn(agent.visit, agent.token, key++);
    }
    uint64_t oldest = tokens[side].empty() ? UINT64_MAX : tokens[side].front();
    for (FollowedAgent& agent : backtest.agents[side]) {
      SampledAgent& sampled = agent.sampled;
      sampled.visit = scores_.StandIn(sampled.visit, sampled.token, sampled.token);
      oldest = std::min(oldest, sampled.token);
    }
    scores_.ForgetBefore(side, oldest);
  }
}

void Learner::StartJob(std::shared_ptr<const Problem> problem,
                       std::shared_ptr<const Backtest> backtest) {
  job_ = std::make_shared<ForecastJob>(
      ForecastJob::Input{std::move(problem), std::move(backtest), pricer_, new_index_});
}

void Learner::SetDeciding(bool deciding, double now) {
  deciding_ = deciding;
  schedule_.reviewed_token = 0;
  schedule_.review_time = kNever;
  if (job_ != nullptr) PlanReview(now);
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
    if (const double price = Blended(ForecastPrice(*next, now), next->side(), now);
        std::abs(price - next->price) > slack)
      prices.push_back({next, pricer_ ? price + kOldPriceShare * (next->price - price) : price});
  }
  return prices;
}

absl::Status Learner::Restore(const Snapshot::Learned& learned, std::span<Waiter* const> waiters) {
  ASSIGN_OR_RETURN(Memory memory, DecodeMemory(learned, on_scores()));
  if (memory.quotes.size() != waiters.size())
    return Invalid("its learned prices are not those of its visits");
  for (size_t i = 0; i < waiters.size(); ++i) {
    if (!waiters[i]->matched) waiters[i]->price = memory.quotes[i].price;
    waiters[i]->renewed = memory.quotes[i].renewed;
    if (const uint64_t sequence = memory.quotes[i].activation; sequence != 0)
      activations_[waiters[i]->token] = sequence;
  }
  history_ = std::move(memory.history);
  schedule_ = memory.schedule;
  self_check_ = std::move(memory.self_check);
  scores_ = std::move(memory.scores);
  limit_ = memory.limit;
  solved_ = memory.solved;
  if (solved_) {
    pricer_ = std::make_shared<const ForecastPricer>(*solved_, std::move(memory.forecast),
                                                     IndexFor(*solved_, new_index_));
  }
  if (memory.unsolved) StartJob(memory.unsolved, memory.backtest);
  return absl::OkStatus();
}

Snapshot::Learned Learner::Save(std::span<Waiter* const> waiters) const {
  Memory memory{.history = history_,
                .schedule = schedule_,
                .self_check = self_check_,
                .scores = scores_,
                .limit = limit_};
  if (job_) {
    memory.unsolved = job_->input().problem;
    memory.backtest = job_->input().backtest;
  }
  if (pricer_) {
    memory.solved = solved_;
    memory.forecast = pricer_->forecast();
  }
  for (const Waiter* waiter : waiters)
    memory.quotes.push_back({waiter->matched ? 0 : waiter->price, waiter->renewed,
                             KeyOf(*waiter) != waiter->token ? KeyOf(*waiter) : 0});
  return Encode(memory);
}

}  // namespace matcher::internal
