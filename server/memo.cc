#include "server/memo.h"

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

namespace matcher::server {
namespace {

size_t BytesOf(const Memo::Entry& entry) {
  constexpr size_t kBookkeeping = 128;  // The slot, the pointer, and the allocator's share.
  return sizeof(entry) + kBookkeeping + entry.key.size() + entry.value.size();
}

}  // namespace

bool Memo::Slot::operator<(const Slot& other) const {
  if (hash != other.hash) return hash < other.hash;
  if (const int order = key.compare(other.key); order != 0) return order < 0;
  return token > other.token;
}

Memo::Slot Memo::SlotOf(std::string_view key, uint64_t token, const Entry* entry) {
  return {std::hash<std::string_view>()(key), key, token, entry};
}

void Memo::Append(std::shared_ptr<const Entry> entry) {
  bytes_ += BytesOf(*entry);
  entries_.push_back(std::move(entry));
}

void Memo::Reindex() {
  std::vector<Slot> slots;
  slots.reserve(entries_.size());
  // Newest first, since the first of equal slots is the one that gets in.
  for (auto entry = entries_.rbegin(); entry != entries_.rend(); ++entry)
    slots.push_back(SlotOf((*entry)->key, (*entry)->token, entry->get()));
  std::stable_sort(slots.begin(), slots.end());
  index_.clear();
  for (const Slot& slot : slots) index_.insert(index_.end(), slot);
}

void Memo::Put(Entry entry) {
  Append(std::make_shared<const Entry>(std::move(entry)));
  const Entry& added = *entries_.back();
  const Slot slot = SlotOf(added.key, added.token, &added);
  if (const auto [older, is_new] = index_.insert(slot); !is_new)
    index_.insert(index_.erase(older), slot);
}

const Memo::Entry* Memo::Find(std::string_view key, uint64_t token) const {
  const Slot wanted = SlotOf(key, token == 0 ? UINT64_MAX : token, nullptr);
  const auto found = index_.lower_bound(wanted);
  if (found == index_.end() || found->hash != wanted.hash || found->key != key) return nullptr;
  return token == 0 || found->token == token ? found->entry : nullptr;
}

void Memo::Expire(double wall_time) {
  while (!entries_.empty() && entries_.front()->wall_time <= wall_time) {
    const Entry& oldest = *entries_.front();
    const auto found = index_.find(SlotOf(oldest.key, oldest.token, nullptr));
    if (found != index_.end() && found->entry == &oldest) index_.erase(found);
    bytes_ -= BytesOf(oldest);
    entries_.pop_front();
  }
}

}  // namespace matcher::server
