#pragma once

#include <set>
#include <string>

#include "matcher/agent.h"

namespace matcher::internal {

// What a config's utility and formulas read of agents and pairs.
struct Needs {
  BySide<bool> value;
  bool location = false;
  bool features = false;
  bool scores = false;
  bool requires_scores = false;  // A pair without one is incompatible.
  bool time = false;             // A pair's worth may change while both wait.
  BySide<std::set<std::string>> attributes;
  BySide<std::set<std::string>> required_attributes;
};

}  // namespace matcher::internal
