#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_set.h"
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
    const auto found = by_id_.find(id);
    return found == by_id_.end() ? nullptr : *found;
  }

  Waiter* Find(uint64_t token) const {
    const auto found = by_token_.find(token);
    return found == by_token_.end() ? nullptr : found->second.get();
  }

  // Takes over the id from an earlier visit and marks that one, unless `id_came_back` says that
  // this is itself such a visit.
  Waiter& Add(VisitPtr visit, bool id_came_back = false) {
    const uint64_t token = visit->token;
    auto owned = std::make_unique<Waiter>(Waiter{.visit = std::move(visit), .token = token});
    Waiter& waiter = *by_token_.emplace_hint(by_token_.end(), token, std::move(owned))->second;
    waiter.id_came_back = id_came_back;
    if (id_came_back) return waiter;
    if (const auto [earlier, added] = by_id_.insert(&waiter); !added) {
      (*earlier)->id_came_back = true;
      by_id_.erase(earlier);
      by_id_.insert(&waiter);
    }
    return waiter;
  }

  // Destroys `waiter` and its scores.
  void Erase(Waiter& waiter) {
    if (waiter.scores != nullptr) {
      for (const auto& [other, utility] : *waiter.scores) other->scores->erase(&waiter);
    }
    if (!waiter.id_came_back) by_id_.erase(&waiter);
    by_token_.erase(uint64_t{waiter.token});
  }

  const ByToken& by_token() const { return by_token_; }

 private:
  static absl::string_view IdOf(absl::string_view id) { return id; }
  static absl::string_view IdOf(const Waiter* waiter) { return waiter->agent().id; }

  struct IdHash {
    using is_transparent = void;
    size_t operator()(const auto& key) const { return absl::HashOf(IdOf(key)); }
  };
  struct SameId {
    using is_transparent = void;
    bool operator()(const auto& a, const auto& b) const { return IdOf(a) == IdOf(b); }
  };

  ByToken by_token_;
  absl::flat_hash_set<Waiter*, IdHash, SameId> by_id_;
};

}  // namespace matcher::internal
