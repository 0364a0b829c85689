// Churn in a city: in each step a seller arrives, and a buyer finds the best seller, who leaves.
// Boost 1.74 includes its own deprecated headers.
#define BOOST_ALLOW_DEPRECATED_HEADERS

#include <malloc.h>

#include <algorithm>
#include <cstdint>
#include <random>
#include <utility>
#include <vector>

#include "benchmark/benchmark.h"
#include "boost/geometry/algorithms/comparable_distance.hpp"
#include "boost/geometry/algorithms/equals.hpp"
#include "boost/geometry/geometries/point.hpp"
#include "boost/geometry/index/rtree.hpp"
#include "boost/geometry/strategies/strategies.hpp"
#include "matcher/pool/geometry.h"
#include "matcher/pool/pool.h"
#include "matcher/utility/built_in.h"

namespace matcher::bench {
namespace {

namespace geometry = boost::geometry;
namespace rtree = boost::geometry::index;
using internal::Waiter;

constexpr size_t kSteps = 200'000;
constexpr SurplusUtility kUtility{.distance_cost = 4};

enum class Crowd : uint8_t { kEqualValues, kValuesAndPrices, kOneAirport };

// The same agents for the same arguments.
std::vector<Waiter> Draw(Crowd crowd, Side side, size_t count) {
  std::mt19937_64 random(static_cast<uint64_t>(side));
  std::normal_distribution<double> degrees(0, 0.05);
  std::uniform_real_distribution<double> money(0, 10);
  std::vector<Waiter> waiters(count);
  for (size_t i = 0; i < count; ++i) {
    Visit visit{.agent = {.side = side, .value = side == Side::kBuyer ? 1000.0 : 0.0}};
    Location& location = visit.agent.location.emplace(Location{40.75, -73.98});
    if (crowd != Crowd::kOneAirport || side == Side::kBuyer) {
      location.latitude += degrees(random);
      location.longitude += degrees(random);
    }
    if (crowd == Crowd::kValuesAndPrices) {
      visit.agent.value += money(random);
      waiters[i].price = money(random);
    }
    waiters[i].visit = internal::OpenVisit(visit);
    waiters[i].token = i + 1;
  }
  return waiters;
}

// `step` returns the token of the seller who left. Equal digests mean the same sellers in order.
template <typename Step>
void TimeSteps(benchmark::State& state, Step step) {
  uint32_t digest = 0;
  for (size_t i = 0; state.KeepRunning(); ++i)
    digest = digest * 1'000'003 + static_cast<uint32_t>(step(i));
  state.counters["digest"] = digest;
}

internal::Pool NewPool() {
  return internal::Pool(internal::CompileBuiltIn(kUtility, {.locations = true})->NewIndex());
}

double HeapBytes() { return static_cast<double>(mallinfo2().uordblks); }

void Ours(benchmark::State& state, Crowd crowd) {
  const auto size = static_cast<size_t>(state.range(0));
  std::vector<Waiter> sellers = Draw(crowd, Side::kSeller, size + kSteps);
  const std::vector<Waiter> buyers = Draw(crowd, Side::kBuyer, kSteps);
  const double bytes_before = HeapBytes();
  internal::Pool pool = NewPool();
  for (size_t i = 0; i < size; ++i) pool.Insert(sellers[i]);
  internal::Shortlist shortlist;
  TimeSteps(state, [&](size_t i) {
    pool.Insert(sellers[size + i]);
    shortlist.Reset(buyers[i], {});
    pool.Search(shortlist);
    Waiter& mate = *shortlist.Unordered().at(0).waiter;
    pool.Remove(mate);
    return mate.token;
  });
  state.counters["bytes_per_agent"] = (HeapBytes() - bytes_before) / static_cast<double>(size);
}
BENCHMARK_CAPTURE(Ours, equal, Crowd::kEqualValues)
    ->Arg(1000)
    ->Arg(100'000)
    ->Arg(1'000'000)
    ->Iterations(kSteps);
BENCHMARK_CAPTURE(Ours, priced, Crowd::kValuesAndPrices)->Arg(100'000)->Iterations(kSteps);
BENCHMARK_CAPTURE(Ours, airport, Crowd::kOneAirport)->Arg(100'000)->Iterations(kSteps);

// The R-tree gets unit vectors, worked out beforehand: the nearest by chord is the nearest by arc.
using Point = geometry::model::point<double, 3, geometry::cs::cartesian>;
using Entry = std::pair<Point, uint32_t>;

std::vector<Entry> DrawEntries(Side side, size_t count) {
  std::vector<Entry> entries;
  for (const Waiter& waiter : Draw(Crowd::kEqualValues, side, count)) {
    const auto [x, y, z] = internal::ToUnitVector(waiter.visit.location().value_or(Location{}));
    entries.emplace_back(Point(x, y, z), waiter.token);
  }
  return entries;
}

// The argument says whether the tree starts from a bulk load, or from single insertions.
template <typename Variant>
void Boost(benchmark::State& state) {
  constexpr ptrdiff_t kSize = 100'000;
  const std::vector<Entry> sellers = DrawEntries(Side::kSeller, kSize + kSteps);
  const std::vector<Entry> buyers = DrawEntries(Side::kBuyer, kSteps);
  const auto packed_end = sellers.begin() + state.range(0) * kSize;
  rtree::rtree<Entry, Variant> tree(sellers.begin(), packed_end);
  tree.insert(packed_end, sellers.begin() + kSize);
  TimeSteps(state, [&](size_t i) {
    tree.insert(sellers[kSize + i]);
    Entry mate;
    tree.query(rtree::nearest(buyers[i].first, 1), &mate);
    tree.remove(mate);
    return mate.second;
  });
}
void BothStarts(benchmark::internal::Benchmark* run) { run->Arg(0)->Arg(1)->Iterations(kSteps); }
BENCHMARK_TEMPLATE(Boost, rtree::linear<16>)->Apply(BothStarts);
BENCHMARK_TEMPLATE(Boost, rtree::quadratic<8>)->Apply(BothStarts);
BENCHMARK_TEMPLATE(Boost, rtree::quadratic<16>)->Apply(BothStarts);
BENCHMARK_TEMPLATE(Boost, rtree::quadratic<32>)->Apply(BothStarts);
BENCHMARK_TEMPLATE(Boost, rtree::rstar<16>)->Apply(BothStarts);

}  // namespace
}  // namespace matcher::bench

BENCHMARK_MAIN();
