#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"
#include "matcher/engine/id_table.h"
#include "matcher/pool/chunked_vector.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Owns the waiters, and finds one by its token or its id. A waiter never moves.
class Roster {
 public:
  static constexpr size_t kPrefetchedIds = 32;

  // The latest visit of `id`.
  Waiter* Find(absl::string_view id) const;
  Waiter* Find(uint64_t token) const;
  // Quick for a token above all others.
  bool Has(uint64_t token) const;

  // Loads what it takes to find or add the first kPrefetchedIds of `count` ids, all at once.
  void PrefetchIds(size_t count, absl::FunctionRef<std::string_view(size_t)> id_at) const;

  // Takes over the id from an earlier visit and marks that one, unless `id_came_back` says that
  // this is itself such a visit.
  Waiter& Add(OpenVisit visit, uint64_t token, bool id_came_back = false);
  // Destroys `waiter` and its scores.
  void Erase(Waiter& waiter);

  // Passes `visit` the waiters with tokens above `token`, oldest first, while it returns true.
  template <typename Visitor>
  void ForEachAfter(uint64_t token, Visitor visit) const {
    for (auto it = by_token_.upper_bound(TokenKey(token)); it != by_token_.end(); ++it) {
      if (!visit(At(it->second))) return;
    }
  }

 private:
  static constexpr size_t kBlock = 32;
  using Place = uint32_t;
  // In halves, so that with a place it needs no padding.
  using Token = std::pair<uint32_t, uint32_t>;

  static Token TokenKey(uint64_t token) { return {token >> 32, static_cast<uint32_t>(token)}; }
  Waiter& At(Place place) const { return (*blocks_[place / kBlock])[place % kBlock]; }
  Place TakePlace();
  Place PlaceOf(std::string_view id, uint32_t hash) const;

  // Blocks and narrow places save 30 bytes an agent over one allocation and two pointers each.
  ChunkedVector<std::unique_ptr<std::array<Waiter, kBlock>>> blocks_;
  ChunkedVector<Place> free_;
  absl::btree_map<Token, Place> by_token_;
  IdTable by_id_;
};

}  // namespace matcher::internal
