#include "exports/rows/screen.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/rows/shape_reader.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

bool FitInAMarket(const std::vector<std::string>& tags) {
  return tags.size() <= kMaxTags &&
         std::ranges::all_of(tags, [](const auto& tag) { return tag.size() <= kMaxIdBytes; });
}

class Screen {
 public:
  Screen(const ReadOptions& options, MarketLog& log)
      : options_(options),
        needs_(options.config ? std::optional(NeedsOf(*options.config)) : std::nullopt),
        log_(log),
        unwanted_(log.rows.size()) {}

  absl::StatusOr<std::vector<bool>> Run() && {
    for (Side side : kSides) RETURN_IF_ERROR(SettleValues(side));
    RETURN_IF_ERROR(SettleTags());
    if (!log_.recorded_until) {  // A server has already accepted its own rows.
      LeaveOutRepeats();
      LeaveOutUnknownPlaces();
      RETURN_IF_ERROR(CheckVisitsApart());
    }
    if (std::ranges::count(unwanted_, false) == 0)
      return Invalid(log_.warnings.back(), " No row can be read");
    return std::move(unwanted_);
  }

 private:
  using Test = absl::FunctionRef<bool(const LogRow&)>;

  // Calls `test` once for each row that is still wanted, in order.
  std::vector<size_t> Find(Test test) const {
    std::vector<size_t> found;
    for (size_t row = 0; row < log_.rows.size(); ++row) {
      if (!unwanted_[row] && test(log_.rows[row])) found.push_back(row);
    }
    return found;
  }

  void Warn(const std::vector<size_t>& rows, absl::string_view message) {
    if (!rows.empty())
      log_.warnings.push_back(RowsWarning(log_.Place(log_.rows[rows[0]]), rows.size(), message));
  }

  void LeaveOut(const std::vector<size_t>& rows, absl::string_view message) {
    Warn(rows, message);
    for (size_t row : rows) unwanted_[row] = true;
  }

  absl::Status Refuse(const std::vector<size_t>& rows, absl::string_view fault,
                      absl::string_view remedy) {
    if (!rows.empty() && !options_.skip_bad_rows) {
      return Invalid(RowsWarning(log_.Place(log_.rows[rows[0]]), rows.size(), fault), " ", remedy,
                     ", and --skip-bad-rows goes on without bad rows");
    }
    for (size_t row : rows) log_.skipped_lines.push_back(log_.rows[row].line);
    LeaveOut(rows, absl::StrCat(fault, ", so it was skipped"));
    return absl::OkStatus();
  }

  absl::Status SettleValues(Side side) {
    size_t given = std::ranges::count_if(log_.changes, [&](const LogChange& change) {
      return change.update.value && log_.rows[change.row].agent.side == side;
    });
    std::vector<size_t> lacking;
    for (size_t row = 0; row < log_.rows.size(); ++row) {
      if (const Agent& agent = log_.rows[row].agent; agent.side == side)
        std::isnan(agent.value) ? lacking.push_back(row) : void(++given);
    }
    const bool stated = side == Side::kBuyer && options_.value;
    const double value = stated ? options_.value.value_or(0) : 0;
    for (size_t row : lacking) log_.rows[row].agent.value = value;
    if (needs_ && !needs_->value[side]) return absl::OkStatus();  // No pair's worth depends on it.
    if (given == 0) {
      if (log_.has_values && !options_.value)
        Warn(lacking, absl::StrCat(Plural(side), " have no value, so it was taken as 0"));
      return absl::OkStatus();
    }
    if (stated) {
      Warn(lacking, absl::StrCat("there is no value, so it was taken as ", ShortestText(value),
                                 ", as --value says"));
      return absl::OkStatus();
    }
    return Refuse(lacking,
                  absl::StrCat("the value is missing, and other ", Plural(side), " have one"),
                  side == Side::kBuyer ? "--value V stands in for it" : "Write 0 for no cost");
  }

