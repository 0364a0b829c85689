// This file alone is compiled for the CPU that it runs on.
#include "bench/lookup_peers.h"

#include <cblas.h>
#include <faiss/IndexFlat.h>
#include <hnswlib/hnswlib.h>

#include <algorithm>
#include <array>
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

// Keeps the best scores in order. Vector instructions skip each group of scores that has none good
// enough.
class Leaders {
 public:
  explicit Leaders(std::span<size_t> best) : best_(best) {}

  // The scores are those of the vectors from `offset` on.
  void Consider(std::span<const float> scores, size_t offset) {
    constexpr size_t kGroup = 32;
    float bar = bar_;
    for (size_t first = 0; first < scores.size(); first += kGroup) {
      if (first + kGroup <= scores.size()) {
        int better = 0;
#pragma omp simd reduction(| : better)
        for (size_t i = 0; i < kGroup; ++i) better |= scores[first + i] > bar;
        if (better == 0) continue;
      }
      for (size_t i = first; i < std::min(first + kGroup, scores.size()); ++i) {
        if (scores[i] <= bar) continue;
        count_ = std::min(count_ + 1, best_.size());
        size_t place = (count_ - 1) % kMostWanted;
        for (; place > 0 && kept_[place - 1] < scores[i]; --place) {
          best_[place] = best_[place - 1];
          kept_[place] = kept_[place - 1];
        }
        best_[place] = offset + i;
        kept_[place] = scores[i];
        if (count_ == best_.size()) bar = bar_ = kept_[(count_ - 1) % kMostWanted];
      }
    }
  }

 private:
  std::span<size_t> best_;
  std::array<float, kMostWanted> kept_;
  size_t count_ = 0;
  float bar_ = -INFINITY;
};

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
    Leaders(best).Consider(scores, 0);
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

// Multiplies in blocks that fit in the cache. Each query keeps its best results from block to
// block.
void SgemmSearch(const Vectors& vectors, std::span<const float> queries, size_t k, size_t block,
                 std::span<size_t> best) {
  const size_t count = queries.size() / vectors.dimensions;
  const auto dimensions = static_cast<int>(vectors.dimensions);
  std::vector<float> scores(count * block);
  std::vector<Leaders> leaders;
  for (size_t query = 0; query < count; ++query) leaders.emplace_back(best.subspan(query * k, k));
  for (size_t first = 0; first < vectors.size(); first += block) {
    const size_t width = std::min(block, vectors.size() - first);
    cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasTrans, static_cast<int>(count),
                static_cast<int>(width), dimensions, 1, queries.data(), dimensions,
                vectors[first].data(), dimensions, 0, scores.data(), static_cast<int>(width));
    for (size_t query = 0; query < count; ++query)
      leaders[query].Consider({&scores[query * width], width}, first);
  }
}

Searcher BuildHnsw(const Vectors& vectors, size_t breadth) {
  return Hnswlib<hnswlib::HierarchicalNSW<float>>(vectors,
                                                  [&](auto& index) { index.setEf(breadth); });
}

}  // namespace matcher::bench
