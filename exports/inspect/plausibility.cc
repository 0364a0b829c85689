#include "exports/inspect/plausibility.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <queue>
#include <span>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/cell/date.h"
#include "exports/rows/trip_cut.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/log/main_stretch.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

struct Arrival {
  double time;
  const TableRow* row;
};

// The first arrival that each row of the file gave, in order of time.
std::vector<Arrival> ArrivalsOf(const MarketLog& log, const Excerpt& excerpt) {
  absl::flat_hash_map<uint32_t, const TableRow*> rows;
  for (const TableRow* row : excerpt.rows()) rows[row->line] = row;
  std::vector<Arrival> arrivals;
  for (const LogRow& row : log.rows) {
    if (const auto found = rows.extract(row.line))
      arrivals.push_back({row.arrival_time, found.mapped()});
  }
  return arrivals;
}

// Whether rows with the same `key` nearly always agree in `column`.
template <typename Key>
bool Determines(const std::vector<Arrival>& arrivals, Key key, size_t column) {
  absl::flat_hash_map<std::invoke_result_t<Key, const Arrival&>, absl::string_view> first_cells;
  size_t differing = 0;
  for (const Arrival& arrival : arrivals) {
    const absl::string_view cell = Trim(arrival.row->text(column));
    if (!IsMissing(cell))
      differing += first_cells.try_emplace(key(arrival), cell).first->second != cell;
  }
  return 10 * differing <= arrivals.size() - first_cells.size();
}

// An answer that selects each of the column's most frequent values. Empty if it has only one.
std::vector<Question::Answer> Selections(const std::vector<Arrival>& arrivals, size_t column,
                                         const Proposal& proposal) {
  constexpr size_t kMostShown = 3;
  std::map<absl::string_view, size_t> counts;
  for (const Arrival& arrival : arrivals) {
    if (const absl::string_view cell = Trim(arrival.row->text(column)); !IsMissing(cell))
      ++counts[cell];
  }
  std::vector<std::pair<absl::string_view, size_t>> values(counts.begin(), counts.end());
  std::ranges::stable_sort(values, std::greater<>(), [](const auto& each) { return each.second; });
  std::vector<Question::Answer> answers;
  for (size_t i = 0; values.size() > 1 && i < std::min(values.size(), kMostShown); ++i) {
    const std::string value(values[i].first);
    answers.push_back(
        {"keep only " + Quote(value),
         {"--where", absl::StrCat(proposal.excerpt.SourceOf(column), "=", JoinList({value}))}});
  }
  return answers;
}

// Without dates, rows that were read into one day must agree in every part of the calendar.
void QuestionDays(const MarketLog& log, const std::vector<Arrival>& arrivals, Proposal& proposal) {
  const Pick* time = proposal.FirstTime();
  if (log.dated || time == nullptr || time->sources.empty() ||
      (time->sources.size() == 1 && proposal.profiles[time->sources[0]].kind != ValueKind::kClock))
    return;
  const auto day = [](const Arrival& arrival) { return std::floor(arrival.time / kSecondsPerDay); };
  for (const Profile& profile : proposal.profiles) {
    if (!proposal.IsFree(profile) || NamesEnd(profile) ||
        profile.Named("birth* time* part period") ||
        !profile.Named("day days date* dow week* month* year") ||
        Determines(arrivals, day, profile.column))
      continue;
    return proposal.Require(
        absl::StrCat("Which day is each row of? Rows that were read into one day differ in ",
                     proposal.Shown(profile.column), ", so several days would be stacked. Add a ",
                     "column of full dates, or keep a part."),
        Selections(arrivals, profile.column, proposal));
  }
}