  // A column that is merely called `tags` may hold any text, which is harmless until one is
  // required.
  absl::Status SettleTags() {
    bool required = false;
    std::string first;
    size_t count = 0;
    const auto settle = [&](std::vector<std::string>& tags, Side side, uint32_t line) {
      if (FitInAMarket(tags)) return;
      tags.clear();
      if (count++ == 0) first = LinePlace(log_.files[side], line);
    };
    for (LogRow& row : log_.rows) {
      required |= !row.agent.required_tags.empty();
      settle(row.agent.tags, row.agent.side, row.line);
    }
    for (LogChange& change : log_.changes) {
      AgentUpdate& update = change.update;
      required |= update.required_tags && !update.required_tags->empty();
      if (update.tags) settle(*update.tags, log_.rows[change.row].agent.side, change.line);
    }
    if (count == 0) return absl::OkStatus();
    if (required) {
      return Invalid(first, ": the tags are too many or too long; the limit is ", kMaxTags,
                     ", each of ", kMaxIdBytes, " bytes");
    }
    log_.warnings.push_back(RowsWarning(
        first, count, "the tags are too many or too long, and were left out, as none is required"));
    return absl::OkStatus();
  }

  void LeaveOutRepeats() {
    absl::flat_hash_map<std::pair<Side, absl::string_view>, const LogRow*> at_this_instant;
    double instant = -kNever;
    const auto repeats = [&](const LogRow& row) {
      if (std::exchange(instant, row.arrival_time) != row.arrival_time) at_this_instant.clear();
      const LogRow* last = std::exchange(at_this_instant[{row.agent.side, row.agent.id}], &row);
      return last != nullptr && last->agent == row.agent && last->stay == row.stay &&
             last->outcome == row.outcome && last->duration == row.duration;
    };
    LeaveOut(Find(repeats), "the row repeats an earlier one whole, and was left out");
  }

  bool MeasuresDistance() const {
    if (!needs_ || needs_->location) return true;
    return std::ranges::any_of(
        log_.rows, [](const LogRow& row) { return row.agent.max_distance.has_value(); });
  }

  // Whether 0,0 stands for an unknown position. It counts as a real one if another position lies
  // within 10 degrees of it or on an axis, as in synthetic logs, or if there is at most one other.
  bool OriginIsUnknown() const {
    constexpr double kNearDegrees = 10;
    size_t elsewhere = 0;
    for (const LogRow& row : log_.rows) {
      const Location place = row.agent.location.value_or(Location{});
      if (place == Location{}) continue;
      if (place.latitude == 0 || place.longitude == 0 ||
          std::hypot(place.latitude, place.longitude) < kNearDegrees)
        return false;
      ++elsewhere;
    }
    return elsewhere > 1;
  }

  void LeaveOutUnknownPlaces() {
    if (!MeasuresDistance() || !OriginIsUnknown()) return;
    constexpr absl::string_view kUnknown =
        "the position is 0,0, which exports write for an unknown one, so ";
    LeaveOut(Find([](const LogRow& row) { return row.agent.location == Location{}; }),
             absl::StrCat(kUnknown, "the row was left out"));
    BySide<Notes> notes;
    for (LogChange& change : log_.changes) {
      if (change.update.location != Location{}) continue;
      change.update.location.reset();
      notes[log_.rows[change.row].agent.side].Add(
          change.line, absl::StrCat(kUnknown, "the agent stays where it was"));
    }
    for (LogRow& row : log_.rows) {
      if (row.end_location == Location{}) row.end_location.reset();
    }
    for (Side side : kSides) notes[side].AppendTo(log_.warnings, log_.files[side]);
  }

  // Refuses overlapping visits of one id. A stated patience may run past the id's next arrival, but
  // an observed wait cannot.
  absl::Status CheckVisitsApart() {
    absl::flat_hash_map<std::pair<Side, absl::string_view>, double> ends;
    const auto overlaps = [&](const LogRow& row) {
      if (row.outcome.value_or(Outcome::kUnknown) >= Outcome::kWaiting) return false;
      const double end = row.arrival_time + row.stay;
      double& last_end = ends.try_emplace({row.agent.side, row.agent.id}, -kNever).first->second;
      if (std::min(last_end, end) > row.arrival_time + kClockSkew) return true;
      last_end = std::max(last_end, end);
      return false;
    };
    return Refuse(Find(overlaps), "the id arrives again before the departure of its earlier row",
                  "--columns id=#0 makes each row an agent of its own");
  }

  const ReadOptions& options_;
  const std::optional<Needs> needs_;
  MarketLog& log_;
  std::vector<bool> unwanted_;
};

}  // namespace

absl::StatusOr<std::vector<bool>> ScreenRows(const ReadOptions& options, MarketLog& log) {
  return Screen(options, log).Run();
}

}  // namespace matcher::internal
