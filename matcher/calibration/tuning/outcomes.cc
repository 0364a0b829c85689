#include "matcher/calibration/tuning/outcomes.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/base/random.h"
#include "matcher/simulation/rounding.h"

namespace matcher {
namespace {

// A share may differ by its tolerance plus some standard errors. A group has twice the tolerance of
// its whole side. Waits within a tenth of each other count as equal.
constexpr double kShareTolerance = 0.02;
constexpr double kRecordTolerance = 0.05;
constexpr double kTripsTolerance = 0.2;
constexpr double kStandardErrors = 3;
constexpr double kTripsStandardErrors = 1.5;
constexpr double kWaitTolerance = 0.1;
// A stamp may also be late by these shares of its side's mean wait, or of the other side's.
constexpr double kOwnSlack = 0.2;
constexpr double kOthersSlack = 0.02;

constexpr size_t kMaxPeriods = 8;
constexpr size_t kLeastGroup = 150;

constexpr char kAskOfTrips[] =
    "Is the file a sample of the trips? Then --scale corrects it. Do the same few sellers serve "
    "them all? Then pass --fleet. Otherwise check --patience, the utility, --from and --to.";
constexpr char kAskOfShare[] =
    "Is the file a sample, or are some kinds of row left out? Does the platform follow a rule that "
    "the utility lacks, such as classes or a greatest distance?";
constexpr char kAskOfMatches[] =
    "Is a match stamped when it is made, or later, such as when it is accepted? Does the platform "
    "hold agents back by a rule of its own?";
constexpr char kAskOfLosses[] =
    "Is an agent's leaving stamped when it gives up, or later? Does the platform follow a rule "
    "that "
    "the utility lacks?";
constexpr char kAskOfPeriod[] =
    "Did the platform's policy, or its logging, change within the log? Then calibrate one stretch "
    "of it, with --from and --to.";
constexpr char kAskOfValue[] =
    "Does the platform choose by something that the utility lacks? Are some kinds of row left out?";

// The first row that comes after the pools have turned over a few times, or the end of the range's
// first quarter if that is sooner.
size_t WarmUpEnd(const MarketLog& log, RowRange range) {
  const auto rows = std::span(log.rows).subspan(range.begin, range.size() / 4);
  std::vector<double> waits;
  for (const LogRow& row : std::span(log.rows).subspan(range.begin, range.size())) {
    if (HasEnded(row)) waits.push_back(row.stay);
  }
  if (rows.empty() || waits.empty()) return range.begin;
  std::ranges::sort(waits);
  const double end = rows.front().arrival_time + 3 * waits[waits.size() * 19 / 20];
  return range.begin +
         static_cast<size_t>(std::ranges::lower_bound(rows, end, {}, &LogRow::arrival_time) -
                             rows.begin());
}

}  // namespace

Outcomes::Outcomes(const Part& part) : part_(part) {
  for (Side side : kSides) Gather(side);
  const BySide<OutcomeFigures> logged = Logged();
  const MarketLog& log = part.scenario.log();
  for (Side side : kSides) {
    SideOutcomes& each = sides_[side];
    if (each.agents.empty()) continue;
    MakeGroups(side);
    // A server's record is exact, but its policy may have changed, so only its totals must fit.
    if (!each.has_waits || log.recorded_until) continue;
    std::vector<double> waits;
    std::vector<double> times;
    for (const Place& place : each.agents) {
      waits.push_back(log.rows[place.row].stay);
      times.push_back(log.rows[place.row].arrival_time);
    }
    const double step =
        part.scenario.redraws_waits(side)
            ? 0
            : std::max(part.scenario.options().steps[side], FindStep(std::move(times)));
    each.slack = std::max({step, kOwnSlack * logged[side].mean_wait,
                           kOthersSlack * logged[Opposite(side)].mean_wait});
    std::ranges::sort(waits);
    for (size_t sixteenth = 1; sixteenth < 16; ++sixteenth)
      each.waits.push_back(waits[sixteenth * waits.size() / 16]);
    each.waits.push_back(0);
    std::ranges::sort(each.waits, std::greater<>());
    each.waits.erase(std::unique(each.waits.begin(), each.waits.end()), each.waits.end());
  }
}

void Outcomes::Gather(Side side) {
  const MarketLog& log = part_.scenario.log();
  // A seller who comes back has many outcomes, and its row shows only one.
  if (side == Side::kSeller && part_.scenario.options().sellers_return) return;
  SideOutcomes& each = sides_[side];
  const auto of_side = [&](const LogRow& row) { return row.agent.side == side; };
  const auto ended = [&](const LogRow& row) { return of_side(row) && HasEnded(row); };
  each.has_waits =
      2 * std::ranges::count_if(log.rows, ended) > std::ranges::count_if(log.rows, of_side);
  if (!each.has_waits && !(log.trips && side == Side::kBuyer)) return;
  for (size_t stretch = 0; stretch < part_.stretches.size(); ++stretch) {
    // A replay lacks those who came before its stretch and after it. Trips also lack sellers until
    // the first of them have ended.
    const RowRange range = part_.stretches[stretch];
    const size_t margin = range.size() / 20;
    const size_t first = log.trips ? range.begin + range.size() / 5
                                   : std::max(range.begin + margin, WarmUpEnd(log, range));
    for (size_t row = first; row < range.end - margin; ++row) {
      const LogRow& entry = log.rows[row];
      if (!(each.has_waits ? ended(entry) : of_side(entry))) continue;
      each.agents.push_back({stretch, row});
      each.logged.push_back(each.has_waits ? Ending{entry.outcome == Outcome::kMatched, entry.stay}
                                           : Ending{!entry.unserved});
    }
  }
}

void Outcomes::MakeGroups(Side side) {
  const MarketLog& log = part_.scenario.log();
  SideOutcomes& each = sides_[side];
  const double tolerance = !each.has_waits      ? kTripsTolerance
                           : log.recorded_until ? kRecordTolerance
                                                : kShareTolerance;
  std::vector<size_t> order(each.agents.size());
  std::iota(order.begin(), order.end(), 0);
  each.groups.push_back({Plural(side), nullptr, tolerance, order});
  if (log.recorded_until) return;

  const auto row = [&](size_t place) -> const LogRow& { return log.rows[each.agents[place].row]; };
  const auto split = [&](size_t count, const char* question, const auto& describe) {
    for (size_t i = 0; count > 1 && i < count; ++i) {
      const std::span<const size_t> members(order.data() + i * order.size() / count,
                                            order.data() + (i + 1) * order.size() / count);
      each.groups.push_back(
          {absl::StrCat(Plural(side), " ", describe(row(members.front()), row(members.back()))),
           question,
           2 * tolerance,
           {members.begin(), members.end()}});
    }
  };
  const size_t most = order.size() / kLeastGroup;
  const double start = row(0).arrival_time;
  split(std::min(most, kMaxPeriods), kAskOfPeriod, [&](const LogRow& first, const LogRow& last) {
    return absl::StrCat("who came in the ", FormatSeconds(last.arrival_time - first.arrival_time),
                        first.line > 0 ? absl::StrCat(" from line ", first.line)
                                       : " from " + FormatSeconds(first.arrival_time - start));
  });
  const auto value = [&](size_t place) { return row(place).agent.value; };
  std::ranges::stable_sort(order, {}, value);
  if (!each.has_waits || value(order.front()) == value(order.back())) return;
  split(std::min<size_t>(most, 3), kAskOfValue, [](const LogRow& first, const LogRow& last) {
    return absl::StrCat("with values from ", FormatNumber(first.agent.value), " to ",
                        FormatNumber(last.agent.value));
  });
}

std::vector<Outcomes::Ending> Outcomes::Endings(Side side,
                                                std::span<const Replayed> replays) const {
  std::vector<Ending> endings;
  for (const Place& place : sides_[side].agents) {
    const LogRow& row = part_.scenario.log().rows[place.row];
    const Fate& fate = replays[place.stretch].fate(place.row);
    endings.push_back({fate.mate != kNoMate, fate.departure_time != kNever
                                                 ? fate.departure_time - row.arrival_time
                                                 : row.stay});
  }
  return endings;
}

OutcomeFigures Outcomes::Measure(Side side, const std::vector<Ending>& endings) const {
  OutcomeFigures figures{.agents = endings.size()};
  if (endings.empty()) return figures;
  const auto count = static_cast<double>(endings.size());
  figures.matched =
      static_cast<double>(std::ranges::count(endings, true, &Ending::matched)) / count;
  figures.has_waits = sides_[side].has_waits;
  if (!figures.has_waits) return figures;
  std::vector<double> waits;
  waits.reserve(endings.size());
  for (const Ending& ending : endings) waits.push_back(ending.wait);
  std::ranges::sort(waits);
  figures.mean_wait = std::accumulate(waits.begin(), waits.end(), 0.0) / count;
  figures.p95_wait = waits[static_cast<size_t>(std::ceil(0.95 * count)) - 1];
  return figures;
}

BySide<OutcomeFigures> Outcomes::Logged() const {
  return {Measure(Side::kBuyer, sides_.buyer.logged), Measure(Side::kSeller, sides_.seller.logged)};
}

BySide<OutcomeFigures> Outcomes::FiguresOf(std::span<const Replayed> replays) const {
  return {Measure(Side::kBuyer, Endings(Side::kBuyer, replays)),
          Measure(Side::kSeller, Endings(Side::kSeller, replays))};
}

// Rounds each wait as a coarse clock would, from a random instant within its step. That leaves a
// wait between two rounded times as it is, so it suits a log of which only a part is rounded.
void Outcomes::Blur(Side side, std::vector<Ending>& endings) const {
  const double step = part_.scenario.options().steps[side];
  if (step == 0) return;
  Random random(part_.scenario.options().seed, UINT64_MAX - 4);
  for (Ending& ending : endings)
    ending.wait = step * std::floor(ending.wait / step + random.Uniform());
}

Misfit Outcomes::CompareGroup(Side side, const Group& group, const std::vector<Ending>& logged,
                              const std::vector<Ending>& replayed) const {
  const SideOutcomes& each = sides_[side];
  const auto count = static_cast<double>(group.members.size());
  // A pool that differs from the logged one takes a whole period along. That happens in the first
  // period, which lacks those who waited before the log began, and where waits are drawn afresh.
  const bool drifts = group.question == kAskOfPeriod &&
                      (group.members.front() == 0 || part_.scenario.redraws_waits(Side::kBuyer) ||
                       part_.scenario.redraws_waits(Side::kSeller));
  const double errors = each.has_waits ? kStandardErrors * (drifts ? 2 : 1) : kTripsStandardErrors;
  Misfit worst;
  const auto compare = [&](bool matched, double wait, bool log_has_more) {
    const double wider = wait * (1 + kWaitTolerance) + each.slack;
    const double in_log = log_has_more ? wait : wider;
    const double in_replay = log_has_more ? wider : wait;
    double of_log = 0;
    double of_replay = 0;
    double disagree = 0;
    for (size_t member : group.members) {
      const bool a = logged[member].matched == matched && logged[member].wait <= in_log;
      const bool b = replayed[member].matched == matched && replayed[member].wait <= in_replay;
      of_log += a;
      of_replay += b;
      disagree += a != b;
    }
    const double size = (log_has_more ? of_log - of_replay : of_replay - of_log) /
                        (group.tolerance * count + errors * std::sqrt(disagree));
    if (size <= worst.size) return;
    const auto within = [](double limit) {
      return limit == kNever ? "" : limit == 0 ? " at once" : " within " + FormatSeconds(limit);
    };
    worst = {size,
             absl::StrCat("Of ", group.name, ", ", FormatPercent(of_log / count),
                          matched ? " were matched" : " left unmatched", within(in_log),
                          " in the log, but ", FormatPercent(of_replay / count), within(in_replay),
                          " in the replay."),
             !each.has_waits             ? kAskOfTrips
             : group.question != nullptr ? group.question
             : wait == kNever            ? kAskOfShare
             : matched                   ? kAskOfMatches
                                         : kAskOfLosses};
  };
  for (double wait : each.waits) {
    for (bool matched : {true, false}) {
      compare(matched, wait, /*log_has_more=*/true);
      compare(matched, wait, /*log_has_more=*/false);
    }
  }
  return worst;
}

Misfit Outcomes::Compare(std::span<const Replayed> replays) const {
  Misfit of_sides;
  Misfit of_groups;
  for (Side side : kSides) {
    std::vector<Ending> logged = sides_[side].logged;
    std::vector<Ending> replayed = Endings(side, replays);
    Blur(side, logged);
    Blur(side, replayed);
    for (const Group& group : sides_[side].groups) {
      Misfit& worst = group.question == nullptr ? of_sides : of_groups;
      if (Misfit misfit = CompareGroup(side, group, logged, replayed); misfit.size > worst.size)
        worst = std::move(misfit);
    }
  }
  // What a whole side shows is the plainer finding.
  Misfit& told = of_sides.fails() ? of_sides : of_groups;
  told.size = std::max(of_sides.size, of_groups.size);
  return told;
}

}  // namespace matcher
