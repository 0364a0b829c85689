#include "server/hosting/expiring_map.h"

#include <algorithm>
#include <limits>
#include <span>
#include <vector>

#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"

namespace matcher::server {
namespace {

constexpr size_t kKeysInOneTable = 8192;
constexpr int kTableBits = 9;

size_t HashOf(std::string_view key) {
  return absl::HashOf(absl::string_view(key.data(), key.size()));
}

}  // namespace

ExpiringMap::Slot ExpiringMap::SlotOf(const ExpiringQueue::Entry& entry) {
  return {HashOf(entry.key()), &entry};
}

// Chooses by the hash's middle bits, since a table uses the lowest, and in some versions of Abseil
// the highest.
size_t ExpiringMap::TableFor(size_t hash) const {
  return hash >> (std::numeric_limits<size_t>::digits * 5 / 8) & (tables_.size() - 1);
}

void ExpiringMap::Index(Slot slot) const {
  if (tables_.size() == 1 && key_count_ == kKeysInOneTable) {
    const auto one = std::exchange(tables_, std::vector<Table>(size_t{1} << kTableBits));
    for (const Slot& known : one.front()) tables_[TableFor(known.hash)].insert(known);
  }
  const auto [highest, is_new] = tables_[TableFor(slot.hash)].insert(slot);
  key_count_ += is_new;
  if (is_new) return;
  if (slot.token() >= highest->token()) std::swap(slot.entry, highest->entry);
  if (slot.token() == highest->token()) return;
  if (const auto [older, is_first] = lower_.insert(slot); !is_first)
    lower_.insert(lower_.erase(older), slot);
}

void ExpiringMap::Unindex(Slot slot) {
  Table& table = tables_[TableFor(slot.hash)];
  const auto highest = table.find(slot);
  if (highest == table.end()) return;
  const auto lower = lower_.lower_bound(slot);
  if (highest->entry != slot.entry) {
    if (lower != lower_.end() && lower->entry == slot.entry) lower_.erase(lower);
  } else if (lower != lower_.end() && ByKey()(*lower, slot)) {
    highest->entry = lower->entry;
    lower_.erase(lower);
  } else {
    table.erase(highest);
    --key_count_;
  }
}

void ExpiringMap::Reindex() {
  *this = ExpiringMap(std::move(entries_));
  std::vector<Slot> slots;
  for (const ExpiringQueue::Entry& entry : entries_) slots.push_back(SlotOf(entry));
  if (slots.size() > kKeysInOneTable) tables_.resize(size_t{1} << kTableBits);
  // A table at a time, while it is in the cache.
  std::vector<std::vector<Slot>> shares(tables_.size());
  for (std::vector<Slot>& share : shares) share.reserve(slots.size() / shares.size() * 9 / 8);
  for (const Slot& slot : slots) shares[TableFor(slot.hash)].push_back(slot);
  for (size_t i = 0; i < shares.size(); ++i) {
    tables_[i].reserve(shares[i].size());
    for (const Slot& slot : std::exchange(shares[i], {})) Index(slot);
  }
}

void ExpiringMap::Put(const ExpiringQueue::Draft& draft) {
  if (pending_count_ == pending_.size()) IndexPending();
  const Slot slot = SlotOf(entries_.Add(draft));
  tables_[TableFor(slot.hash)].prefetch(slot);
  pending_[pending_count_++] = slot;
}

void ExpiringMap::IndexPending() const {
  for (const Slot& slot : std::span(pending_).first(std::exchange(pending_count_, 0))) Index(slot);
}

const ExpiringQueue::Entry* ExpiringMap::Find(std::string_view key, uint64_t token) const {
  IndexPending();
  const Wanted wanted{HashOf(key), key, token};
  const auto live = [&](const ExpiringQueue::Entry* entry) {
    return entry->wall_time() > expired_time_ ? entry : nullptr;
  };
  const Table& table = tables_[TableFor(wanted.hash)];
  const auto highest = table.find(wanted);
  if (highest == table.end()) return nullptr;
  if (token == 0 || highest->token() == token) return live(highest->entry);
  const auto lower = lower_.find(wanted);
  return lower != lower_.end() ? live(lower->entry) : nullptr;
}

void ExpiringMap::Prefetch(std::string_view key) const {
  const Wanted wanted{HashOf(key), key, 0};
  tables_[TableFor(wanted.hash)].prefetch(wanted);
}

void ExpiringMap::Expire(double wall_time, size_t most) {
  expired_time_ = holds_expired() ? std::max(expired_time_, wall_time) : wall_time;
  for (; most > 0 && holds_expired(); --most) {
    IndexPending();
    Unindex(SlotOf(*entries_.begin()));
    entries_.DropOldest();
    if (entries_.empty()) *this = {};  // Tables never shrink by themselves.
  }
}

}  // namespace matcher::server
