#include "matcher/calibration/tuning/marks.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <queue>
#include <span>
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

// For each row, how many more buyers than sellers were waiting just before it came. With a coarse
// clock, only what came before the whole step is surely in the past.
std::vector<double> Leads(const MarketLog& log, double step) {
  const auto tie = std::ranges::adjacent_find(log.rows, {}, &LogRow::arrival_time);
  const double origin = tie != log.rows.end() ? tie->arrival_time : 0;
  const auto instant = [&](double time) {
    return step > 0 ? std::floor((time - origin) / step + 1e-3) : time;
  };
  using Leaver = std::pair<double, double>;  // When it leaves, and its part in the lead.
  std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>> leavers;
  std::vector<double> leads;
  for (double lead = 0; leads.size() < log.rows.size();) {
    const double now = instant(log.rows[leads.size()].arrival_time);
    // A match at this instant may seem a rounding error earlier.
    for (; !leavers.empty() && leavers.top().first < now - 1e-15 * std::abs(now); leavers.pop())
      lead -= leavers.top().second;
    const double before = lead;
    for (const LogRow& row : std::span(log.rows).subspan(leads.size())) {
      if (instant(row.arrival_time) != now) break;
      leads.push_back(before);
      if (row.stay == kNever) continue;
      const double part = row.agent.side == Side::kBuyer ? 1 : -1;
      lead += part;
      leavers.emplace(instant(row.arrival_time + row.stay), part);
    }
  }
  return leads;
}

// A server's record needs no such checks, and made-up rows would fail them.
bool NeedsMarks(const MarketLog& log) { return !log.recorded_until && !log.original; }

}  // namespace

// An agent who comes while its own side is ahead is the likeliest to go unserved. So where such
// rows are missing, each side seems to come less often the further it is ahead. In a whole log the
// lead cannot predict the next arrival's side, or else predicts more of the same, as in a rush. The
// statistic is the correlation of that side with the rank of the lead.
Misfit CheckArrivals(const MarketLog& log, const Scenario& scenario, const Outcomes& outcomes) {
  constexpr double kTolerance = 0.015;
  constexpr double kStandardErrors = 3;
  const BySide<OutcomeFigures> logged = outcomes.Logged();
  if (!NeedsMarks(log) || !logged.buyer.has_waits || !logged.seller.has_waits) return {};
  const std::vector<double> leads = Leads(log, CoarsestStep(scenario));
  std::vector<double> sorted = leads;
  std::ranges::sort(sorted);
  const auto count = static_cast<double>(leads.size());
  double buyers = 0;
  double of_buyers = 0;
  double squares = 0;
  for (size_t row = 0; row < leads.size(); ++row) {
    const auto [first, last] = std::equal_range(sorted.begin(), sorted.end(), leads[row]);
    const auto rank = static_cast<double>((first - sorted.begin()) - (sorted.end() - last));
    squares += rank * rank;
    if (log.rows[row].agent.side != Side::kBuyer) continue;
    ++buyers;
    of_buyers += rank;
  }
  if (squares == 0) return {};
  const double correlation = of_buyers / std::sqrt(squares * buyers * (count - buyers) / count);
  return {-correlation / (kTolerance + kStandardErrors / std::sqrt(count)),
          "Each side comes less often the more of it are waiting, while replay takes it that the "
          "same agents would come under any policy.",
          absl::StrCat(kAskOfUnserved, " Do agents stay away when they see a queue?")};
}

std::vector<Misfit> FindMissingMarks(const MarketLog& log, const Scenario& scenario,
                                     const Outcomes& outcomes) {
  if (!NeedsMarks(log)) return {};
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
