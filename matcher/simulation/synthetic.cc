#include "matcher/simulation/synthetic.h"

#include <charconv>
#include <memory>
#include <variant>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"

namespace matcher {
namespace {

uint64_t NumberOf(std::string_view id) {
  uint64_t number = 0;
  std::from_chars(id.data(), id.data() + id.size(), number);
  return number;
}

class BestOfPoolIndex final : public internal::Index {
 public:
  BestOfPoolIndex(const Distribution& utility, uint64_t seed) : utility_(utility), seed_(seed) {}

  void Search(const internal::Slots& slots, internal::Shortlist& shortlist) const override {
    Random random(seed_, NumberOf(shortlist.seeker().visit.id()));
    const double best = utility_.DrawBest(slots.size(), random);
    shortlist.Offer(*slots[random.Below(slots.size())], best);
  }
  size_t CostPerAgent() const override { return 1; }

 private:
  const Distribution& utility_;
  const uint64_t seed_;
};

// Stands in for scores, without a list of them in each arrival.
class PairIndex final : public internal::Index {
 public:
  explicit PairIndex(const SyntheticRun& run) : run_(run) {}

  void Append(const internal::Waiter& waiter) override {
    numbers_.push_back(NumberOf(waiter.visit.id()));
  }
  void Remove(const internal::Waiter& waiter, const internal::Waiter& /*last*/) override {
    numbers_[waiter.slot] = numbers_.back();
    numbers_.pop_back();
  }
  void Search(const internal::Slots& slots, internal::Shortlist& shortlist) const override {
    const uint64_t seeker = NumberOf(shortlist.seeker().visit.id());
    const bool buys = shortlist.seeker().side() == Side::kBuyer;
    for (size_t slot = 0; slot < numbers_.size(); ++slot) {
      shortlist.Offer(*slots[slot], buys ? run_.PairUtility(seeker, numbers_[slot])
                                         : run_.PairUtility(numbers_[slot], seeker));
    }
  }
  size_t CostPerAgent() const override { return 200; }

 private:
  const SyntheticRun& run_;
  std::vector<uint64_t> numbers_;
};

// Draws utilities from the model, where a real market would be given scores.
class DrawnUtility final : public internal::UtilityFunction {
 public:
  // With `best_of`, only each search's best utility is drawn, from that law.
  DrawnUtility(const SyntheticRun& run, const Distribution* best_of, uint64_t seed)
      : run_(run), best_of_(best_of), seed_(seed) {}

  double Value(const Pair& pair) const override {
    return run_.PairUtility(NumberOf(pair.buyer.id), NumberOf(pair.seller.id));
  }
  std::unique_ptr<internal::Index> NewIndex() const override {
    if (best_of_ == nullptr) return std::make_unique<PairIndex>(run_);
    return std::make_unique<BestOfPoolIndex>(*best_of_, seed_);
  }

 private:
  const SyntheticRun& run_;
  const Distribution* best_of_;
  uint64_t seed_;
};

}  // namespace

Agent SyntheticArrival::ToAgent() const {
  Agent agent{.id = absl::StrCat(number), .side = side};
  if (patience != kNever) agent.ttl = patience;
  return agent;
}

bool NeedsPairUtilities(const Policy& policy) {
  return !std::holds_alternative<Greedy>(policy) &&
         !std::holds_alternative<PopulationThreshold>(policy) &&
         !std::holds_alternative<UtilityThreshold>(policy);
}

SyntheticRun::SyntheticRun(const MarketModel& model, uint64_t seed, uint64_t run)
    : model_(model), arrivals_(seed, run), utility_seed_(arrivals_.Bits()) {}

SyntheticArrival SyntheticRun::Next() {
  const double rate = model_.arrival_rate.buyer + model_.arrival_rate.seller;
  ++last_.number;
  last_.time += arrivals_.Exponential() / rate;
  last_.side =
      arrivals_.Uniform() * rate < model_.arrival_rate.buyer ? Side::kBuyer : Side::kSeller;
  const double abandon_rate = model_.abandon_rate[last_.side];
  last_.patience = abandon_rate > 0 ? arrivals_.Exponential() / abandon_rate : kNever;
  return last_;
}

double SyntheticRun::PairUtility(uint64_t buyer, uint64_t seller) const {
  Random random(utility_seed_ + buyer, seller);
  return model_.utility.Draw(random);
}

absl::StatusOr<Market> SyntheticRun::MakeMarket(const Policy& policy, const Costs& costs,
                                                bool pair_utilities) const {
  const MarketConfig config{
      .utility = ScoresUtility{}, .policy = policy, .decline_window = 0, .costs = costs};
  auto utility = std::make_shared<DrawnUtility>(*this, pair_utilities ? nullptr : &model_.utility,
                                                utility_seed_);
  ASSIGN_OR_RETURN(auto state, internal::State::Create(config, std::move(utility)));
  return internal::MarketOver(std::make_unique<internal::Engine>(std::move(state)));
}

}  // namespace matcher
