#pragma once

#include <cstddef>
#include <utility>
#include <vector>

namespace matcher::internal {

// A vector that never copies more than one chunk as it grows, and is small while it is short.
template <typename T>
class ChunkedVector {
 public:
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T& operator[](size_t index) { return chunks_[index / kChunk][index % kChunk]; }
  const T& operator[](size_t index) const { return chunks_[index / kChunk][index % kChunk]; }
  T& back() { return (*this)[size_ - 1]; }

  void push_back(T item) {
    if (size_ == chunks_.size() * kChunk) chunks_.emplace_back().reserve(size_ == 0 ? 0 : kChunk);
    chunks_[size_++ / kChunk].push_back(std::move(item));
  }

  void pop_back() {
    chunks_[--size_ / kChunk].pop_back();
    // One chunk stays spare, so that a size which hovers at a boundary does not allocate.
    if (size_ + 2 * kChunk <= chunks_.size() * kChunk) chunks_.pop_back();
  }

  std::vector<T> ToVector() const {
    std::vector<T> items;
    items.reserve(size_);
    for (const std::vector<T>& chunk : chunks_)
      items.insert(items.end(), chunk.begin(), chunk.end());
    return items;
  }

 private:
  static constexpr size_t kChunk = 2048;

  size_t size_ = 0;
  std::vector<std::vector<T>> chunks_;
};

}  // namespace matcher::internal
