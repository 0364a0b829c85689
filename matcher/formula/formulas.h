// All the formulas of one config, compiled together.
#pragma once

#include <optional>
#include <variant>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/formula/graph.h"
#include "matcher/formula/parser.h"

namespace matcher::formula {

inline bool HasFormulas(const MarketConfig& config) {
  return std::holds_alternative<FormulaUtility>(config.utility) || !config.allow.empty() ||
         !config.priority.empty() || !config.travel_time.empty();
}

struct Formulas {
  // An error starts with the name of the config's field.
  static absl::StatusOr<Formulas> Compile(const MarketConfig& config);

  Graph graph;
  Inputs inputs;  // Only those that the texts name.
  // The config's own utility, or a built-in one that its formula spells. Unset for other formulas.
  std::optional<Utility> base;
  NodeId utility = 0;
  std::optional<NodeId> priority;
  std::optional<NodeId> allow;
  // These two are set together. A pair is on time if it can start by both latest start times.
  std::optional<NodeId> travel_time;
  std::optional<NodeId> on_time;
  // Whether the pair passes `allow`, is on time, and is within a surplus's max_distance.
  NodeId compatible = 0;
};

}  // namespace matcher::formula
