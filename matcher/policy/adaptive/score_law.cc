#include "matcher/policy/adaptive/score_law.h"

#include <algorithm>
#include <bit>
#include <span>
#include <utility>

#include "matcher/base/plain_math.h"
#include "matcher/base/random.h"

namespace matcher::internal {
namespace {

// A stand-in's features.
enum Feature : uint8_t { kTerm, kFactor, kReach, kKey, kFeatureCount };

class ScoreLawIndex final : public Index {
 public:
  explicit ScoreLawIndex(std::shared_ptr<const ScoreLaw> law) : law_(std::move(law)) {}

  void Append(const Waiter& waiter) override {
    entries_.push_back({law_->PartyOf(waiter.visit), waiter.price});
  }
  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    entries_[waiter.slot] = entries_.back();
    entries_.pop_back();
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const ScoreLaw::Party seeker = law_->PartyOf(shortlist.seeker().visit);
    const double priced = shortlist.priced() ? 1 : 0;
    for (size_t slot = 0; slot < entries_.size(); ++slot) {
      const double utility = law_->Draw(seeker, entries_[slot].party);
      if (utility != -kNever && utility - priced * entries_[slot].price >= shortlist.bar())
        shortlist.Offer(*slots[slot], utility);
    }
  }

  size_t CostPerAgent() const override { return 8; }

 private:
  struct Entry {
    ScoreLaw::Party party;
    double price = 0;
  };

  const std::shared_ptr<const ScoreLaw> law_;
  std::vector<Entry> entries_;  // By slot.
};

}  // namespace

ScoreLaw::Party ScoreLaw::PartyOf(const OpenVisit& stand_in) const {
  const std::span<const float> features = stand_in.features();
  if (features.size() != kFeatureCount) return {};  // Only in a damaged snapshot.
  return {features[multiplies ? kFactor : kTerm], features[kReach],
          Random(std::bit_cast<uint32_t>(features[kKey]), stand_in.side() == Side::kBuyer).Bits()};
}

OpenVisit MakeStandIn(const OpenVisit& real, ByScale effects, double reach, uint64_t key) {
  Visit visit = *real.Unpack();
  visit.agent.metadata.clear();
  std::vector<float>& features = visit.agent.features;
  features.resize(kFeatureCount);
  features[kTerm] = static_cast<float>(std::clamp(effects[kLinear], -1e37, 1e37));
  features[kFactor] = static_cast<float>(PlainExp(std::clamp(effects[kLogarithmic], -80.0, 80.0)));
  features[kReach] = static_cast<float>(reach);
  features[kKey] = static_cast<float>(key % (1 << 24));
  return OpenVisit(visit);
}

std::unique_ptr<Index> MakeScoreLawIndex(std::shared_ptr<const ScoreLaw> law) {
  return std::make_unique<ScoreLawIndex>(std::move(law));
}

}  // namespace matcher::internal
