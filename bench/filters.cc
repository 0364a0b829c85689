// Times a search among 100,000 with a filter that few meet, and the same search without it.
#include <algorithm>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "bench/usage.h"
#include "benchmark/benchmark.h"
#include "matcher/pool/class_table.h"
#include "matcher/pool/compatibility.h"
#include "matcher/pool/pool.h"
#include "matcher/utility/built_in.h"

namespace matcher::bench {
namespace {

using internal::Waiter;

constexpr size_t kSellers = 100'000;
constexpr size_t kDimensions = 64;

// Each is met by 1% of the sellers, or by none.
const std::map<std::string, std::function<void(Agent&)>>& Filters() {
  static const std::map<std::string, std::function<void(Agent&)>> filters = {
      {"unfiltered", [](Agent&) {}},
      {"class/rare", [](Agent& buyer) { buyer.accepts = {"van"}; }},
      {"class/nobody", [](Agent& buyer) { buyer.accepts = {"boat"}; }},
      {"tag/rare", [](Agent& buyer) { buyer.required_tags = {"ramp"}; }},
      {"tag/nobody", [](Agent& buyer) { buyer.required_tags = {"piano"}; }},
      {"range/rare", [](Agent& buyer) { buyer.ranges["level"] = {.min = 198}; }},
      {"range/rare_in_the_middle",
       [](Agent& buyer) {
         buyer.ranges["level"] = {100, 101};
       }},
      {"range/nobody", [](Agent& buyer) {
         buyer.ranges["level"] = {101, 101};
       }}};
  return filters;
}

class City {
 public:
  explicit City(bool dot)
      : dot_(dot),
        pool_(dot ? internal::CompileBuiltIn(DotUtility{}, {.dimensions = kDimensions})->NewIndex()
                  : internal::CompileBuiltIn(SurplusUtility{4}, {.locations = true})->NewIndex()) {
    std::mt19937_64 random(1);
    for (size_t i = 0; i < kSellers; ++i) {
      Agent seller = Draw(Side::kSeller, random);
      seller.agent_class = random() % 100 == 0 ? "van" : "car";
      seller.tags = {random() % 100 == 0 ? "ramp" : "radio"};
      seller.attributes["level"] = static_cast<double>(random() % 100 * 2);
      pool_.Insert(sellers_.emplace_back(WaiterOf(seller, i + 1)));
    }
  }

  // Every filter is timed with the same buyers.
  std::vector<Waiter> Buyers(const std::function<void(Agent&)>& filter) {
    std::mt19937_64 random(2);
    std::vector<Waiter> buyers(dot_ ? 200 : 20'000);
    for (Waiter& waiter : buyers) {
      Agent buyer = Draw(Side::kBuyer, random);
      filter(buyer);
      waiter = WaiterOf(buyer, kSellers + 1);
    }
    return buyers;
  }

  size_t Search(const Waiter& buyer, size_t most) {
    shortlist_.Reset(buyer, {.size = most, .min_utility = -kNever});
    pool_.Search(shortlist_);
    return shortlist_.Unordered().size();
  }

  size_t CountMates(const Waiter& buyer) const {
    return std::ranges::count_if(sellers_, [&](const Waiter& seller) {
      return ConflictBetween(buyer, seller, /*now=*/0) == internal::Conflict::kNone;
    });
  }

 private:
  Agent Draw(Side side, std::mt19937_64& random) const {
    std::normal_distribution<float> normal;
    Agent agent{.side = side, .value = side == Side::kBuyer ? 1000.0 : 0.0};
    while (dot_ && agent.features.size() < kDimensions) agent.features.push_back(normal(random));
    if (!dot_) agent.location = {40.75 + 0.05 * normal(random), -73.98 + 0.05 * normal(random)};
    return agent;
  }

  Waiter WaiterOf(const Agent& agent, uint64_t token) {
    const Visit visit{agent, token};
    return {.visit = internal::OpenVisit(visit),
            .token = token,
            .classes = classes_.Register(agent),
            .picky = internal::IsPicky(visit)};
  }

  bool dot_;
  internal::ClassTable classes_;
  std::deque<Waiter> sellers_;
  internal::Pool pool_;
  internal::Shortlist shortlist_;
};

// Sets a counter for each filter: the seconds for a search in its fastest turn.
void Filtered(benchmark::State& state, bool dot) {
  constexpr int kTurns = 7;
  City city(dot);
  std::map<std::string, std::vector<Waiter>> buyers;
  for (const auto& [name, filter] : Filters()) {
    const Waiter& first = (buyers[name] = city.Buyers(filter)).front();
    if (city.Search(first, SIZE_MAX) != city.CountMates(first))
      return state.SkipWithError((name + " lost a mate").c_str());
  }
  while (state.KeepRunning()) {
    for (int turn = 0; turn < kTurns; ++turn) {
      for (const auto& [name, seekers] : buyers) {
        const double start = ThreadSeconds();
        for (const Waiter& buyer : seekers) benchmark::DoNotOptimize(city.Search(buyer, 1));
        const double seconds = (ThreadSeconds() - start) / static_cast<double>(seekers.size());
        double& least = state.counters["seconds/" + name].value;
        if (turn == 0 || seconds < least) least = seconds;
      }
    }
  }
}
BENCHMARK_CAPTURE(Filtered, dot, true)->Iterations(1);
BENCHMARK_CAPTURE(Filtered, locations, false)->Iterations(1);

}  // namespace
}  // namespace matcher::bench

BENCHMARK_MAIN();
