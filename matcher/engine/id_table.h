#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "matcher/pool/chunked_vector.h"

namespace matcher::internal {

// Finds small numbers, called places, by a hash. A library's table would stop the market to rehash;
// this is Litwin's linear hashing, in which an insertion splits one bucket at most.
class IdTable {
 public:
  static constexpr uint32_t kNone = UINT32_MAX;

  IdTable() { buckets_.push_back(kNone); }

  // The place with this hash that `is_wanted`, or kNone.
  template <typename Condition>
  uint32_t Find(uint32_t hash, Condition is_wanted) const {
    uint32_t place = buckets_[BucketOf(hash)];
    while (place != kNone && !(links_[place].hash == hash && is_wanted(place)))
      place = links_[place].next;
    return place;
  }

  void Insert(uint32_t hash, uint32_t place) {
    while (links_.size() <= place) links_.push_back({});
    links_[place].hash = hash;
    Chain(place);
    if (++size_ <= buckets_.size()) return;
    const size_t parent = buckets_.size() - std::bit_floor(buckets_.size());
    buckets_.push_back(kNone);
    for (uint32_t next = std::exchange(buckets_[parent], kNone); next != kNone;)
      Chain(std::exchange(next, uint32_t{links_[next].next}));
  }

  // Walks the chains that inserting these hashes would, a link of each at a time, which loads them
  // far sooner than one after another. It uses up the hashes.
  void Prefetch(std::span<uint32_t> hashes) const {
    for (uint32_t& item : hashes) item = buckets_[BucketOf(item)];
    PrefetchChains(hashes);
    const size_t parent = buckets_.size() - std::bit_floor(buckets_.size());
    for (size_t i = 0; i < hashes.size(); ++i)
      hashes[i] = buckets_[std::min(parent + i, buckets_.size() - 1)];
    PrefetchChains(hashes);
  }

  // It must be in the table.
  void Erase(uint32_t place) {
    uint32_t* link = &buckets_[BucketOf(links_[place].hash)];
    while (*link != place) link = &links_[*link].next;
    *link = links_[place].next;
    --size_;
  }

 private:
  struct Link {
    uint32_t hash = 0;
    uint32_t next = kNone;
  };

  size_t BucketOf(uint32_t hash) const {
    const size_t half = std::bit_floor(buckets_.size());
    const size_t bucket = hash & (2 * half - 1);
    return bucket < buckets_.size() ? bucket : bucket - half;
  }

  void PrefetchChains(std::span<uint32_t> places) const {
    for (size_t count = places.size(); count > 0;) {
      const std::span<uint32_t> last = places.first(std::exchange(count, 0));
      for (const uint32_t place : last) {
        places[count] = place;
        count += place != kNone;
      }
      // Volatile, or the compiler would drop the whole walk.
      for (uint32_t& place : places.first(count))
        place = static_cast<const volatile uint32_t&>(links_[place].next);
    }
  }

  void Chain(uint32_t place) {
    links_[place].next = std::exchange(buckets_[BucketOf(links_[place].hash)], place);
  }

  size_t size_ = 0;
  ChunkedVector<uint32_t> buckets_;
  ChunkedVector<Link> links_;  // By place.
};

}  // namespace matcher::internal
