#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "absl/types/span.h"
#include "hwy/aligned_allocator.h"
#include "matcher/pool/scan/kernels.h"

namespace matcher::internal {

// `rows` numbers for each slot, in the kernels' layout. It grows by chunks and never copies.
template <typename T>
class Tiles {
 public:
  explicit Tiles(size_t rows) : rows_(rows) {}

  const T* tile(size_t index) const { return Address(index); }

  void Append(absl::Span<const T> numbers) {
    if (size_ == chunks_.size() * kChunkAgents) {
      const size_t count = std::max<size_t>(rows_, 1) * kChunkAgents;
      chunks_.push_back(hwy::AllocateAligned<T>(count));
      std::fill_n(chunks_.back().get(), count, T{});
    }
    for (size_t row = 0; row < rows_; ++row) At(size_, row) = numbers[row];
    ++size_;
  }

  // Moves the last slot into `slot`.
  void Remove(size_t slot) {
    --size_;
    for (size_t row = 0; row < rows_; ++row) At(slot, row) = At(size_, row);
    // One chunk stays spare, so that a pool which hovers at a boundary does not allocate.
    if (size_ + 2 * kChunkAgents <= chunks_.size() * kChunkAgents) chunks_.pop_back();
  }

 private:
  static constexpr size_t kChunkTiles = 8;
  static constexpr size_t kChunkAgents = kChunkTiles * kTileAgents;

  T* Address(size_t tile) const {
    return chunks_[tile / kChunkTiles].get() + tile % kChunkTiles * rows_ * kTileAgents;
  }
  T& At(size_t slot, size_t row) {
    return Address(slot / kTileAgents)[row * kTileAgents + slot % kTileAgents];
  }

  size_t rows_;
  size_t size_ = 0;
  std::vector<hwy::AlignedFreeUniquePtr<T[]>> chunks_;
};

}  // namespace matcher::internal
