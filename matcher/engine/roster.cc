#include "matcher/engine/roster.h"

#include <algorithm>
#include <span>
#include <string_view>

#include "absl/hash/hash.h"

namespace matcher::internal {
namespace {

uint32_t HashOf(std::string_view id) {
  return static_cast<uint32_t>(absl::HashOf(absl::string_view(id.data(), id.size())));
}

}  // namespace

Roster::Place Roster::PlaceOf(std::string_view id, uint32_t hash) const {
  return by_id_.Find(hash, [&](Place place) { return At(place).visit.id() == id; });
}

Waiter* Roster::Find(absl::string_view id) const {
  const std::string_view text(id.data(), id.size());
  const Place place = PlaceOf(text, HashOf(text));
  return place != IdTable::kNone ? &At(place) : nullptr;
}

Waiter* Roster::Find(uint64_t token) const {
  const auto found = by_token_.find(TokenKey(token));
  return found == by_token_.end() ? nullptr : &At(found->second);
}

bool Roster::Has(uint64_t token) const {
  return !by_token_.empty() && TokenKey(token) <= by_token_.rbegin()->first &&
         Find(token) != nullptr;
}

void Roster::PrefetchIds(size_t count, absl::FunctionRef<std::string_view(size_t)> id_at) const {
  std::array<uint32_t, kPrefetchedIds> hashes;
  count = std::min(count, hashes.size());
  for (size_t i = 0; i < count; ++i) hashes[i] = HashOf(id_at(i));
  by_id_.Prefetch(std::span(hashes).first(count));
}

Roster::Place Roster::TakePlace() {
  if (free_.empty()) {
    blocks_.push_back(std::make_unique<std::array<Waiter, kBlock>>());
    for (size_t i = 1; i <= kBlock; ++i)
      free_.push_back(static_cast<Place>(blocks_.size() * kBlock - i));
  }
  const Place place = free_.back();
  free_.pop_back();
  return place;
}

Waiter& Roster::Add(OpenVisit visit, uint64_t token, bool id_came_back) {
  const Place place = TakePlace();
  Waiter& waiter = At(place);
  waiter = {.visit = std::move(visit), .token = token, .id_came_back = id_came_back};
  by_token_.emplace_hint(by_token_.end(), TokenKey(token), place);
  if (id_came_back) return waiter;
  const uint32_t hash = HashOf(waiter.visit.id());
  if (const Place earlier = PlaceOf(waiter.visit.id(), hash); earlier != IdTable::kNone) {
    At(earlier).id_came_back = true;
    by_id_.Erase(earlier);
  }
  by_id_.Insert(hash, place);
  return waiter;
}

void Roster::Erase(Waiter& waiter) {
  DropScores(waiter);
  const Place place = by_token_.extract(TokenKey(waiter.token)).mapped();
  if (!waiter.id_came_back) by_id_.Erase(place);
  waiter = {};
  free_.push_back(place);
}

}  // namespace matcher::internal
