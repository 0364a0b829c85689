#include "exports/rows/fitness.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <variant>

#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/columns/schema.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/utility/built_in.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

size_t UsualDimensions(const MarketLog& log) {
  std::map<size_t, size_t> counts = {{0, 0}};
  size_t usual = 0;
  for (const LogRow& row : log.rows) {
    const size_t size = row.agent.features.size();
    if (size != 0 && ++counts[size] > counts[usual]) usual = size;
  }
  return usual;
}

// Fails if no row has the location or the features that are needed.
absl::Status CheckSomeFit(const MarketConfig& config, const Needs& needs, const MarketLog& log,
                          const std::vector<std::string>& unused_columns) {
  const auto placed = [](const LogRow& row) { return row.agent.location.has_value(); };
  const bool no_features = needs.features && UsualDimensions(log) == 0;
  if (!no_features && (!needs.location || std::ranges::any_of(log.rows, placed)))
    return absl::OkStatus();
  const std::string place = log.Place(log.rows.front());
  if (!no_features && HasFlatNames(unused_columns))
    return Invalid(place, ": x and y need their unit; pass --xy-unit with m, km, mi or ft");
  const auto* surplus = std::get_if<SurplusUtility>(&config.utility);
  const bool measures = surplus != nullptr && MeasuresDistance(*surplus);
  if (measures &&
      surplus->distance == (no_features ? DistanceKind::kFeatures : DistanceKind::kLocation)) {
    return Invalid(place, ": no row has ", no_features ? "features" : "a location",
                   ", which the config's utility.surplus.distance asks for");
  }
  if (no_features) {
    return Invalid(place, ": no row has features, which ",
                   std::holds_alternative<DotUtility>(config.utility) ? "the dot utility"
                                                                      : "a formula's `dot`",
                   " needs; name yours with --columns features=NAME, or f0=NAME,f1=NAME");
  }
  if (measures && UsualDimensions(log) == 0) {
    return Invalid(place, ": no row has a location or features, and a distance needs one of them; ",
                   "name yours with --columns lat=NAME,lon=NAME, or use --utility surplus:0");
  }
  return Invalid(place,
                 ": no row has a location, which a formula's `distance` needs; name yours with "
                 "--columns lat=NAME,lon=NAME");
}

std::string FeatureFault(size_t count, size_t dimensions) {
  if (dimensions == 0 || count == dimensions) return "";
  return absl::StrCat("the row has ", Count(count, "feature"), ", and this market needs ",
                      dimensions);
}

std::string AttributeFault(const std::map<std::string, double>& attributes, Side side,
                           const Needs& needs, const std::vector<std::string>& unused_columns) {
  for (const std::string& name : needs.required_attributes[side]) {
    if (attributes.contains(name)) continue;
    std::vector<std::string> known = {"value", "waited", "ready_in", "class", "tags"};
    known.insert(known.end(), unused_columns.begin(), unused_columns.end());
    return absl::StrCat("the attribute ", Quote(name),
                        " is missing, and a formula reads it of all ", Plural(side),
                        " without has(); it comes from a column attribute.", name, " or ", name,
                        ", or from --columns attribute.", name, "=NAME; the nearest other name is ",
                        Quote(Nearest(name, known)));
  }
  return "";
}

}  // namespace

bool HasFlatNames(const std::vector<std::string>& columns) {
  return std::ranges::all_of(std::array{Field::kX, Field::kY}, [&](Field field) {
    return std::ranges::any_of(columns, [&](const std::string& name) {
      return ColumnOfName(name).value_or(Column{}).field == field;
    });
  });
}

absl::StatusOr<std::vector<bool>> FindUnfitRows(const MarketConfig& config,
                                                const std::vector<std::string>& unused_columns,
                                                bool skip, MarketLog& log) {
  MarketConfig settled = config;
  SettleDistance(log, settled.utility);
  const Needs needs = NeedsOf(settled);
  RETURN_IF_ERROR(CheckSomeFit(config, needs, log, unused_columns));
  const auto* dot = std::get_if<DotUtility>(&config.utility);
  const size_t dimensions = dot != nullptr && dot->dimensions != 0 ? dot->dimensions
                            : needs.features                       ? UsualDimensions(log)
                                                                   : 0;
  std::string first_place;
  std::string first_fault;
  size_t count = 0;
  const auto is_unfit = [&](std::string fault, const LogRow& row, uint32_t line) {
    if (fault.empty()) return false;
    log.skipped_lines.push_back(line);
    if (count++ == 0) {
      first_place = LinePlace(log.files[row.agent.side], line);
      first_fault = std::move(fault);
    }
    return true;
  };

  std::vector<bool> unfit;
  for (const LogRow& row : log.rows) {
    const Agent& agent = row.agent;
    std::string fault = FeatureFault(agent.features.size(), dimensions);
    if (fault.empty()) fault = AttributeFault(agent.attributes, agent.side, needs, unused_columns);
    if (needs.location && !agent.location)
      fault = "the location is missing, and this market measures distance between locations";
    unfit.push_back(is_unfit(std::move(fault), row, row.line));
  }
  std::erase_if(log.changes, [&](const LogChange& change) {
    const AgentUpdate& update = change.update;
    const LogRow& row = log.rows[change.row];
    std::string fault = update.features ? FeatureFault(update.features->size(), dimensions) : "";
    if (fault.empty() && update.attributes)
      fault = AttributeFault(*update.attributes, row.agent.side, needs, unused_columns);
    return is_unfit(std::move(fault), row, change.line);
  });
  if (count == 0) return unfit;
  if (std::ranges::count(unfit, false) == 0)
    return Invalid(first_place, ": ", first_fault, ". No row can be read");
  if (!skip)
    return Invalid(first_place, ": ", first_fault, ". --skip-bad-rows goes on without bad rows");
  log.warnings.push_back(RowsWarning(first_place, count, first_fault + ", so it was skipped"));
  return unfit;
}

}  // namespace matcher::internal