// A wait of minutes cannot be replayed from times in whole hours. Such rows are often totals.
void QuestionStep(const MarketLog& log, Proposal& proposal) {
  constexpr size_t kEnoughRows = 10;
  const auto all_in = [&](double step) {
    return std::ranges::all_of(log.rows, [&](const LogRow& row) {
      return std::fmod(row.arrival_time, step) == 0 && row.stay == kNever;
    });
  };
  if (log.rows.size() < kEnoughRows || !all_in(3600)) return;
  proposal.questions.push_back(
      {.text = absl::StrCat(
           "Is a row one request, and is there a finer time? Every arrival is at a whole ",
           all_in(kSecondsPerDay) ? "day" : "hour",
           ", so the file cannot show who waited together."),
       .blocks = all_in(kSecondsPerDay)});
}

// A column may split the market if its name says so, or if no seller serves two of its values.
// Positions keep regions apart by themselves.
void QuestionGroups(const std::vector<Arrival>& arrivals, Proposal& proposal) {
  if (proposal.Find(Field::kAccepts) != nullptr) return;
  const bool placed = proposal.Find(Field::kLatitude) || proposal.Find(Field::kLocation) ||
                      proposal.Find(Field::kX);
  const Profile* sellers = FindSellers(proposal);
  const auto seller = [&](const Arrival& arrival) { return arrival.row->text(sellers->column); };
  for (const Profile& profile : proposal.profiles) {
    if (!proposal.IsFree(profile) || &profile == sellers || profile.distinct > 0.5 ||
        profile.filled < 0.9 || NamesEnd(profile))
      continue;
    const bool named = profile.Named("queue skill* language department special*") ||
                       (!placed && profile.Named("city town region market country branch depot"));
    const bool text = profile.kind == ValueKind::kText;
    if (!(named && (text || profile.name.size() == 1 || profile.Named("id code"))) &&
        !(text && !profile.words.empty() && sellers != nullptr && sellers->distinct < 0.3 &&
          profile.distinct < sellers->distinct / 2 && profile.words.size() > 1 &&
          4 * profile.words[1].second > profile.words[0].second &&
          Determines(arrivals, seller, profile.column)))
      continue;
    std::vector<Question::Answer> answers = Selections(arrivals, profile.column, proposal);
    if (answers.empty()) continue;
    const std::string name = proposal.excerpt.SourceOf(profile.column);
    answers.insert(answers.begin(),
                   {"no, match only within each",
                    {"--columns", JoinEntries({"class=" + name, "accepts=" + name})}});
    return proposal.Ask(absl::StrCat("Can a buyer and a seller match if they differ in ",
                                     Quote(name), "? The flags assume so."),
                        std::move(answers));
  }
}

// The share of buyers who could have had the seller of another trip, within the patience that the
// proposed command assumes, if distance were no object.
double ShareSupplied(const MarketLog& log) {
  constexpr BySide<double> kPatience = {180, 300};
  BySide<std::deque<const LogRow*>> waiting;
  double buyers = 0;
  double matches = 0;
  for (const LogRow& row : log.rows) {
    const Side side = row.agent.side;
    if (side == Side::kBuyer && row.outcome.value_or(Outcome::kMatched) != Outcome::kMatched)
      continue;
    buyers += side == Side::kBuyer;
    auto& mates = waiting[Opposite(side)];
    while (!mates.empty() &&
           mates.front()->arrival_time + kPatience[Opposite(side)] < row.arrival_time)
      mates.pop_front();
    if (mates.empty() || mates.front()->line == row.line) {
      waiting[side].push_back(&row);
    } else {
      mates.pop_front();
      ++matches;
    }
  }
  return buyers > 0 ? matches / buyers : 1;
}

struct Job {
  double start;
  double length;
};

// In order of their starts. A length is 0 if the log does not show it.
std::vector<Job> JobsOf(const MarketLog& log) {
  absl::flat_hash_map<uint32_t, double> ends;
  for (const LogRow& row : log.rows) {
    if (log.trips && row.agent.side == Side::kSeller) ends[row.line] = row.arrival_time;
  }
  std::vector<Job> jobs;
  for (const LogRow& row : log.rows) {
    if (row.agent.side != Side::kBuyer) continue;
    const auto end = ends.find(row.line);
    jobs.push_back(
        {row.arrival_time, end != ends.end() ? end->second - row.arrival_time : row.duration});
  }
  return jobs;
}

}  // namespace

