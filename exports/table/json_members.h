#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "exports/table/table.h"

namespace matcher::internal {

struct JsonMember {
  std::string path;  // "fare", "pickup.lat" or "stops.0.lat".
  std::string text;  // Empty for null. A number keeps its digits, so a long id loses none.
  CellKind kind = CellKind::kJsonString;
  bool nested = false;
  bool has_gap = false;  // It is an array with both numbers and nulls.
};

// The values of one JSON object, at every depth. Of an array, only the first few items have paths
// of their own. Bytes that are not UTF-8 stay so in paths and texts. The error says what is wrong
// with the line, and is OUT_OF_RANGE if the line may be the start of an object.
absl::Status ParseJsonMembers(absl::string_view line, std::vector<JsonMember>& members);

}  // namespace matcher::internal
