#include "server/hosting/expiring_map.h"

#include <algorithm>
#include <array>
#include <functional>
#include <limits>
#include <span>
#include <vector>

namespace matcher::server {
namespace {

size_t HashOf(std::string_view key) { return std::hash<std::string_view>()(key); }

}  // namespace

ExpiringMap::Slot ExpiringMap::SlotOf(const ExpiringQueue::Entry& entry) {
  return {HashOf(entry.key()), &entry};
}

void ExpiringMap::Reindex() {
  index_.clear();
  if (entries_.empty()) return;
  std::vector<Slot> slots;
  for (const ExpiringQueue::Entry& entry : entries_) slots.push_back(SlotOf(entry));
  // Newest first, since the first of equal slots is the one that gets in.
  std::ranges::reverse(slots);
  // A radix sort by the hashes' top bits leaves little to compare.
  constexpr int kDigitBits = 11;
  constexpr int kRest = std::numeric_limits<size_t>::digits - 2 * kDigitBits;
  std::vector<Slot> spare(slots.size());
  for (const int shift : {kRest, kRest + kDigitBits}) {
    const auto digit = [&](const Slot& slot) {
      return slot.hash >> shift & ((1 << kDigitBits) - 1);
    };
    std::array<size_t, 1 << kDigitBits> starts{};
    for (const Slot& slot : slots) ++starts[digit(slot)];
    for (size_t total = 0; size_t & start : starts) total += std::exchange(start, total);
    for (const Slot& slot : slots) spare[starts[digit(slot)]++] = slot;
    slots.swap(spare);
  }
  for (auto first = slots.begin(), last = first; first != slots.end(); first = last) {
    while (last != slots.end() && last->hash >> kRest == first->hash >> kRest) ++last;
    if (last - first > 1) std::stable_sort(first, last, Order());
    for (const Slot& slot : std::span(first, last)) index_.insert(index_.end(), slot);
  }
}

void ExpiringMap::Put(const ExpiringQueue::Draft& draft) {
  const Slot slot = SlotOf(entries_.Add(draft));
  if (const auto [older, is_new] = index_.insert(slot); !is_new)
    index_.insert(index_.erase(older), slot);
}

const ExpiringQueue::Entry* ExpiringMap::Find(std::string_view key, uint64_t token) const {
  const Wanted wanted{HashOf(key), key, token == 0 ? UINT64_MAX : token};
  const auto found = index_.lower_bound(wanted);
  if (found == index_.end() || found->hash != wanted.hash || found->key() != key) return nullptr;
  return token == 0 || found->token() == token ? found->entry : nullptr;
}

void ExpiringMap::Expire(double wall_time) {
  while (!entries_.empty() && entries_.begin()->wall_time() <= wall_time) {
    const Slot oldest = SlotOf(*entries_.begin());
    const auto found = index_.find(oldest);
    if (found != index_.end() && found->entry == oldest.entry) index_.erase(found);
    entries_.DropOldest();
  }
}

}  // namespace matcher::server
