// Other libraries' searches for the largest dot products, each on one thread.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

namespace matcher::bench {

inline constexpr size_t kMostWanted = 16;  // The most results that one search returns.

struct Vectors {
  size_t size() const { return numbers.size() / dimensions; }
  std::span<const float> operator[](size_t i) const {
    return {&numbers[i * dimensions], dimensions};
  }

  size_t dimensions = 0;
  std::vector<float> numbers;
};

// Fills `best` with the places of the best vectors, in any order.
using Searcher = std::function<void(std::span<const float> query, std::span<size_t> best)>;

// The peers' searchers, by name. `vectors` must outlive them.
std::map<std::string, Searcher> ExactPeers(const Vectors& vectors);

// Builds hnswlib's graph with its default settings. A search keeps `breadth` candidates.
Searcher BuildHnsw(const Vectors& vectors, size_t breadth);

// OpenBLAS's sgemm on `block` vectors at a time, with selection. `best` gets `k` for each query.
void SgemmSearch(const Vectors& vectors, std::span<const float> queries, size_t k, size_t block,
                 std::span<size_t> best);

}  // namespace matcher::bench
