#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "matcher/pool/traits/trait_encoder.h"
#include "matcher/pool/traits/traits.h"

namespace matcher::internal {

// Stores the traits of a pool's agents by slot, so that an index which scans can test filters
// first. Append and Remove move slots as those of Index do.
class Sieve {
 public:
  static constexpr size_t kBlockSlots = 256;

  void Append(const Waiter& waiter) {
    const Traits traits = encoder_.Add(waiter);
    const size_t slot = size_++;
    if (columns().count == 0) return;
    if (blocks_.size() <= slot / kBlockSlots) blocks_.resize(slot / kBlockSlots + 1);
    blocks_[slot / kBlockSlots].Set(columns(), slot % kBlockSlots, traits);
  }

  void Remove(const Waiter& waiter) {
    encoder_.Remove(waiter);
    const size_t last = --size_;
    if (columns().count == 0) return;
    blocks_[waiter.slot / kBlockSlots].Copy(columns(), blocks_[last / kBlockSlots],
                                            last % kBlockSlots, waiter.slot % kBlockSlots);
    if (blocks_.size() > last / kBlockSlots + 2) blocks_.pop_back();
  }

  bool FindDemands(const Waiter& seeker, Demands& demands) const {
    if (!encoder_.FindDemands(seeker, demands)) return false;
    if (demands.count > 1) encoder_.FuseBounds(demands);
    return true;
  }

  // Writes to `passing` one bit for each of `count` slots, set if the slot meets the demands, and
  // pads with zeros to a multiple of kSiftLanes. `demands` must not be empty, and `first` must be a
  // multiple of kBlockSlots.
  void Sift(const Demands& demands, size_t first, size_t count, uint16_t* passing) const {
    for (size_t done = 0; done < count; done += kBlockSlots) {
      const size_t groups = (std::min(kBlockSlots, count - done) + kSiftLanes - 1) / kSiftLanes;
      const size_t block = (first + done) / kBlockSlots;
      // Each block is a separate allocation, so the hardware prefetcher cannot predict the next.
      if (block + 2 < blocks_.size()) blocks_[block + 2].Prefetch(demands);
      blocks_[block].Sift(demands, groups, passing + done / kSiftLanes);
    }
    if (count % kSiftLanes != 0) passing[count / kSiftLanes] &= (1U << count % kSiftLanes) - 1;
  }

 private:
  const Columns& columns() const { return encoder_.columns(); }

  TraitEncoder encoder_{/*sifts_by_place=*/true};
  size_t size_ = 0;
  // Empty until there is a column; then covers every slot.
  std::vector<TraitRows<kBlockSlots>> blocks_;
};

}  // namespace matcher::internal
