#include "server/hosting/expiring_map.h"

#include <algorithm>
#include <functional>
#include <vector>

namespace matcher::server {
namespace {

size_t HashOf(std::string_view key) { return std::hash<std::string_view>()(key); }

}  // namespace

ExpiringMap::Slot ExpiringMap::SlotOf(const ExpiringQueue::Entry& entry) {
  return {HashOf(entry.key()), &entry};
}

void ExpiringMap::Reindex() {
  std::vector<Slot> slots;
  for (const ExpiringQueue::Entry& entry : entries_) slots.push_back(SlotOf(entry));
  // Newest first, since the first of equal slots is the one that gets in.
  std::ranges::reverse(slots);
  std::stable_sort(slots.begin(), slots.end(), Order());
  index_.clear();
  for (const Slot& slot : slots) index_.insert(index_.end(), slot);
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
