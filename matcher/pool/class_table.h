#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "matcher/base/errors.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Gives each class name one bit, for as long as some agent has or accepts that class.
class ClassTable {
 public:
  absl::Status CheckRoomFor(const Agent& agent) const {
    if (HasRoomForAnyOf(agent)) return absl::OkStatus();
    absl::flat_hash_set<absl::string_view> all(agent.accepts.begin(), agent.accepts.end());
    all.insert(agent.agent_class);
    for (const Entry& entry : entries_) all.insert(entry.name);
    all.erase("");
    if (all.size() <= kMaxClasses) return absl::OkStatus();
    return Invalid("agent.agent_class and agent.accepts would bring the market to ", all.size(),
                   " classes; the limit is ", kMaxClasses);
  }
  // Even if all of its names are new.
  bool HasRoomForAnyOf(const Agent& agent) const {
    return entries_.size() + !agent.agent_class.empty() + agent.accepts.size() <= kMaxClasses;
  }

  // Requires CheckRoomFor.
  ClassBits Register(const Agent& agent) {
    ClassBits bits;
    if (!agent.agent_class.empty()) bits.own = Reserve(agent.agent_class);
    for (const std::string& name : agent.accepts) bits.accepts |= Reserve(name);
    for (uint64_t rest = bits.own | bits.accepts; rest != 0; rest &= rest - 1)
      ++entries_[std::countr_zero(rest)].holders;
    return bits;
  }

  void Release(ClassBits bits) {
    for (uint64_t rest = bits.own | bits.accepts; rest != 0; rest &= rest - 1) {
      if (Entry& entry = entries_[std::countr_zero(rest)]; --entry.holders == 0) entry.name.clear();
    }
  }

  // For a search among the agents that are registered. Unset if it accepts none of their classes.
  std::optional<ClassBits> Find(const Agent& agent) const {
    const auto bit = [&](const std::string& name) {
      const size_t place = PlaceOf(name);
      return !name.empty() && place < entries_.size() ? uint64_t{1} << place : 0;
    };
    ClassBits bits{.own = bit(agent.agent_class)};
    for (const std::string& name : agent.accepts) bits.accepts |= bit(name);
    return bits.accepts != 0 || agent.accepts.empty() ? std::optional(bits) : std::nullopt;
  }

  std::vector<std::string> SortedNames() const {
    std::vector<std::string> names;
    for (const Entry& entry : entries_) {
      if (entry.holders > 0) names.push_back(entry.name);
    }
    std::sort(names.begin(), names.end());
    return names;
  }

 private:
  struct Entry {
    std::string name;  // Empty if its bit is free.
    uint64_t holders = 0;
  };

  size_t PlaceOf(const std::string& name) const {
    return std::ranges::find(entries_, name, &Entry::name) - entries_.begin();
  }

  uint64_t Reserve(const std::string& name) {
    size_t place = PlaceOf(name);
    if (place == entries_.size()) {
      place = PlaceOf("");
      (place < entries_.size() ? entries_[place] : entries_.emplace_back()).name = name;
    }
    return uint64_t{1} << place;
  }

  std::vector<Entry> entries_;
};

}  // namespace matcher::internal
