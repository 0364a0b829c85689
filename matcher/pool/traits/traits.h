// Traits encode what filters read from an agent as a few columns of integers. Vector code can test
// them, and they can be joined to summarise a group of agents. A test may pass an agent that the
// real filter refuses, but never the reverse, so ConflictBetween makes the final check.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace matcher::internal {

inline constexpr size_t kMaxColumns = 32;

// The columns of a pool. They are only ever added, and keep their kinds.
struct Columns {
  bool holds_numbers(size_t column) const { return (numbers >> column & 1) != 0; }
  // The value for an agent that has nothing in this column. It passes every test if the column is
  // open, and none otherwise.
  int32_t Blank(size_t column) const {
    if ((open >> column & 1) != 0) return holds_numbers(column) ? INT32_MAX : -1;
    return holds_numbers(column) ? INT32_MIN : 0;
  }

  uint32_t count = 0;
  uint32_t numbers = 0;  // A bit for each column of numbers; the others hold sets of bits.
  uint32_t open = 0;     // A bit for each column whose blank value passes every test.
};

// Of one agent, or joined over a group. Only the first Columns::count are set.
using Traits = std::array<int32_t, kMaxColumns>;

// The tests that a seeker's mates must all pass.
struct Demands {
  enum class Kind : uint8_t { kAnyBit, kAllBits, kAtLeast, kBetween };
  struct Test {
    int32_t operand;
    uint8_t column;
    Kind kind;
    bool blank_passes;
    int32_t most;  // The upper bound for kBetween; `operand` is the lower bound.
  };

  bool empty() const { return count == 0; }

  size_t count = 0;
  std::array<Test, kMaxColumns> tests;
};

// Lanes are tested in groups of this many.
inline constexpr size_t kSiftLanes = 16;

// Sets a bit in `passing` for each of the first `groups` x kSiftLanes lanes that meets the demands.
// Each of the rows has `stride` lanes, and the columns after the last row are blank.
void Sift(const Demands& demands, const int32_t* rows, size_t row_count, size_t stride,
          size_t groups, uint16_t* passing);

// Traits for some lanes, a row for each column. It allocates nothing while there are no columns.
template <size_t kLanes>
class TraitRows {
 public:
  Traits Get(const Columns& columns, size_t lane) const {
    Traits traits;
    for (size_t column = 0; column < columns.count; ++column)
      traits[column] = column < rows_.size() ? rows_[column][lane] : columns.Blank(column);
    return traits;
  }

  // Returns whether the lane's traits changed.
  bool Set(const Columns& columns, size_t lane, const Traits& traits) {
    if (rows_.size() < columns.count) Extend(columns);
    bool changed = false;
    for (size_t column = 0; column < columns.count; ++column) {
      changed |= rows_[column][lane] != traits[column];
      rows_[column][lane] = traits[column];
    }
    return changed;
  }

  void Copy(const Columns& columns, const TraitRows& from, size_t from_lane, size_t lane) {
    if (columns.count > 0) Set(columns, lane, from.Get(columns, from_lane));
  }

  // Joins the first `lanes` lanes into traits that pass every test that any one of them passes.
  Traits Joined(const Columns& columns, size_t lanes) const {
    Traits traits = Get(columns, 0);
    for (size_t column = 0; column < rows_.size(); ++column) {
      int32_t most = INT32_MIN;
      int32_t bits = 0;
      for (size_t lane = 0; lane < lanes; ++lane) {
        most = std::max(most, rows_[column][lane]);
        bits |= rows_[column][lane];
      }
      traits[column] = columns.holds_numbers(column) ? most : bits;
    }
    return traits;
  }

  void Sift(const Demands& demands, size_t groups, uint16_t* passing) const {
    internal::Sift(demands, reinterpret_cast<const int32_t*>(rows_.data()), rows_.size(), kLanes,
                   groups, passing);
  }

  // Starts loading what Sift reads.
  [[gnu::always_inline]] void Prefetch(const Demands& demands) const {
    for (size_t i = 0; i < demands.count; ++i) {
      if (demands.tests[i].column >= rows_.size()) continue;
      const std::array<int32_t, kLanes>& row = rows_[demands.tests[i].column];
      for (size_t lane = 0; lane < kLanes; lane += kSiftLanes) __builtin_prefetch(&row[lane]);
    }
  }

 private:
  static_assert(kLanes % kSiftLanes == 0);

  void Extend(const Columns& columns) {
    rows_.reserve(columns.count);
    while (rows_.size() < columns.count) {
      const int32_t blank = columns.Blank(rows_.size());
      rows_.emplace_back().fill(blank);
    }
  }

  std::vector<std::array<int32_t, kLanes>> rows_;
};

}  // namespace matcher::internal
