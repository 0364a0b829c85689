#include "exports/rows/audit.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"
#include "matcher/log/main_stretch.h"

namespace matcher::internal {
namespace {

// Warns of rows that lack what others have.
void WarnOfGaps(MarketLog& log, absl::string_view message, bool (*lacks)(const LogRow&)) {
  if (!std::all_of(log.rows.begin(), log.rows.end(), lacks)) WarnOf(log, message, lacks);
}

void WarnOfFarTimes(MarketLog& log) {
  const Stretch main = MainStretchOf(log);
  WarnOf(log,
         "the arrival is days away from the rest, so it is replayed but counts towards no arrival "
         "rate; --from and --to keep a window",
         [&](const LogRow& row) { return !main.Holds(row.arrival_time); });
}

void WarnOfMissingStays(MarketLog& log) {
  BySide<bool> shown;
  BySide<bool> given;
  for (const LogRow& row : log.rows) {
    shown[row.agent.side] |= row.stay != kNever;
    given[row.agent.side] |= row.stay != kNever && !row.outcome;
  }
  if (!shown.buyer && !shown.seller) return;
  const auto unseen = [&](const LogRow& row) {
    return row.stay == kNever && !row.agent.ttl && shown[row.agent.side];
  };
  WarnOf(log, "there is no departure, so its patience is drawn from its side's",
         [&](const LogRow& row) { return unseen(row) && !given[row.agent.side]; });
  WarnOf(log,
         "there is no patience, so the agent never abandons in a replay; calibrate draws one from "
         "its side's",
         [&](const LogRow& row) { return unseen(row) && given[row.agent.side]; });
  WarnOf(log,
         "there is no patience or departure on this side, so the agent never abandons unless "
         "--patience says so",
         [&](const LogRow& row) { return !shown[row.agent.side]; });
}

void WarnOfMissingEnds(MarketLog& log) {
  if (std::ranges::none_of(log.rows,
                           [](const LogRow& row) { return row.end_location.has_value(); }))
    return;
  WarnOf(log, "the job has no end position, so its seller comes back where it was",
         [](const LogRow& row) { return row.agent.side == Side::kBuyer && !row.end_location; });
}

bool StillWaits(const LogRow& row, double time) {
  return time - row.arrival_time < std::min(row.stay, row.agent.ttl.value_or(kNever));
}

void WarnOfEarlyReturns(MarketLog& log) {
  absl::flat_hash_map<absl::string_view, const LogRow*> last_visits;
  last_visits.reserve(log.rows.size());
  WarnOf(log,
         "the id arrives again before its earlier stay is over, which ends that stay; if a row is "
         "an event, pass --rows events",
         [&](const LogRow& row) {
           const LogRow* last = std::exchange(last_visits[row.agent.id], &row);
           return last != nullptr && StillWaits(*last, row.arrival_time);
         });
}

}  // namespace

void WarnOf(MarketLog& log, absl::string_view message,
            absl::FunctionRef<bool(const LogRow&)> is_odd) {
  const LogRow* first = nullptr;
  size_t count = 0;
  for (const LogRow& row : log.rows) {
    if (is_odd(row) && count++ == 0) first = &row;
  }
  if (first != nullptr) log.warnings.push_back(RowsWarning(log.Place(*first), count, message));
}

void SeparateSharedIds(MarketLog& log) {
  absl::flat_hash_map<absl::string_view, const LogRow*> last_visits;
  last_visits.reserve(log.rows.size());
  absl::flat_hash_set<std::string> shared;
  bool at_once = false;
  for (const LogRow& row : log.rows) {
    const LogRow* last = std::exchange(last_visits[row.agent.id], &row);
    if (last == nullptr || last->agent.side == row.agent.side) continue;
    shared.insert(row.agent.id);
    at_once = at_once || StillWaits(*last, row.arrival_time);
  }
  if (!at_once) return;
  WarnOf(log, "both sides use the id, so it was renamed buyer:ID or seller:ID",
         [&](const LogRow& row) { return shared.contains(row.agent.id); });
  const auto rename = [&](std::string& id, Side side) {
    if (shared.contains(id)) id.insert(0, side == Side::kBuyer ? "buyer:" : "seller:");
  };
  for (LogRow& row : log.rows) {
    rename(row.agent.id, row.agent.side);
    for (std::string& id : row.agent.excludes) rename(id, Opposite(row.agent.side));
  }
  for (LogChange& change : log.changes) {
    const Side other = Opposite(log.rows[change.row].agent.side);
    for (Score& score : change.update.scores) rename(score.agent_id, other);
    if (!change.update.excludes) continue;
    for (std::string& id : *change.update.excludes) rename(id, other);
  }
}

void WarnOfOddRows(MarketLog& log) {
  WarnOfMissingStays(log);
  WarnOf(log,
         "the departure has no outcome, so it counts as giving up unless --patience says otherwise",
         [](const LogRow& row) { return row.outcome == Outcome::kUnknown; });
  WarnOfGaps(log, "there is no position", [](const LogRow& row) { return !row.agent.location; });
  WarnOfGaps(log, "there are no features",
             [](const LogRow& row) { return row.agent.features.empty(); });
  WarnOf(log, "the position is 0,0, which exports write for an unknown one, but was taken as it is",
         [](const LogRow& row) { return row.agent.location == Location{}; });
  WarnOfMissingEnds(log);
  WarnOfFarTimes(log);
  if (log.recorded_until) return;
  WarnOfEarlyReturns(log);
}

absl::Status CheckNotDayNumbers(const MarketLog& log) {
  // As day numbers, 35000 to 60000 are the years 1995 to 2064. As seconds, such a log would span
  // only minutes with sub-millisecond precision, which is unlikely.
  const double first = log.rows.front().arrival_time;
  const double last = log.rows.back().arrival_time;
  if (first < 35000 || last > 60000 || last - first > 366) return absl::OkStatus();
  for (const LogRow& row : log.rows) {
    if (std::abs(std::remainder(row.arrival_time * 1e3, 1)) < 1e-4) continue;
    return Invalid(log.Place(row), ": the time ", row.arrival_time,
                   " may be seconds or a spreadsheet's day number; pass --time-unit s, or ",
                   "--time-unit d,s for times in days and durations in seconds");
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
