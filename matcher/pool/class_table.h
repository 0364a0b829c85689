#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "matcher/base/errors.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Gives each class name that a market has seen one bit, for good.
class ClassTable {
 public:
  absl::Status CheckRoomFor(const Agent& agent) const {
    if (names_.size() + 1 + agent.accepts.size() <= kMaxClasses) return absl::OkStatus();
    absl::flat_hash_set<absl::string_view> all(names_.begin(), names_.end());
    all.insert(agent.accepts.begin(), agent.accepts.end());
    if (!agent.agent_class.empty()) all.insert(agent.agent_class);
    if (all.size() <= kMaxClasses) return absl::OkStatus();
    return Invalid("agent.agent_class and agent.accepts would bring the market to ", all.size(),
                   " classes; the limit is ", kMaxClasses);
  }

  // Requires CheckRoomFor.
  ClassBits Register(const Agent& agent) {
    ClassBits bits;
    if (!agent.agent_class.empty()) bits.own = Register(agent.agent_class);
    for (const std::string& name : agent.accepts) bits.accepts |= Register(name);
    return bits;
  }

  uint64_t Register(const std::string& name) {
    const size_t index = std::find(names_.begin(), names_.end(), name) - names_.begin();
    if (index == names_.size()) names_.push_back(name);
    return uint64_t{1} << index;
  }

  // For a search among the agents that are registered. Unset if it accepts none of their classes.
  std::optional<ClassBits> Find(const Agent& agent) const {
    const auto bit = [&](const std::string& name) {
      const size_t index = std::find(names_.begin(), names_.end(), name) - names_.begin();
      return index < names_.size() ? uint64_t{1} << index : 0;
    };
    ClassBits bits{.own = bit(agent.agent_class)};
    for (const std::string& name : agent.accepts) bits.accepts |= bit(name);
    return bits.accepts != 0 || agent.accepts.empty() ? std::optional(bits) : std::nullopt;
  }

  const std::vector<std::string>& names() const { return names_; }

 private:
  std::vector<std::string> names_;
};

}  // namespace matcher::internal
