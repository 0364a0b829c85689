// Times searches for the largest dot products, ours and the peers' in turns. The input is the
// number of dimensions and of queries, then the queries, then the vectors to search.
#include <algorithm>
#include <cmath>
#include <deque>
#include <memory>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "bench/input.h"
#include "bench/lookup_peers.h"
#include "bench/usage.h"
#include "benchmark/benchmark.h"
#include "matcher/market.h"
#include "matcher/pool/dot/dot_index.h"
#include "matcher/pool/pool.h"

namespace matcher::bench {
namespace {

using Searchers = std::map<std::string, Searcher>;

struct Problem {
  Problem() {
    const auto dimensions = static_cast<size_t>(Input()[0]);
    const auto first = Input().begin() + 2;
    const auto middle = first + static_cast<ptrdiff_t>(Input()[0] * Input()[1]);
    queries = {dimensions, {first, middle}};
    vectors = {dimensions, {middle, Input().end()}};
  }

  Vectors queries;
  Vectors vectors;
};

Agent MakeAgent(size_t number, Side side, std::span<const float> features) {
  return {
      .id = std::to_string(number), .side = side, .features = {features.begin(), features.end()}};
}

// The search that a market makes for an arrival, which by then is a Waiter.
class OurIndex {
 public:
  explicit OurIndex(const Problem& problem)
      : queries_(problem.queries), pool_(internal::MakeDotIndex(queries_.dimensions)) {
    for (size_t i = 0; i < queries_.size(); ++i) Add(queries_[i], 0);
    for (size_t i = 0; i < problem.vectors.size(); ++i) pool_.Insert(Add(problem.vectors[i], i));
  }

  // `query` must be one of the problem's.
  void operator()(std::span<const float> query, std::span<size_t> best) {
    shortlist_.Reset(waiters_[(query.data() - queries_[0].data()) / query.size()],
                     {.size = best.size(), .min_utility = -kNever});
    pool_.Search(shortlist_);
    std::ranges::transform(shortlist_.Unordered(), best.begin(),
                           [](const internal::Mate& mate) { return mate.waiter->token; });
  }

  // Searches for several of the problem's first queries at once, as a batch does. `best` gets `k`
  // results for each.
  void SearchMany(size_t k, std::span<size_t> best) {
    constexpr size_t kAtOnce = 64;
    std::vector<internal::Shortlist> shortlists(kAtOnce);
    for (size_t first = 0; first + kAtOnce <= best.size() / k; first += kAtOnce) {
      for (size_t i = 0; i < kAtOnce; ++i) shortlists[i].Reset(waiters_[first + i], {.size = k});
      pool_.SearchMany(shortlists);
      for (size_t i = 0; i < kAtOnce; ++i) {
        std::ranges::transform(shortlists[i].Ranked(), &best[(first + i) * k],
                               [](const internal::Mate& mate) { return mate.waiter->token; });
      }
    }
  }

 private:
  internal::Waiter& Add(std::span<const float> features, size_t token) {
    return waiters_.emplace_back(internal::Waiter{
        .visit = internal::OpenVisit(Visit{MakeAgent(token, Side::kSeller, features)}),
        .token = token});
  }

  const Vectors& queries_;
  std::deque<internal::Waiter> waiters_;
  internal::Pool pool_;
  internal::Shortlist shortlist_;
};

// A buyer arrives and matches. The seller then arrives again, and that is in the time too.
class OurMarket {
 public:
  explicit OurMarket(const Vectors& vectors) : vectors_(vectors) {
    for (size_t i = 0; i < vectors.size(); ++i) Arrive(i, Side::kSeller, vectors[i]);
  }

  void operator()(std::span<const float> query, std::span<size_t> best) {
    Arrive(vectors_.size(), Side::kBuyer, query);
    best[0] = std::stoul(std::get<Matched>(events_.back().what).seller->agent.id);
    Arrive(best[0], Side::kSeller, vectors_[best[0]]);
  }

 private:
  void Arrive(size_t number, Side side, std::span<const float> features) {
    events_.clear();
    const absl::Status status = market_.Arrive(MakeAgent(number, side, features), ++time_, events_);
    if (!status.ok()) throw std::runtime_error(status.ToString());
  }

