// Times the assignment solver. The input is a square matrix of weights above 0.
#include "matcher/policy/batch/assignment.h"

#include <cmath>

#include "bench/input.h"
#include "benchmark/benchmark.h"

namespace matcher::bench {
namespace {

void AssignDense(benchmark::State& state) {
  const auto size = static_cast<size_t>(std::sqrt(Input().size()));
  internal::BipartiteGraph graph(size);
  for (size_t row = 0; row < size; ++row) {
    for (size_t column = 0; column < size; ++column)
      graph.AddEdge(column, Input()[row * size + column]);
    graph.EndRow();
  }
  while (state.KeepRunning()) state.counters["total"] = internal::Assign(graph).total_weight;
}
BENCHMARK(AssignDense)->Iterations(1);

}  // namespace
}  // namespace matcher::bench
