#include "matcher/trial/ledger.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <functional>

#include "matcher/base/errors.h"

namespace matcher::internal {
namespace {

static_assert(std::endian::native == std::endian::little);

// Keeps sums, and their squares, finite.
double Bounded(double number) { return std::clamp(number, -1e100, 1e100); }

// The stored form is these parts as they lie in memory, and then the periods. So a change to one of
// their types is a change of the journal's format.
template <typename Time, typename Sides, typename Use>
void ForEachFixedPart(Time& start, Sides& sides, Use use) {
  use(start);
  for (const Side side : kSides) {
    auto& returns = sides[side];
    for (auto& slot : returns.slots) use(slot);
    use(returns.collisions);
    use(returns.followed);
    use(returns.returned);
    use(returns.time_away);
  }
}

bool IsSound(const TrialLedger::Period& period) {
  const auto numbers = std::bit_cast<std::array<double, sizeof period.slots / 8>>(period.slots);
  return std::ranges::all_of(numbers, [](double number) { return std::abs(number) < 1e130; });
}

}  // namespace

TrialLedger::Slot* TrialLedger::SlotAt(double time) {
  if (time < start_) return nullptr;
  const int64_t number = turns_.PeriodAt(time);
  if (periods_.empty() || periods_.back().number < number) {
    periods_.push_back({number});
    if (periods_.size() > kMostPeriods) periods_.pop_front();
  }
  auto period = std::prev(periods_.end());
  if (period->number != number)
    period = std::ranges::lower_bound(periods_, number, {}, &Period::number);
  if (period->number != number) return nullptr;
  const double share = (time - turns_.StartOf(number)) / turns_.period();
  const auto later = std::upper_bound(kSlotStarts.begin() + 1, kSlotStarts.end(), share);
  return &period->slots[later - kSlotStarts.begin() - 1];
}

void TrialLedger::OnArrival(const OpenVisit& visit, double now) {
  Slot* const slot = SlotAt(now);
  if (slot == nullptr) return;
  ++slot->sides[visit.side()].arrived;
  slot->sides[visit.side()].arrived_value += Bounded(visit.value());
  returns_[visit.side()].OnArrival(visit.id(), now, 2 * turns_.period());
}

TrialLedger::Flow& TrialLedger::Depart(const OpenVisit& visit, double time, double weight,
                                       Slot& slot) {
  Flow& flow = slot.sides[visit.side()];
  flow.departed += weight;
  flow.waited += weight * Bounded(std::max(0.0, time - visit.active_time()));
  if (weight > 0) returns_[visit.side()].OnMatch(visit.id(), time);
  return flow;
}

void TrialLedger::OnAbandonment(const OpenVisit& visit, double now) {
  if (Slot* const slot = SlotAt(now)) ++Depart(visit, now, 1, *slot).abandoned;
}

void TrialLedger::OnMatch(BySide<Waiter*> pair, double utility, double time, double weight) {
  Slot* const slot = SlotAt(time);
  if (slot == nullptr) return;
  slot->utility += weight * Bounded(utility);
  for (const Side side : kSides) Depart(pair[side]->visit, time, weight, *slot);
}

std::string TrialLedger::Save() const {
  std::string bytes;
  const auto write = [&](const auto& part) {
    bytes.append(reinterpret_cast<const char*>(&part), sizeof part);
  };
  BySide<Returns> returns = returns_;
  for (const Side side : kSides) returns[side].slots.resize(Returns::kSlots);
  ForEachFixedPart(start_, returns, write);
  std::ranges::for_each(periods_, write);
  return bytes;
}

absl::Status TrialLedger::Restore(std::string_view bytes) {
  bool sound = true;
  const auto read = [&](auto& part) {
    sound &= bytes.size() >= sizeof part;
    if (!sound) return;
    std::memcpy(&part, bytes.data(), sizeof part);
    bytes.remove_prefix(sizeof part);
  };
  for (const Side side : kSides) returns_[side].slots.resize(Returns::kSlots);
  ForEachFixedPart(start_, returns_, read);
  periods_.resize(std::min(bytes.size() / sizeof(Period), kMostPeriods));
  std::ranges::for_each(periods_, read);
  const bool ordered = std::ranges::adjacent_find(periods_, std::greater_equal<>(),
                                                  &Period::number) == periods_.end();
  if (sound && bytes.empty() && ordered && std::isfinite(start_) &&
      std::ranges::all_of(periods_, IsSound))
    return absl::OkStatus();
  return Invalid("what the trial measured is damaged");
}

}  // namespace matcher::internal
