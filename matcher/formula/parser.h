// Reads a formula, which is a subset of the Common Expression Language. docs/formulas.md has the
// names.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/formula/graph.h"

namespace matcher::formula {

inline constexpr size_t kMaxFormulaBytes = 4096;
inline constexpr size_t kMaxFormulaDepth = 64;

// What formulas read.
struct Inputs {
  BySide<bool> value;
  BySide<std::set<std::string>> attributes;
  BySide<std::set<std::string>>
      required_attributes;  // Those that some formula reads without `has`.
  bool distance = false;
  bool dot = false;
  bool score = false;
  bool requires_score = false;
  bool time = false;  // A result may change although no agent does.
};

enum class Type : uint8_t { kNumber, kCondition };

// The nodes of `travel_time` and `start_in`.
struct Trip {
  NodeId travel_time = 0;
  NodeId start_in = 0;
};

// Adds the formula to `graph`, and what it reads to `inputs`. Without `trip`, it may read neither
// of those names. An error gives the column, and shows the place with a caret.
absl::StatusOr<NodeId> Parse(absl::string_view text, Type type, std::optional<Trip> trip,
                             Graph& graph, Inputs& inputs);

}  // namespace matcher::formula
