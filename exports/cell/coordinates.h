// Parses cells that hold several numbers: points and vectors.
#pragma once

#include <optional>
#include <vector>

#include "absl/strings/string_view.h"
#include "matcher/agent.h"

namespace matcher::internal {

// From WKT, "POINT (-73.98 40.76)"; from a GeoJSON point; from an array in GeoJSON's order,
// "[-73.98, 40.76]"; or from a pair as maps show it, "(40.76, -73.98)". The range is not checked.
std::optional<Location> ParsePoint(absl::string_view text);

// Whether the text is explicitly marked as a point, as in WKT and GeoJSON.
bool IsNamedPoint(absl::string_view text);

// Finite numbers with decimal points, between commas, semicolons, bars or spaces, in any brackets
// or none.
std::optional<std::vector<double>> ParseVector(absl::string_view text);

}  // namespace matcher::internal
