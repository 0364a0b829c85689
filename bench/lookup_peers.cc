// This file alone is compiled for the CPU that it runs on.
#include "bench/lookup_peers.h"

#include <cblas.h>
#include <faiss/IndexFlat.h>
#include <hnswlib/hnswlib.h>

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

namespace matcher::bench {
namespace {

Searcher Faiss(const Vectors& vectors) {
  auto index = std::make_shared<faiss::IndexFlatIP>(vectors.dimensions);
  index->add(static_cast<int64_t>(vectors.size()), vectors.numbers.data());
  return [index, scores = std::vector<float>(), labels = std::vector<int64_t>()](
             std::span<const float> query, std::span<size_t> best) mutable {
    scores.resize(best.size());
    labels.resize(best.size());
    index->search(1, query.data(), std::ssize(best), scores.data(), labels.data());
    std::copy(labels.begin(), labels.end(), best.begin());
  };
}

// Keeps the best in order, and skips with vector instructions each group that has none better.
void SelectBest(std::span<const float> scores, std::span<size_t> best) {
  constexpr size_t kGroup = 32;
  size_t count = 0;
  float bar = -INFINITY;
  for (size_t first = 0; first < scores.size(); first += kGroup) {
    if (first + kGroup <= scores.size()) {
      int better = 0;
#pragma omp simd reduction(| : better)
      for (size_t i = 0; i < kGroup; ++i) better |= scores[first + i] > bar;
      if (better == 0) continue;
    }
    for (size_t i = first; i < std::min(first + kGroup, scores.size()); ++i) {
      if (scores[i] <= bar) continue;
      count = std::min(count + 1, best.size());
      size_t place = count - 1;
      for (; place > 0 && scores[best[place - 1]] < scores[i]; --place)
        best[place] = best[place - 1];
      best[place] = i;
      if (count == best.size()) bar = scores[best.back()];
    }
  }
}

Searcher Sgemv(const Vectors& vectors, CBLAS_ORDER order) {
  const auto rows = static_cast<int>(vectors.size());
  const auto columns = static_cast<int>(vectors.dimensions);
  std::vector<float> matrix = vectors.numbers;
  if (order == CblasColMajor) {
    cblas_somatcopy(CblasRowMajor, CblasTrans, rows, columns, 1, vectors.numbers.data(), columns,
                    matrix.data(), rows);
  }
  return [=, matrix = std::move(matrix), scores = std::vector<float>(rows)](
             std::span<const float> query, std::span<size_t> best) mutable {
    cblas_sgemv(order, CblasNoTrans, rows, columns, 1, matrix.data(),
                order == CblasRowMajor ? columns : rows, query.data(), 1, 0, scores.data(), 1);
    SelectBest(scores, best);
  };
}

template <typename Algorithm>
Searcher Hnswlib(const Vectors& vectors, const std::function<void(Algorithm&)>& configure) {
  auto space = std::make_shared<hnswlib::InnerProductSpace>(vectors.dimensions);
  auto index = std::make_shared<Algorithm>(space.get(), vectors.size());
  for (size_t i = 0; i < vectors.size(); ++i) index->addPoint(vectors[i].data(), i);
  configure(*index);
  return [space, index](std::span<const float> query, std::span<size_t> best) {
    auto found = index->searchKnn(query.data(), best.size());
    for (size_t i = 0; !found.empty(); found.pop()) best[i++] = found.top().second;
  };
}

}  // namespace

std::map<std::string, Searcher> ExactPeers(const Vectors& vectors) {
  std::map<std::string, Searcher> peers;
  peers["faiss"] = Faiss(vectors);
  peers["sgemv_rows"] = Sgemv(vectors, CblasRowMajor);
  peers["sgemv_columns"] = Sgemv(vectors, CblasColMajor);
  peers["hnswlib"] = Hnswlib<hnswlib::BruteforceSearch<float>>(vectors, [](auto&) {});
  return peers;
}

Searcher BuildHnsw(const Vectors& vectors, size_t breadth) {
  return Hnswlib<hnswlib::HierarchicalNSW<float>>(vectors,
                                                  [&](auto& index) { index.setEf(breadth); });
}

}  // namespace matcher::bench
