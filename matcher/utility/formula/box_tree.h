#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "matcher/pool/chunked_vector.h"

namespace matcher::internal {

// An R-tree of points with any number of columns. A leaf holds its points column by column, and a
// branch the exact bounds of each child. A change touches one path, and the tree is never rebuilt.
// A coordinate may be infinite, or NaN, which bounds leave out.
class BoxTree {
 public:
  static constexpr size_t kLeafLanes = 64;
  static constexpr size_t kBranchLanes = 16;

  // How points are grouped, which affects only the speed of a search.
  struct Column {
    double emphasis = 1;  // With 0, points are not grouped by it.
    // Differences count in units of the column's spread, but of at most this.
    double largest_unit = 1e300;
    bool shares_unit = false;  // With the column before.
  };

  struct Node {
    const double* values(size_t column) const { return &numbers[column * kLeafLanes]; }
    const double* lows(size_t column) const { return &numbers[2 * column * kBranchLanes]; }
    const double* highs(size_t column) const { return lows(column) + kBranchLanes; }

    Node* parent = nullptr;
    uint32_t lane = 0;  // In the parent.
    uint32_t count = 0;
    bool is_leaf = true;
    std::vector<double> numbers;
    std::array<uint32_t, kLeafLanes> slots{};
    std::array<std::unique_ptr<Node>, kBranchLanes> children;
  };

  explicit BoxTree(std::vector<Column> columns);

  const Node& root() const { return *root_; }
  // The point takes the slot after the last.
  void Append(std::span<const double> point);
  // The last point takes over `slot`.
  void Remove(size_t slot);

 private:
  struct Place {
    Node* leaf = nullptr;
    uint32_t lane = 0;
  };

  std::unique_ptr<Node> NewNode(bool is_leaf) const;
  void Weigh(std::span<const double> point);
  void Insert(std::span<const double> point, uint32_t slot);
  size_t ChooseChild(const Node& branch, std::span<const double> point) const;
  void Split(Node& node);
  // Moves the point or the child in a lane to the end of `to`, or into a lane of its own node.
  void Move(Node& from, size_t lane, Node& to, size_t to_lane);
  // Sets a column of the node's box in its parent. Returns whether that changed.
  static bool Enclose(const Node& node, size_t column);
  void EncloseAll(const Node& node) const;
  void Dissolve(Node& leaf);

  const std::vector<Column> columns_;
  // Running estimates, by column.
  std::vector<double> means_;
  std::vector<double> spreads_;
  std::vector<double> weights_;
  double weighed_ = 0;
  std::unique_ptr<Node> root_;
  ChunkedVector<Place> places_;  // By slot.
};

}  // namespace matcher::internal
