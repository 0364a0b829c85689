#include "matcher/log/rows/audit.h"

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
#include "matcher/base/errors.h"
#include "matcher/log/cell/number.h"
#include "matcher/log/text/notes.h"

namespace matcher::internal {
namespace {

// Calls `is_odd` once for each row, in order.
void WarnOf(MarketLog& log, absl::string_view message,
            absl::FunctionRef<bool(const LogRow&)> is_odd) {
  const LogRow* first = nullptr;
  size_t count = 0;
  for (const LogRow& row : log.rows) {
    if (is_odd(row) && count++ == 0) first = &row;
  }
  if (first != nullptr) log.warnings.push_back(RowsWarning(log.Place(*first), count, message));
}

// Warns of rows that lack what others have.
void WarnOfGaps(MarketLog& log, absl::string_view message, bool (*lacks)(const LogRow&)) {
  if (!std::all_of(log.rows.begin(), log.rows.end(), lacks)) WarnOf(log, message, lacks);
}

void WarnOfFarTimes(MarketLog& log) {
  std::vector<double> times;
  for (const LogRow& row : log.rows) times.push_back(row.arrival_time);
  const std::span<const double> main = MainStretch(times);
  WarnOf(log,
         "the arrival is days away from the rest, which lowers every arrival rate; --from and --to "
         "keep a window",
         [&](const LogRow& row) {
           return row.arrival_time < main.front() || row.arrival_time > main.back();
         });
}

bool StillWaits(const LogRow& row, double time) {
  return time - row.arrival_time < std::min(row.stay, row.agent.ttl.value_or(kNever));
}

void WarnOfRepeats(MarketLog& log) {
  absl::flat_hash_map<absl::string_view, const LogRow*> at_this_instant;
  double instant = -kNever;
  WarnOf(log,
         "the row repeats an earlier one whole, and counts as one more arrival; remove it if the "
         "export doubled it",
         [&](const LogRow& row) {
           if (std::exchange(instant, row.arrival_time) != row.arrival_time)
             at_this_instant.clear();
           const LogRow* last = std::exchange(at_this_instant[row.agent.id], &row);
           return last != nullptr && last->agent == row.agent && last->stay == row.stay &&
                  last->outcome == row.outcome;
         });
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

std::span<const double> MainStretch(std::span<const double> times) {
  // Looks outwards from the middle half for a gap that dwarfs that half.
  size_t low = times.size() / 4;
  size_t high = times.size() - 1 - low;
  const double far = std::max(kSecondsPerDay, 4 * (times[high] - times[low]));
  while (low > 0 && times[low] - times[low - 1] <= far) --low;
  while (high + 1 < times.size() && times[high + 1] - times[high] <= far) ++high;
  return times.subspan(low, high + 1 - low);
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
  WarnOfGaps(
      log,
      "there is no patience or departure, so the agent never abandons unless --patience says so",
      [](const LogRow& row) { return row.stay == kNever; });
  WarnOf(log,
         "the departure has no outcome, so it counts as giving up unless --patience says otherwise",
         [](const LogRow& row) { return row.outcome == Outcome::kUnknown; });
  WarnOfGaps(log, "there is no position", [](const LogRow& row) { return !row.agent.location; });
  WarnOfGaps(log, "there are no features",
             [](const LogRow& row) { return row.agent.features.empty(); });
  WarnOf(log, "the position is 0,0, which exports write for an unknown one",
         [](const LogRow& row) { return row.agent.location == Location{}; });
  WarnOfFarTimes(log);
  if (log.recorded_until) return;
  WarnOfRepeats(log);
  WarnOfEarlyReturns(log);
}

absl::Status CheckNotDayNumbers(const MarketLog& log) {
  // The years 1995 to 2064; as seconds, a few minutes timed more finely than milliseconds.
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
