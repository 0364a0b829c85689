#include "matcher/utility/general_index.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace matcher::internal {
namespace {

class GeneralIndex final : public Index {
 public:
  explicit GeneralIndex(UtilityPtr utility) : utility_(std::move(utility)) {}

  void Append(const Waiter& waiter) override {
    if (entries_.size() % kBlockSlots == 0) blocks_.emplace_back();
    entries_.push_back({waiter.visit.Unpack(), waiter.visit.value(), waiter.price});
    blocks_.back().Include(entries_.back());
  }

  // The last block keeps its bounds, which still hold.
  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    entries_[waiter.slot] = entries_.back();
    entries_.pop_back();
    if (entries_.size() % kBlockSlots == 0) blocks_.pop_back();
    if (waiter.slot == entries_.size()) return;
    const size_t number = waiter.slot / kBlockSlots;
    blocks_[number] = {};
    for (size_t slot = number * kBlockSlots; slot < EndOf(number); ++slot)
      blocks_[number].Include(entries_[slot]);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const Waiter& seeker = shortlist.seeker();
    const VisitPtr visit = seeker.visit.Unpack();
    for (size_t number = 0; number < blocks_.size(); ++number) {
      const double bound = utility_->Bound(visit->agent, blocks_[number].group);
      const double price = shortlist.priced() ? blocks_[number].least_price : 0;
      if (!shortlist.CouldTake(bound, bound - price, /*token=*/0)) continue;
      for (size_t slot = number * kBlockSlots; slot < EndOf(number); ++slot) {
        Waiter& other = *slots[slot];
        if (!shortlist.Compatible(other)) continue;
        const Agent& mate = entries_[slot].visit->agent;
        const std::optional<double> score = seeker.ScoreWith(other, shortlist.rules().now);
        shortlist.Offer(other, mate.side == Side::kSeller
                                   ? utility_->Value({visit->agent, mate, score})
                                   : utility_->Value({mate, visit->agent, score}));
      }
    }
  }

  size_t CostPerAgent() const override { return 200; }

 private:
  static constexpr size_t kBlockSlots = 32;

  struct Entry {
    VisitPtr visit;
    double value = 0;
    double price = 0;
  };
  struct Block {
    void Include(const Entry& entry) {
      group = {std::min(group.least_value, entry.value), std::max(group.most_value, entry.value)};
      least_price = std::min(least_price, entry.price);
    }

    UtilityFunction::Group group;
    double least_price = kNever;
  };

  size_t EndOf(size_t number) const {
    return std::min((number + 1) * kBlockSlots, entries_.size());
  }

  UtilityPtr utility_;
  ChunkedVector<Entry> entries_;  // By slot.
  std::vector<Block> blocks_;
};

}  // namespace

std::unique_ptr<Index> MakeGeneralIndex(UtilityPtr utility) {
  return std::make_unique<GeneralIndex>(std::move(utility));
}

}  // namespace matcher::internal
