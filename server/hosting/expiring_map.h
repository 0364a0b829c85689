// Remembers values for a while. It never forgets early: its owner watches bytes() and refuses work.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "server/storage/format/expiring_queue.h"

namespace matcher::server {

class ExpiringMap {
 public:
  ExpiringMap() = default;
  // Find sees these only after Reindex.
  explicit ExpiringMap(ExpiringQueue entries) : entries_(std::move(entries)) {}

  // Hides an older entry with the same key and token. Times must not decrease.
  void Put(const ExpiringQueue::Draft& draft);
  // As Put, and far quicker for many; but Find sees them only after Reindex.
  void Append(const ExpiringQueue::Draft& draft) { entries_.Add(draft); }
  void Reindex();

  // Token 0 finds the key's highest. The result lasts until it expires.
  const ExpiringQueue::Entry* Find(std::string_view key, uint64_t token = 0) const;

  // Forgets the entries made at or before `wall_time`.
  void Expire(double wall_time);

  const ExpiringQueue& entries() const { return entries_; }
  // About what it takes in memory.
  size_t bytes() const { return entries_.bytes() + index_.size() * sizeof(Slot) * 3 / 2; }

 private:
  struct Wanted {
    std::string_view key() const { return text; }
    uint64_t token() const { return number; }

    size_t hash;
    std::string_view text;
    uint64_t number;
  };
  struct Slot {
    std::string_view key() const { return entry->key(); }
    uint64_t token() const { return entry->token(); }

    size_t hash;
    const ExpiringQueue::Entry* entry;
  };
  // By hash first, so that a search seldom leaves the tree's nodes.
  struct Order {
    using is_transparent = void;

    template <typename A, typename B>
    bool operator()(const A& a, const B& b) const {
      if (a.hash != b.hash) return a.hash < b.hash;
      if (const int order = a.key().compare(b.key()); order != 0) return order < 0;
      return a.token() > b.token();
    }
  };

  static Slot SlotOf(const ExpiringQueue::Entry& entry);

  ExpiringQueue entries_;
  // A tree, because a hash table would stop the market to rehash.
  absl::btree_set<Slot, Order> index_;
};

}  // namespace matcher::server