  const Vectors& vectors_;
  Market market_ = Market::Create({.utility = DotUtility{}, .policy = Greedy{}}).value();
  std::vector<Event> events_;
  double time_ = 0;
};

// Measures memory bandwidth: reads a word from each cache line of a buffer as large as our codes.
// Some CPUs are fastest with one stream and prefetches, and others with several streams.
template <size_t kStreams>
Searcher ReadMemory(const Vectors& vectors) {
  return [words = std::vector<uint64_t>(vectors.size() * (vectors.dimensions / 2 + 4) / 8, 1)](
             std::span<const float>, std::span<size_t> best) {
    constexpr size_t kAhead = 512;
    const size_t length = words.size() / kStreams;
    uint64_t sum = 0;
    for (size_t i = 0; i < length; i += 8) {
      if (kStreams == 1) __builtin_prefetch(&words[std::min(i + kAhead, length - 1)]);
      for (size_t stream = 0; stream < kStreams; ++stream) sum += words[stream * length + i];
    }
    best[0] = sum;
  };
}

// The products with the `k` vectors that `searcher` finds, in order.
std::vector<double> BestProducts(const Problem& problem, const Searcher& searcher, size_t query,
                                 size_t k) {
  std::vector<size_t> best(k);
  const std::span<const float> own = problem.queries[query];
  searcher(own, best);
  std::vector<double> products;
  for (size_t place : best) {
    products.push_back(std::inner_product(own.begin(), own.end(), problem.vectors[place].begin(),
                                          0.0, std::plus(), std::multiplies<double>()));
  }
  std::ranges::sort(products);
  return products;
}

// The peers add in floats, so they may prefer a vector that is worse by a rounding error.
void CheckAgreement(benchmark::State& state, const Problem& problem, const Searchers& searchers,
                    size_t k) {
  const size_t count = std::min(problem.queries.size(), 5'000'000 / problem.vectors.size());
  for (size_t query = 0; query < count; ++query) {
    const std::vector<double> ours = BestProducts(problem, searchers.at("matcher"), query, k);
    for (const auto& [name, searcher] : searchers) {
      if (!std::ranges::equal(
              ours, BestProducts(problem, searcher, query, k),
              [](double a, double b) { return a >= b && a - b <= 1e-5 * std::abs(a); }))
        return state.SkipWithError((name + " found other vectors").c_str());
    }
  }
}

// Sets a counter for each searcher: the seconds for a search in its fastest turn.
void TimeInTurns(benchmark::State& state, const Problem& problem, const Searchers& searchers,
                 size_t k) {
  constexpr int kTurns = 7;
  const size_t count = std::clamp<size_t>(200'000'000 / problem.vectors.numbers.size(), 4, 2000);
  std::vector<size_t> best(k);
  for (int turn = 0; turn < kTurns; ++turn) {
    for (const auto& [name, searcher] : searchers) {
      searcher(problem.queries[problem.queries.size() - 1], best);  // Warms the caches.
      const double start = ThreadSeconds();
      for (size_t i = 0; i < count; ++i)
        searcher(problem.queries[(turn * count + i) % problem.queries.size()], best);
      const double seconds = (ThreadSeconds() - start) / static_cast<double>(count);
      double& least = state.counters["top" + std::to_string(k) + "/" + name].value;
      if (turn == 0 || seconds < least) least = seconds;
    }
  }
}

void Exact(benchmark::State& state) {
  const Problem problem;
  OurIndex ours(problem);
  Searchers searchers = ExactPeers(problem.vectors);
  searchers["matcher"] = std::ref(ours);
  while (state.KeepRunning()) {
    for (size_t k : {1, 10}) {
      CheckAgreement(state, problem, searchers, k);
      TimeInTurns(state, problem, searchers, k);
    }
    TimeInTurns(
        state, problem,
        {{"read1", ReadMemory<1>(problem.vectors)}, {"read8", ReadMemory<8>(problem.vectors)}}, 1);
  }
}
BENCHMARK(Exact)->Iterations(1);

void Arrive(benchmark::State& state) {
  const Problem problem;
  OurMarket ours(problem.vectors);
  Searchers searchers = ExactPeers(problem.vectors);
  searchers["matcher"] = std::ref(ours);
  while (state.KeepRunning()) {
    CheckAgreement(state, problem, searchers, 1);
    TimeInTurns(state, problem, searchers, 1);
  }
}
BENCHMARK(Arrive)->Iterations(1);

// A batch's candidate pass. Each counter is the seconds for one query, in the fastest turn.
void Candidates(benchmark::State& state) {
  constexpr size_t kQueries = 512;
  constexpr int kTurns = 5;
  const Problem problem;
  OurIndex index(problem);
  std::vector<size_t> ours(kQueries * kMostWanted);
  std::vector<size_t> theirs(ours.size());
  const auto time = [&](const std::string& name, const std::function<void()>& pass) {
    const double start = ThreadSeconds();
    pass();
    const double seconds = (ThreadSeconds() - start) / kQueries;
    double& least = state.counters[name].value;
    if (least == 0 || seconds < least) least = seconds;
  };
  const auto queries =
      std::span(problem.queries.numbers).first(kQueries * problem.queries.dimensions);
  while (state.KeepRunning()) {
    for (int turn = 0; turn < kTurns; ++turn) {
      time("matcher", [&] { index.SearchMany(kMostWanted, ours); });
      for (const size_t block : {128, 512, 2048})
        time("sgemm", [&] { SgemmSearch(problem.vectors, queries, kMostWanted, block, theirs); });
    }
  }
  // The peer adds in floats, so it may swap a few that are almost equal.
  if (100 * std::inner_product(ours.begin(), ours.end(), theirs.begin(), size_t{0}, std::plus(),
                               std::not_equal_to()) >
      ours.size())
    state.SkipWithError("sgemm found other vectors");
}
BENCHMARK(Candidates)->Iterations(1);

void Hnsw(benchmark::State& state) {
  constexpr size_t kBest = 10;
  constexpr size_t kBreadth = 100;
  const Problem problem;
  const auto size = static_cast<double>(problem.vectors.size());
  while (state.KeepRunning()) {
    const double start = ThreadSeconds();
    OurIndex index(problem);
    const double middle = ThreadSeconds();
    const Searchers searchers{{"matcher", std::ref(index)},
                              {"hnsw", BuildHnsw(problem.vectors, kBreadth)}};
    state.counters["insert/hnsw"] = (ThreadSeconds() - middle) / size;
    state.counters["insert/matcher"] = (middle - start) / size;
    TimeInTurns(state, problem, searchers, kBest);
    double hits = 0;
    for (size_t query = 0; query < problem.queries.size(); ++query) {
      const double least = BestProducts(problem, searchers.at("matcher"), query, kBest).front();
      for (double product : BestProducts(problem, searchers.at("hnsw"), query, kBest))
        hits += product >= least;
    }
    state.counters["recall"] = hits / static_cast<double>(kBest * problem.queries.size());
  }
}
BENCHMARK(Hnsw)->Iterations(1);

}  // namespace
}  // namespace matcher::bench
