#include "matcher/policy/adaptive/history.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "matcher/base/plain_math.h"
#include "matcher/policy/adaptive/level.h"

namespace matcher::internal {
namespace {

using PastArrivals = std::deque<PastArrival>;

// A window is stretched to hold this many arrivals, if there are that many.
constexpr size_t kFewestInWindow = 64;

// The prior for a side's mean patience, in mean gaps between arrivals.
constexpr double kFirstPatience = 24;
constexpr double kHorizonsPerWindow = 3.4;
// So that products of rates and times stay finite.
constexpr double kFastest = 1e120;

size_t CountAfter(const PastArrivals& past_arrivals, double time) {
  return past_arrivals.end() -
         std::partition_point(past_arrivals.begin(), past_arrivals.end(),
                              [&](const auto& seen) { return seen.time <= time; });
}

size_t CountRecent(const PastArrivals& past_arrivals, double since) {
  return std::min(past_arrivals.size(),
                  std::max(kFewestInWindow, CountAfter(past_arrivals, since)));
}

// The longest gap between arrivals that does not yet count as a lull. It comes from the observed
// gaps, so that bursty arrivals do not look like lulls. The longest observed gap is ignored,
// because it may itself have been a lull.
double UsualGap(const PastArrivals& past_arrivals, size_t count) {
  if (count < 4) return kNever;
  std::vector<double> gaps;
  for (size_t i = past_arrivals.size() - count + 1; i < past_arrivals.size(); ++i)
    gaps.push_back(past_arrivals[i].time - past_arrivals[i - 1].time);
  const double span = past_arrivals.back().time - past_arrivals[past_arrivals.size() - count].time;
  std::nth_element(gaps.begin(), gaps.end() - 2, gaps.end());
  return std::max(1.25 * gaps.end()[-2],
                  6 * (span - gaps.back()) / static_cast<double>(gaps.size() - 1));
}

// The arrival rate over `window`, or over a shorter window if that differs by more than chance.
double RateOver(const PastArrivals& past_arrivals, double now, double window, double usual_gap) {
  if (!(window > 0)) return 0;
  window /= kOffBeat;
  double rate = static_cast<double>(CountAfter(past_arrivals, now - window)) / window;
  for (int halvings = 0; halvings < 16 && (window /= 2) >= 2 * usual_gap; ++halvings) {
    const auto count = static_cast<double>(CountAfter(past_arrivals, now - window));
    const double expected = rate * window;
    if (std::abs(count - expected) > 3 * std::sqrt(expected) + 0.1 * expected)
      rate = count / window;
  }
  return std::min(rate, kFastest);
}

double MedianTimeLeft(const PastArrivals& past_arrivals) {
  std::vector<double> times;
  for (size_t i = past_arrivals.size() - std::min<size_t>(past_arrivals.size(), 256);
       i < past_arrivals.size(); ++i)
    times.push_back(past_arrivals[i].sampled.time_left);
  return Quantile(std::move(times), 0.5);
}

std::vector<ObservedStay> StaysOf(const PastArrivals& past_arrivals, double now) {
  std::vector<ObservedStay> stays;
  for (const PastArrival& past : past_arrivals) {
    // Release 0.2.0 stored no token, and so no end.
    if (past.sampled.token != 0)
      stays.push_back({std::min(past.end, now) - past.time, past.gave_up});
  }
  return stays;
}

}  // namespace

void History::Accrue(double now, BySide<size_t> waiting) {
  const double elapsed = std::clamp(now - std::exchange(accrued_until, now), 0.0, 1e100);
  for (const Side side : kSides)
    sides[side].exposure += elapsed * static_cast<double>(waiting[side]);
}

void History::Add(Side side, SampledAgent sampled, double now) {
  PastArrivals& past_arrivals = sides[side].past_arrivals;
  if (past_arrivals.size() >= kMaxPastArrivals) past_arrivals.pop_front();
  past_arrivals.push_back({std::move(sampled), now});
}

void History::SetEnd(Side side, uint64_t token, double end, bool gave_up) {
  PastArrivals& past_arrivals = sides[side].past_arrivals;
  const auto found = std::ranges::lower_bound(
      past_arrivals, token, {}, [](const PastArrival& past) { return past.sampled.token; });
  if (found == past_arrivals.end() || found->sampled.token != token) return;
  found->end = end;
  found->gave_up = gave_up;
}

void History::Fade(double arrivals) {
  constexpr double kMemoryInArrivals = 10'000;
  constexpr double kMemoryInDepartures = 200;
  for (const Side side : kSides) {
    SideHistory& past = sides[side];
    const double kept = std::max(0.5, 1 - arrivals / kMemoryInArrivals);
    const double patience = std::min(kept, kMemoryInDepartures / (past.abandoned + 1));
    const double deadlines = std::min(kept, kMemoryInDepartures / (past.renewed + past.lapsed + 1));
    past.returns.Fade();
    past.exposure *= patience;
    past.abandoned *= patience;
    past.renewed *= deadlines;
    past.lapsed *= deadlines;
  }
}

double History::first_time() const {
  double time = kNever;
  for (const Side side : kSides) {
    if (!sides[side].past_arrivals.empty())
      time = std::min(time, sides[side].past_arrivals.front().time);
  }
  return time;
}

double History::last_time() const {
  double time = -kNever;
  for (const Side side : kSides) {
    if (!sides[side].past_arrivals.empty())
      time = std::max(time, sides[side].past_arrivals.back().time);
  }
  return time;
}

Problem History::Study(double now, BySide<size_t> waiting, size_t most) {
  Problem problem;
  Activity& activity = problem.activity;
  const double first = first_time();
  const double mean_gap = (last_time() - first) / static_cast<double>(size());
  const auto longest_line = static_cast<double>(std::max(waiting.buyer, waiting.seller));
  double stay = 0;
  for (const Side side : kSides) {
    const SideHistory& past = sides[side];
    Flow& flow = activity.flows[side];
    // The prior adds one abandonment after a short wait. A side that has never waited then gets a
    // finite patience, and waits enough to reveal its real one.
    flow.abandon_rate = (past.abandoned + 1) / (past.exposure + kFirstPatience * mean_gap);
    flow.hazard = FitHazard(StaysOf(past.past_arrivals, now), flow.abandon_rate);
    flow.return_rate = past.returns.Rate(mean_gap);
    flow.usual_time_left = MedianTimeLeft(past.past_arrivals);
    // An agent who never leaves would hold out for the best mate in any forecast, and its side
    // would pile up. So no stay counts for longer than a solve can look ahead, or a long line
    // needs. Until agents have been seen to leave, it counts for only a part of the history.
    const double in_reach = std::max(2 * static_cast<double>(most), 8 * longest_line);
    const double believed = flow.usual_time_left != kNever
                                ? kNever
                                : std::max(100.0, 0.15 * static_cast<double>(size())) *
                                      (1 + past.abandoned + past.lapsed);
    const double own_rate = flow.abandon_rate + flow.return_rate + 0.7 / flow.usual_time_left;
    flow.discount_rate = std::max(0.0, 1 / (mean_gap * std::min(in_reach, believed)) - own_rate);
    stay = std::max(stay, 1 / (own_rate + flow.discount_rate));
  }

  stay *= kOffBeat;

  double fastest = 0;
  for (const Side side : kSides) {
    const PastArrivals& past_arrivals = sides[side].past_arrivals;
    if (past_arrivals.empty()) continue;
    const size_t count = CountRecent(past_arrivals, now - stay);
    const double oldest = past_arrivals[past_arrivals.size() - count].time;
    Flow& flow = activity.flows[side];
    flow.usual_gap = UsualGap(past_arrivals, count);
    flow.arrival_rate = RateOver(past_arrivals, now,
                                 now - (count < kFewestInWindow ? first : oldest), flow.usual_gap);
    fastest = std::max(fastest, flow.arrival_rate);
    if (last_time() > oldest)
      activity.pace += static_cast<double>(count - 1) / (last_time() - oldest);
  }
  activity.pace = std::clamp(activity.pace, 0.01 / mean_gap, kFastest);

  // A longer horizon gives a better forecast, so take the longest that the limit on work allows.
  const double room = static_cast<double>(most);
  activity.horizon =
      std::clamp(room / 2 / std::max(fastest, activity.pace / 2), 0.8 * stay, 2.2 * stay);
  activity.share = room / std::max({room, fastest * activity.horizon, longest_line});

  for (const Side side : kSides) {
    PastArrivals& past_arrivals = sides[side].past_arrivals;
    const size_t count = std::min(
        most, CountRecent(past_arrivals, now - kOffBeat * kHorizonsPerWindow * activity.horizon));
    for (size_t i = past_arrivals.size() - count; i < past_arrivals.size(); ++i)
      problem.recent[side].push_back(past_arrivals[i].sampled);
    MoveToPresentLevel(problem.recent[side]);
    while (past_arrivals.size() > 3 * count) past_arrivals.pop_front();
  }
  return problem;
}

}  // namespace matcher::internal
