// Remembers values for a while. It never forgets early: its owner watches bytes() and refuses work.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <string_view>

#include "absl/container/btree_set.h"

namespace matcher::server {

class Memo {
 public:
  struct Entry {
    std::string key;
    uint64_t token = 0;
    std::string value;
    double wall_time = 0;
  };
  // Oldest first, and shared, so that a copy for a snapshot is cheap.
  using Entries = std::deque<std::shared_ptr<const Entry>>;

  // Hides an older entry with the same key and token. Times must not decrease.
  void Put(Entry entry);
  // As Put, and far quicker for many; but Find sees them only after Reindex.
  void Append(std::shared_ptr<const Entry> entry);
  void Reindex();

  // Token 0 finds the key's highest. The result lasts until the next change.
  const Entry* Find(std::string_view key, uint64_t token = 0) const;

  // Forgets the entries made at or before `wall_time`.
  void Expire(double wall_time);

  const Entries& entries() const { return entries_; }
  // About what it takes in memory.
  size_t bytes() const { return bytes_; }

 private:
  // Ordered by hash first, so that a search seldom leaves the tree's nodes.
  struct Slot {
    bool operator<(const Slot& other) const;

    size_t hash;
    std::string_view key;
    uint64_t token;
    const Entry* entry;
  };
  static Slot SlotOf(std::string_view key, uint64_t token, const Entry* entry);

  Entries entries_;
  // A tree, because a hash table would stop the market to rehash.
  absl::btree_set<Slot> index_;
  size_t bytes_ = 0;
};

}  // namespace matcher::server
