#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Owns the waiters, and finds one by its token or its id.
class Roster {
 public:
  // Tokens in order, so oldest first.
  using ByToken = absl::btree_map<uint64_t, std::unique_ptr<Waiter>>;

  // The latest visit of `id`.
  Waiter* Find(absl::string_view id) const {
    const std::string_view text(id.data(), id.size());
    const size_t hash = absl::HashOf(text);
    for (auto it = by_id_.lower_bound(hash); it != by_id_.end() && it->first == hash; ++it) {
      if (it->second->visit.id() == text) return it->second;
    }
    return nullptr;
  }

  Waiter* Find(uint64_t token) const {
    const auto found = by_token_.find(token);
    return found == by_token_.end() ? nullptr : found->second.get();
  }

  // Takes over the id from an earlier visit and marks that one, unless `id_came_back` says that
  // this is itself such a visit.
  Waiter& Add(PackedVisit visit, uint64_t token, bool id_came_back = false) {
    auto owned = std::make_unique<Waiter>(Waiter{.visit = std::move(visit), .token = token});
    Waiter& waiter = *by_token_.emplace_hint(by_token_.end(), token, std::move(owned))->second;
    waiter.id_came_back = id_came_back;
    if (id_came_back) return waiter;
    const size_t hash = absl::HashOf(waiter.visit.id());
    auto it = by_id_.lower_bound(hash);
    for (; it != by_id_.end() && it->first == hash; ++it) {
      if (it->second->visit.id() != waiter.visit.id()) continue;
      std::exchange(it->second, &waiter)->id_came_back = true;
      return waiter;
    }
    by_id_.emplace_hint(it, hash, &waiter);
    return waiter;
  }

  // Destroys `waiter` and its scores.
  void Erase(Waiter& waiter) {
    if (waiter.scores != nullptr) {
      for (const auto& [other, utility] : *waiter.scores) other->scores->erase(&waiter);
    }
    if (!waiter.id_came_back) {
      auto it = by_id_.lower_bound(absl::HashOf(waiter.visit.id()));
      while (it->second != &waiter) ++it;
      by_id_.erase(it);
    }
    by_token_.erase(uint64_t{waiter.token});
  }

  const ByToken& by_token() const { return by_token_; }

 private:
  ByToken by_token_;
  // By the id's hash. A tree, because a hash table would stop the market to rehash.
  absl::btree_multimap<size_t, Waiter*> by_id_;
};

}  // namespace matcher::internal
