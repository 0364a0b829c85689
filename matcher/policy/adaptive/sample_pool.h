#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/policy/adaptive/problem.h"
#include "matcher/pool/class_table.h"
#include "matcher/pool/pool.h"

namespace matcher::internal {

// A waiter for `visit`, with its classes in `classes`. It has no visit if that table is full.
Waiter StandInFor(const OpenVisit& visit, uint64_t token, ClassTable& classes);

// Stand-ins for some agents of one side, in an index of their own. It has its own class bits, so
// it needs nothing from the market and can be used on any thread.
//
// Samples are played at other times than their own, so each is given the `active_time` at which it
// takes part here, and all its other times move with that.
class SamplePool {
 public:
  // For stand-ins numbered from 0 to `size` - 1.
  SamplePool(const NewIndexFunction& new_index, size_t size)
      : stand_ins_(size), pool_(new_index()) {}

  void Add(uint32_t number, const OpenVisit& visit, double active_time, double price);
  // Both do nothing for a stand-in that Add skipped because the class table was full.
  void Remove(uint32_t number);
  void RaisePrice(uint32_t number, double raise);

  // The best mates of `visit`, best first. The result is valid until `shortlist` is used again.
  const std::vector<Mate>& Search(const OpenVisit& visit, double active_time,
                                  const Shortlist::Rules& rules, Shortlist& shortlist) const;

  static uint32_t NumberOf(const Mate& mate) { return static_cast<uint32_t>(mate.waiter->token); }

 private:
  OpenVisit MovedTo(double active_time, const OpenVisit& visit) const;

  std::vector<Waiter> stand_ins_;
  ClassTable classes_;
  Pool pool_;
};

}  // namespace matcher::internal
