#include "matcher/calibration/tuning/marks.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <queue>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/simulation/rounding.h"

namespace matcher {
namespace {

constexpr char kAskOfUnserved[] =
    "Does the export leave out agents who were not served, or some of them?";

double CoarsestStep(const Scenario& scenario) {
  return std::max(scenario.options().steps.buyer, scenario.options().steps.seller);
}

// In order.
std::vector<double> Departures(const MarketLog& log, Side side, Outcome outcome) {
  std::vector<double> times;
  for (const LogRow& row : log.rows) {
    if (row.agent.side == side && row.outcome == outcome && row.stay != kNever && !row.synthetic)
      times.push_back(row.arrival_time + row.stay);
  }
  std::ranges::sort(times);
  return times;
}

Misfit CheckMates(const MarketLog& log, double slack) {
  constexpr double kTolerance = 0.05;
  constexpr double kAtTheEnds = 10;  // Their mates may have come before the log, or after it.
  const std::vector<double> buyers = Departures(log, Side::kBuyer, Outcome::kMatched);
  const std::vector<double> sellers = Departures(log, Side::kSeller, Outcome::kMatched);
  const auto matched = static_cast<double>(buyers.size() + sellers.size());
  double alone = matched;
  for (size_t buyer = 0, seller = 0; buyer < buyers.size() && seller < sellers.size();) {
    const double lead = sellers[seller] - buyers[buyer];
    if (std::abs(lead) <= slack) alone -= 2;
    buyer += lead >= -slack;
    seller += lead <= slack;
  }
  return {alone / (kTolerance * matched + kAtTheEnds),
          absl::StrCat("Of the agents who were matched, ", FormatPercent(alone / matched),
                       " have no mate who was matched at the same time."),
          "Is the file a sample, or are some kinds of row left out? Are the two sides stamped by "
          "different clocks, or at different stages of a match?"};
}

Misfit CheckLosses(const MarketLog& log, Side side, double slack) {
  constexpr double kFewWhoWaited = 30;
  constexpr double kSmallShare = 0.05;
  double agents = 0;
  double waited = 0;
  for (const LogRow& row : log.rows) {
    if (row.agent.side != side || !HasEnded(row)) continue;
    if (row.outcome != Outcome::kMatched) return {};
    ++agents;
    waited += row.stay > slack;
  }
  return {waited / (kFewWhoWaited + kSmallShare * agents),
          absl::StrCat("No ", Plural(side), " left unmatched, although ",
                       FormatCount(static_cast<uint64_t>(waited)), " of them had to wait."),
          absl::StrCat(kAskOfUnserved, " If they really are so patient, say so with --patience.")};
}

// An agent who comes while its own side is waiting is the likeliest to go unserved. So where such
// rows are missing, each side seems to come less often while it is ahead. In a whole log the side
// that is ahead cannot predict the next arrival, or else predicts more of the same, as in a rush.
Misfit CheckArrivals(const MarketLog& log, double step) {
  constexpr double kTolerance = 0.02;
  constexpr double kStandardErrors = 2.75;
  // With a coarse clock, only what came before the whole step is surely in the past.
  const double origin = [&] {
    const auto tie = std::ranges::adjacent_find(log.rows, {}, &LogRow::arrival_time);
    return tie != log.rows.end() ? tie->arrival_time : 0;
  }();
  const auto instant = [&](double time) {
    return step > 0 ? std::floor((time - origin) / step + 1e-3) : time;
  };
  using Leaver = std::pair<double, Side>;
  std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>> leavers;
  BySide<double> waiting;
  BySide<double> arrivals;  // By the side that was ahead.
  BySide<double> buyers;
  for (size_t first = 0, end = 0; first < log.rows.size(); first = end) {
    const double now = instant(log.rows[first].arrival_time);
    // A match at this instant may have been stamped a rounding error before it.
    const double before = now - 1e-12 * std::abs(now);
    for (; !leavers.empty() && leavers.top().first < before; leavers.pop())
      --waiting[leavers.top().second];
    const double lead = waiting.buyer - waiting.seller;
    for (; end < log.rows.size() && instant(log.rows[end].arrival_time) == now; ++end) {
      const LogRow& row = log.rows[end];
      if (lead != 0) {
        const Side ahead = lead > 0 ? Side::kBuyer : Side::kSeller;
        ++arrivals[ahead];
        buyers[ahead] += row.agent.side == Side::kBuyer;
      }
      if (row.stay == kNever) continue;
      ++waiting[row.agent.side];
      leavers.emplace(instant(row.arrival_time + row.stay), row.agent.side);
    }
  }
  if (std::min(arrivals.buyer, arrivals.seller) == 0) return {};
  const double ahead = buyers.buyer / arrivals.buyer;
  const double behind = buyers.seller / arrivals.seller;
  const double error = 0.5 * std::sqrt(1 / arrivals.buyer + 1 / arrivals.seller);
  return {(behind - ahead) / (kTolerance + kStandardErrors * error),
          absl::StrCat("Buyers are ", FormatPercent(ahead),
                       " of the arrivals while more buyers wait, but ", FormatPercent(behind),
                       " while more sellers do. Replay takes it that the same agents would come "
                       "under any policy."),
          absl::StrCat(kAskOfUnserved, " Do agents stay away when they see a queue?")};
}

}  // namespace

std::vector<Misfit> FindMissingMarks(const MarketLog& log, const Scenario& scenario,
                                     const Outcomes& outcomes) {
  if (log.recorded_until || log.original) return {};  // It is exact, or partly made up.
  const BySide<OutcomeFigures> logged = outcomes.Logged();
  const double step = CoarsestStep(scenario);
  std::vector<Misfit> misfits;
  for (Side side : kSides) {
    if (logged[side].has_waits && !scenario.assumed_patience(side))
      misfits.push_back(CheckLosses(log, side, outcomes.slack(side)));
  }
  if (logged.buyer.has_waits && logged.seller.has_waits) {
    const double slack = std::min(outcomes.slack(Side::kBuyer), outcomes.slack(Side::kSeller));
    misfits.push_back(CheckMates(log, 1.001 * std::max(step, slack)));
    misfits.push_back(CheckArrivals(log, step));
  }
  std::erase_if(misfits, [](const Misfit& misfit) { return !misfit.fails(); });
  return misfits;
}

double FindBatchWindow(const MarketLog& log, const Scenario& scenario) {
  const double window = FindPeriod(Departures(log, Side::kBuyer, Outcome::kMatched));
  const double clock = std::max(CoarsestStep(scenario),
                                FindStep(Departures(log, Side::kBuyer, Outcome::kAbandoned)));
  return window > 1.5 * clock ? window : 0;
}

}  // namespace matcher
