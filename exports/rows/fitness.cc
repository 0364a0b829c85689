#include "exports/rows/fitness.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <variant>

#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

struct Needs {
  bool location = false;
  size_t dimensions = 0;
};

size_t UsualDimensions(const MarketLog& log) {
  std::map<size_t, size_t> counts = {{0, 0}};
  size_t usual = 0;
  for (const LogRow& row : log.rows) {
    const size_t size = row.agent.features.size();
    if (size != 0 && ++counts[size] > counts[usual]) usual = size;
  }
  return usual;
}

absl::StatusOr<Needs> NeedsOf(const Utility& utility, const MarketLog& log) {
  if (const auto* dot = std::get_if<DotUtility>(&utility)) {
    const size_t usual = UsualDimensions(log);
    if (usual != 0) return Needs{.dimensions = dot->dimensions != 0 ? dot->dimensions : usual};
    return Invalid(log.Place(log.rows.front()),
                   ": no row has features, which the dot utility needs; name yours with ",
                   "--columns features=NAME, or f0=NAME,f1=NAME");
  }
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  if (surplus == nullptr || (surplus->distance_cost == 0 && !surplus->max_distance)) return Needs{};
  Utility settled = utility;
  SettleDistance(log, settled);
  if (std::get<SurplusUtility>(settled).distance == DistanceKind::kFeatures) {
    if (const size_t usual = UsualDimensions(log); usual != 0) return Needs{.dimensions = usual};
  } else if (std::ranges::any_of(
                 log.rows, [](const LogRow& row) { return row.agent.location.has_value(); })) {
    return Needs{.location = true};
  }
  if (surplus->distance) {
    return Invalid(log.Place(log.rows.front()), ": no row has ",
                   surplus->distance == DistanceKind::kLocation ? "a location" : "features",
                   ", which the config's utility.surplus.distance asks for");
  }
  return Invalid(log.Place(log.rows.front()),
                 ": no row has a location or features, and a distance needs one of them; ",
                 "name yours with --columns lat=NAME,lon=NAME, or use --utility surplus:0");
}

std::string FeatureFault(size_t count, const Needs& needs) {
  if (needs.dimensions == 0 || count == needs.dimensions) return "";
  return absl::StrCat("the row has ", Count(count, "feature"), ", and this market needs ",
                      needs.dimensions);
}

}  // namespace

absl::StatusOr<std::vector<bool>> FindUnfitRows(const Utility& utility, bool skip, MarketLog& log) {
  ASSIGN_OR_RETURN(const Needs needs, NeedsOf(utility, log));
  std::string first_place;
  std::string first_fault;
  size_t count = 0;
  const auto is_unfit = [&](std::string fault, const LogRow& row, uint32_t line) {
    if (fault.empty()) return false;
    if (count++ == 0) {
      first_place = LinePlace(log.files[row.agent.side], line);
      first_fault = std::move(fault);
    }
    return true;
  };

  std::vector<bool> unfit;
  for (const LogRow& row : log.rows) {
    const Agent& agent = row.agent;
    std::string fault = FeatureFault(agent.features.size(), needs);
    if (needs.location && !agent.location)
      fault = "the location is missing, and this market measures distance between locations";
    unfit.push_back(is_unfit(std::move(fault), row, row.line));
  }
  std::erase_if(log.changes, [&](const LogChange& change) {
    const auto& features = change.update.features;
    return features &&
           is_unfit(FeatureFault(features->size(), needs), log.rows[change.row], change.line);
  });
  if (count == 0) return unfit;
  if (std::ranges::count(unfit, false) == 0)
    return Invalid(first_place, ": ", first_fault, ". No row can be read");
  if (!skip)
    return Invalid(first_place, ": ", first_fault, ". --skip-bad-rows goes on without bad rows");
  log.skipped_rows += count;
  log.warnings.push_back(RowsWarning(first_place, count, first_fault + ", so it was skipped"));
  return unfit;
}

}  // namespace matcher::internal