void QuestionMarket(const MarketLog& log, Proposal& proposal) {
  const std::vector<Arrival> arrivals = ArrivalsOf(log, proposal.excerpt);
  QuestionDays(log, arrivals, proposal);
  QuestionStep(log, proposal);
  QuestionGroups(arrivals, proposal);
}

void QuestionSupply(const MarketLog& log, Proposal& proposal) {
  const double share = ShareSupplied(log);
  const Profile* sellers = FindSellers(proposal);
  Question::Answer fleet = {"a fleet served these buyers alone",
                            {"--fleet", absl::StrCat(FleetFor(log, proposal))}};
  if (share < 0.5) {
    proposal.Ask(
        absl::StrCat("Is the file a sample, or the work of a small fleet? As trips, only ",
                     FormatPercent(share), " of the buyers who were served would find the seller ",
                     "of another trip within a few minutes."),
        {{"it has one trip in ten, say", {"--scale", "10"}}, std::move(fleet)});
  } else if (sellers != nullptr && sellers->distinct < 0.2) {
    proposal.Ask(absl::StrCat("Is it a closed fleet? The same ", proposal.Shown(sellers->column),
                              " serves again and again, but as trips each seller comes once."),
                 {std::move(fleet)});
  }
}

size_t FleetFor(const MarketLog& log, const Proposal& proposal) {
  std::priority_queue<double, std::vector<double>, std::greater<>> ends;
  std::vector<size_t> busy = {1};
  for (const auto& [start, length] : JobsOf(log)) {
    while (!ends.empty() && ends.top() <= start) ends.pop();
    ends.push(start + length);
    busy.push_back(ends.size());
  }
  std::ranges::sort(busy);
  const size_t needed = busy[busy.size() * 19 / 20];
  // A file may name sellers who work in different shifts, so their count is only an upper limit.
  const Profile* sellers = FindSellers(proposal);
  return sellers == nullptr ? needed : std::clamp<size_t>(sellers->values, 1, needed);
}

SoundPart FindSoundPart(const MarketLog& log, bool trips, bool whole) {
  std::vector<double> times;
  for (const LogRow& row : log.rows) {
    if (!trips || row.agent.side == Side::kBuyer) times.push_back(row.arrival_time);
  }
  if (times.empty()) return {};
  const std::span<const double> main = MainStretch(times);
  if (10 * main.size() < 9 * times.size()) return {};
  SoundPart part;
  if (main.front() > times.front()) part.from = std::floor(main.front());
  if (whole && main.back() < times.back()) part.to = std::floor(main.back()) + 1;

  std::vector<double> lengths;
  std::vector<Stretch> stretches;
  for (const auto& [start, length] : trips ? JobsOf(log) : std::vector<Job>()) {
    if (length <= 0) continue;
    lengths.push_back(length);
    stretches.push_back({start, start + length});
  }
  // The reader warns of this cut.
  if (const std::optional<Stretch> uncut = WholeStretchIfCutByEnd(std::move(stretches));
      uncut && whole && uncut->first + 1 < uncut->last)
    return {std::ceil(uncut->first), std::floor(uncut->last)};
  constexpr size_t kEnoughTrips = 1000;
  if (lengths.size() < kEnoughTrips) return part;
  std::ranges::sort(lengths);
  const double span = main.back() - main.front();
  const double long_trip = lengths[lengths.size() * 9 / 10];
  if (long_trip <= span / 20 || long_trip >= span / 2) return part;
  return {std::floor(main.front() + long_trip),
          whole ? std::optional(std::floor(main.back()) + 1) : std::nullopt,
          absl::StrCat("Sellers are too few for the first ", FormatSeconds(long_trip),
                       ", until trips have had time to end, and after the last start there are ",
                       "only sellers. --from and --to keep the part between.")};
}

}  // namespace matcher::internal
