#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "matcher/policy/returns.h"
#include "matcher/pool/waiter.h"
#include "matcher/trial/turns.h"

namespace matcher::internal {

// What happened in each period of a trial. It is part of a market's state, so it outlives both a
// restart and the events that it was made from.
class TrialLedger {
 public:
  // Older periods are forgotten. These are six weeks of half hours, and take under a megabyte.
  static constexpr size_t kMostPeriods = 2048;
  // Where each slot of a period starts, as a share of it. An estimate leaves out the first few.
  static constexpr std::array kSlotStarts = {0.0, 1.0 / 16, 1.0 / 8, 1.0 / 4, 1.0 / 2};

  // Counts of one side's agents, and sums over them. A match is a departure too.
  struct Flow {
    double arrived = 0;
    double arrived_value = 0;
    double departed = 0;
    double abandoned = 0;
    double waited = 0;  // In seconds, by those who departed.
  };
  struct Slot {
    double utility = 0;
    BySide<Flow> sides;
  };
  struct Period {
    int64_t number = 0;
    std::array<Slot, kSlotStarts.size()> slots;
  };

  TrialLedger(const Trial& trial, double start) : turns_(trial), start_(start) {}

  // An agent arrives when it begins to take part.
  void OnArrival(const OpenVisit& visit, double now);
  void OnAbandonment(const OpenVisit& visit, double now);
  // A `weight` of -1, with the time of the match, undoes it.
  void OnMatch(BySide<Waiter*> pair, double utility, double time, double weight = 1);

  std::string Save() const;
  // The bytes cannot be trusted.
  absl::Status Restore(std::string_view bytes);

  const Turns& turns() const { return turns_; }
  double start() const { return start_; }
  // In order, and without those in which nothing happened.
  const std::deque<Period>& periods() const { return periods_; }
  // Of those who departed, and came back within two periods.
  const Returns& returns(Side side) const { return returns_[side]; }

 private:
  // Null for a time that is before the trial, or forgotten.
  Slot* SlotAt(double time);
  Flow& Depart(const OpenVisit& visit, double time, double weight, Slot& slot);

  Turns turns_;
  double start_;
  std::deque<Period> periods_;
  BySide<Returns> returns_;
};

}  // namespace matcher::internal
