#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "matcher/config.h"
#include "matcher/pool/shortlist.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Finds the best mates among one side's agents under one utility. Agents sit in dense slots.
class Index {
 public:
  virtual ~Index() = default;

  // Puts `waiter` in the slot after the last.
  virtual void Append(const Waiter& /*waiter*/) {}
  // Instead, fills a new index with all of them, which may be quicker.
  virtual void Build(const Slots& slots) {
    for (size_t slot = 0; slot < slots.size(); ++slot) Append(*slots[slot]);
  }
  // Moves the last agent into the waiter's slot.
  virtual void Remove(const Waiter& /*waiter*/, const Waiter& /*last*/) {}

  // Offers every agent that can reach the shortlist's bar. `slots` holds them by slot.
  virtual void Search(const Slots& slots, Shortlist& shortlist) const = 0;
  // The same for several seekers, which is quicker only if SharesPasses.
  virtual void SearchMany(const Slots& slots, std::span<Shortlist> shortlists) const {
    for (Shortlist& shortlist : shortlists) Search(slots, shortlist);
  }
  virtual bool SharesPasses() const { return false; }

  // Whether a pair's utility depends on nothing but the two agents' values, locations and features.
  virtual bool ReadsOnlyNumbers() const { return false; }

  // Whether it depends on how long they have waited.
  virtual bool ReadsTime() const { return false; }

  // Roughly the multiply-adds that a search spends on each agent; 0 if it does not scan.
  virtual size_t CostPerAgent() const = 0;
};

}  // namespace matcher::internal
