#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "matcher/pool/pool.h"

namespace matcher::internal {

using Members = std::vector<Waiter*>;  // One side of a batch, oldest first.
using MakeEmptyIndex = std::function<std::unique_ptr<Index>()>;

struct BatchPair {
  BySide<Waiter*> waiters;
  double utility = 0;
};

// Every `groups`-th member, from the `group`-th.
inline Members Deal(const Members& members, size_t group, size_t groups) {
  Members hand;
  for (size_t i = group; i < members.size(); i += groups) hand.push_back(members[i]);
  return hand;
}

// A pool of copies of the members, since a waiter can be in only one pool. A copy's slot is its
// member's index.
class StandIns {
 public:
  // Without `prices`, all are 0.
  StandIns(const Members& members, const MakeEmptyIndex& make_index,
           std::span<const double> prices = {})
      : copies_(members.size()), pool_(make_index()) {
    for (size_t i = 0; i < members.size(); ++i) {
      copies_[i] = {.visit = members[i]->visit,
                    .token = members[i]->token,
                    .price = prices.empty() ? 0 : prices[i],
                    .classes = members[i]->classes,
                    .picky = members[i]->picky};
      pool_.Insert(copies_[i]);
    }
  }

  const Pool& pool() const { return pool_; }

 private:
  std::vector<Waiter> copies_;
  Pool pool_;
};

}  // namespace matcher::internal
