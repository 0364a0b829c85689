// Remembers values for a while. It never forgets early: its owner watches bytes() and refuses work.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "matcher/base/hash_tables.h"
#include "server/storage/format/expiring_queue.h"

namespace matcher::server {

class ExpiringMap {
 public:
  ExpiringMap() = default;
  // Find does not see these entries until Reindex is called.
  explicit ExpiringMap(ExpiringQueue entries) : entries_(std::move(entries)) {}

  // Hides an older entry with the same key and token. Times must not decrease.
  void Put(const ExpiringQueue::Draft& draft);
  // Like Put, and faster for many entries, but Find does not see them until Reindex is called.
  void Append(const ExpiringQueue::Draft& draft) { entries_.Add(draft); }
  void Reindex();
  void UseSmallBlocks(bool small) { entries_.UseSmallBlocks(small); }

  // Token 0 finds the key's entry with the highest token. The pointer is valid until that expires.
  const ExpiringQueue::Entry* Find(std::string_view key, uint64_t token = 0) const;
  // Prefetches the memory that Find will read for `key`.
  void Prefetch(std::string_view key) const;

  // Forgets the entries made at or before `wall_time`. It frees at most `most` of them, and leaves
  // the others to later calls.
  void Expire(double wall_time, size_t most = SIZE_MAX);
  bool holds_expired() const {
    return !entries_.empty() && entries_.begin()->wall_time() <= expired_time_;
  }

  const ExpiringQueue& entries() const { return entries_; }
  // About what it takes in memory.
  size_t bytes() const {
    return entries_.bytes() + (key_count_ + lower_.size()) * sizeof(Slot) * 3 / 2;
  }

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
    // Mutable so that a table can replace the entry with another that has the same key.
    mutable const ExpiringQueue::Entry* entry;
  };
  struct ByKey {
    using is_transparent = void;

    size_t operator()(const auto& item) const { return item.hash; }
    bool operator()(const auto& a, const auto& b) const {
      return a.hash == b.hash && a.key() == b.key();
    }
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
  using Table = HashSet<Slot, ByKey, ByKey>;

  static Slot SlotOf(const ExpiringQueue::Entry& entry);
  size_t TableFor(size_t hash) const;
  void Index(Slot slot) const;
  void IndexPending() const;
  void Unindex(Slot slot);

  ExpiringQueue entries_;
  // Each key's entry with the highest token. A large map has many tables, so that a rehash stops
  // the market only briefly.
  mutable std::vector<Table> tables_{1};
  mutable size_t key_count_ = 0;
  mutable absl::btree_set<Slot, Order> lower_;  // The keys' other entries.
  // The newest entries are indexed together, so that their cache misses overlap. Find does it
  // first, and so even two calls of that must not overlap.
  mutable std::array<Slot, 16> pending_;
  mutable size_t pending_count_ = 0;
  double expired_time_ = -std::numeric_limits<double>::infinity();
};

}  // namespace matcher::server
