// Wrappers for Abseil's hash tables that stay safe to destroy after an allocation fails.
#pragma once

#include <new>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"

namespace matcher {

// An Abseil table that throws while growing cannot be safely destroyed. This wrapper then leaks the
// old storage and becomes empty. Insert only through the methods below.
template <typename Table>
class UnwindableTable : public Table {
 public:
  using Table::Table;

  void reserve(size_t count) {
    Grow([&] { Table::reserve(count); });
  }
  auto insert(const typename Table::value_type& value) {
    return Grow([&] { return Table::insert(value); });
  }
  template <typename... Arguments>
  auto emplace(Arguments&&... arguments) {
    return Grow([&] { return Table::emplace(std::forward<Arguments>(arguments)...); });
  }
  auto& operator[](const typename Table::key_type& key) {
    return *Grow([&] { return &Table::operator[](key); });
  }

 private:
  template <typename Change>
  auto Grow(Change change) {
    try {
      return change();
    } catch (...) {
      new (static_cast<Table*>(this)) Table();
      throw;
    }
  }
};

template <typename Key, typename Value>
using HashMap = UnwindableTable<absl::flat_hash_map<Key, Value>>;
template <typename Key, typename... Functions>
using HashSet = UnwindableTable<absl::flat_hash_set<Key, Functions...>>;

}  // namespace matcher
