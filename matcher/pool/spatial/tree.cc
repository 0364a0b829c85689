#include "matcher/pool/spatial/tree.h"

#include <algorithm>
#include <array>
#include <bit>
#include <utility>
#include <vector>

#include "matcher/pool/spatial/curve.h"
#include "matcher/pool/spatial/kernels.h"

namespace matcher::internal {
namespace {

void Destroy(Node* node) {
  if (node->is_leaf()) {
    delete static_cast<Leaf*>(node);
    return;
  }
  auto* branch = static_cast<Branch*>(node);
  for (size_t lane = 0; lane < branch->count; ++lane) Destroy(branch->children[lane]);
  delete branch;
}

template <typename NodeType>
auto Column(const NodeType& node, size_t lane) {
  std::array<double, std::tuple_size_v<decltype(node.rows)>> numbers;
#pragma GCC unroll 10
  for (size_t row = 0; row < numbers.size(); ++row) numbers[row] = node.rows[row][lane];
  return numbers;
}

template <typename NodeType, size_t kRows>
void SetColumn(NodeType& node, size_t lane, const std::array<double, kRows>& numbers) {
#pragma GCC unroll 10
  for (size_t row = 0; row < kRows; ++row) node.rows[row][lane] = numbers[row];
}

Site SiteAt(const Leaf& leaf, size_t lane) { return {Column(leaf, lane), leaf.slots[lane]}; }

size_t LaneOf(const Leaf& leaf, size_t slot) {
  return std::ranges::find(leaf.slots, slot) - leaf.slots.begin();
}

SiteKey KeyOf(const Site& site) {
  const auto [x, y, z, value, price, token] = site.numbers;
  return {HilbertCell({x, y, z}), price - value, token};
}

// The key in (low, high] whose cell has the most trailing zero bits.
SiteKey Border(const SiteKey& low, const SiteKey& high) {
  if (low.cell == high.cell) return high;
  return {.cell = high.cell & -std::bit_floor(low.cell ^ high.cell), .minus_worth = -kNever};
}

// Where a node should end: within `reach` of `middle`, at the edge of the largest square of the
// curve. Nodes then come close to being rectangles, whose boxes do not overlap.
template <typename StartOf>
size_t ChooseCut(size_t middle, size_t reach, StartOf start_of) {
  size_t cut = middle;
  for (size_t offset = 1; offset <= reach; ++offset) {
    for (size_t lane : {middle - offset, middle + offset}) {
      if (std::countr_zero(start_of(lane).cell) > std::countr_zero(start_of(cut).cell)) cut = lane;
    }
  }
  return cut;
}

template <typename StartOf>
size_t ChooseSplit(size_t lanes, StartOf start_of) {
  return ChooseCut(lanes / 2, lanes * 5 / 16, start_of);
}

struct Sibling {
  SiteKey start;
  Node* node;
};
using Level = std::vector<Sibling>;

// Divides `count` members among nodes that `make(first, end)` creates. The nodes are about as full
// as they would be after single insertions.
template <typename StartOf, typename Make>
Level Group(size_t count, size_t lanes, StartOf start_of, Make make) {
  Level level;
  for (size_t first = 0; first < count;) {
    const size_t end =
        count - first < lanes ? count : ChooseCut(first + lanes * 11 / 16, lanes / 4, start_of);
    level.push_back({start_of(first), make(first, end)});
    first = end;
  }
  return level;
}

void Adopt(Branch& branch, size_t lane, Node& child, const SiteKey& start, const Lows& lows) {
  branch.children[lane] = &child;
  branch.SetStart(lane, start);
  SetColumn(branch, lane, lows.numbers);
  child.parent = &branch;
  child.lane = static_cast<uint8_t>(lane);
}

// Brings the lows above `node` up to date.
void Refit(const Node* node) {
  for (; node->parent != nullptr; node = node->parent) {
    const Lows lows = LowsOf(*node);
    if (lows.numbers == Column(*node->parent, node->lane)) return;
    SetColumn(*node->parent, node->lane, lows.numbers);
  }
}

// A cheaper Refit for when the only change is one added site.
void Widen(const Node* node, const Lows& lows) {
  for (bool changed = true; changed && node->parent != nullptr; node = node->parent) {
    changed = false;
#pragma GCC unroll 10
    for (size_t row = 0; row < Lows::kRows; ++row) {
      double& low = node->parent->rows[row][node->lane];
      changed |= lows.numbers[row] < low;
      low = std::min(low, lows.numbers[row]);
    }
  }
}

}  // namespace

SpatialTree::~SpatialTree() {
  if (root_ != nullptr) Destroy(root_);
}

void SpatialTree::Build(std::span<const Site> sites) {
  if (sites.empty()) return;
  std::vector<std::pair<SiteKey, uint32_t>> order;
  order.reserve(sites.size());
  for (const Site& site : sites) {
    order.emplace_back(KeyOf(site), site.slot);
    leaves_.push_back(nullptr);
  }
  std::sort(order.begin(), order.end(), [](const auto& a, const auto& b) {
    return a.first.cell != b.first.cell ? a.first.cell < b.first.cell : a.first < b.first;
  });
  const auto start = [&](size_t i) {
    return i == 0 ? SiteKey{} : Border(order[i - 1].first, order[i].first);
  };
  Level level = Group(order.size(), Leaf::kLanes, start, [&](size_t first, size_t end) {
    auto* leaf = new Leaf;
    for (size_t i = first; i < end; ++i) Push(*leaf, sites[order[i].second]);
    return leaf;
  });
  while (level.size() > 1) {
    const auto child_start = [&](size_t i) { return level[i].start; };
    level = Group(level.size(), Branch::kLanes, child_start, [&](size_t first, size_t end) {
      auto* branch = new Branch{{.height = static_cast<uint8_t>(level[first].node->height + 1)}};
      for (size_t i = first; i < end; ++i)
        Adopt(*branch, branch->count++, *level[i].node, level[i].start, LowsOf(*level[i].node));
      return branch;
    });
  }
  root_ = level.front().node;
}

void SpatialTree::Append(const Site& site, const Traits& traits, const Columns& columns) {
  if (root_ == nullptr) root_ = new Leaf;
  Leaf& leaf = FindLeaf(root_->is_leaf() ? SiteKey{} : KeyOf(site));
  leaves_.push_back(nullptr);
  Push(leaf, site);
  Widen(&leaf, LowsOf(site));
  SetTraits(site.slot, traits, columns);
  if (leaf.count == Leaf::kLanes) Split(leaf);
}

void SpatialTree::SetTraits(size_t slot, const Traits& traits, const Columns& columns) {
  columns_ = columns;
  if (columns_.count == 0) return;
  Leaf& leaf = *leaves_[slot];
  leaf.traits.Set(columns_, LaneOf(leaf, slot), traits);
  for (const Node* node = &leaf; JoinTraits(*node);) node = node->parent;
}

void SpatialTree::Remove(size_t slot) {
  const size_t last = size() - 1;
  Leaf& leaf = *leaves_[slot];
  const size_t lane = LaneOf(leaf, slot);
  Leaf& leaf_of_last = *leaves_[last];
  leaf_of_last.slots[LaneOf(leaf_of_last, last)] = static_cast<uint32_t>(slot);
  leaves_[slot] = &leaf_of_last;
  leaves_.pop_back();

  --leaf.count;
  leaf.slots[lane] = leaf.slots[leaf.count];
  SetColumn(leaf, lane, Column(leaf, leaf.count));
  leaf.traits.Copy(columns_, leaf.traits, leaf.count, lane);
  Refit(&leaf);
  for (const Node* node = &leaf; JoinTraits(*node);) node = node->parent;
  Shrink(leaf);
}

Leaf& SpatialTree::FindLeaf(const SiteKey& key) const {
  Node* node = root_;
  while (!node->is_leaf()) {
    const auto& branch = static_cast<const Branch&>(*node);
    const size_t lane = branch.LaneFor(key);
    if (branch.height > 1) Prefetch(branch, lane);  // Little of the leaf is read.
    node = branch.children[lane];
  }
  return static_cast<Leaf&>(*node);
}

void SpatialTree::Push(Leaf& leaf, const Site& site) {
  SetColumn(leaf, leaf.count, site.numbers);
  leaf.slots[leaf.count++] = site.slot;
  leaves_[site.slot] = &leaf;
}

void SpatialTree::Push(Leaf& leaf, const Leaf& from, size_t lane) {
  leaf.traits.Copy(columns_, from.traits, lane, leaf.count);
  Push(leaf, SiteAt(from, lane));
}

void SpatialTree::MoveChild(const Branch& from, size_t from_lane, Branch& to, size_t to_lane) {
  to.traits.Copy(columns_, from.traits, from_lane, to_lane);
  Adopt(to, to_lane, *from.children[from_lane], from.StartOf(from_lane), {Column(from, from_lane)});
}

bool SpatialTree::JoinTraits(const Node& node) {
  if (columns_.count == 0 || node.parent == nullptr) return false;
  return node.parent->traits.Set(
      columns_, node.lane,
      node.is_leaf() ? static_cast<const Leaf&>(node).traits.Joined(columns_, node.count)
                     : static_cast<const Branch&>(node).traits.Joined(columns_, node.count));
}

void SpatialTree::Split(Leaf& leaf) {
  const Leaf full = leaf;
  std::array<std::pair<SiteKey, size_t>, Leaf::kLanes> order;
  for (size_t lane = 0; lane < Leaf::kLanes; ++lane)
    order[lane] = {KeyOf(SiteAt(full, lane)), lane};
  std::ranges::sort(order);
  const auto start = [&](size_t i) { return Border(order[i - 1].first, order[i].first); };
  const size_t cut = ChooseSplit(Leaf::kLanes, start);
  Leaf& right = *new Leaf;
  leaf.count = 0;
  for (size_t i = 0; i < Leaf::kLanes; ++i) Push(i < cut ? leaf : right, full, order[i].second);
  AddAfter(leaf, right, start(cut));
}

void SpatialTree::Split(Branch& branch) {
  const size_t cut = ChooseSplit(Branch::kLanes, [&](size_t lane) { return branch.StartOf(lane); });
  Branch& right = *new Branch{{.height = branch.height}};
  for (size_t lane = cut; lane < Branch::kLanes; ++lane)
    MoveChild(branch, lane, right, right.count++);
  branch.count = static_cast<uint8_t>(cut);
  AddAfter(branch, right, right.StartOf(0));
}

// `right` has taken over the keys of `left` from `start` on.
void SpatialTree::AddAfter(Node& left, Node& right, const SiteKey& start) {
  if (left.parent == nullptr) {
    auto* root = new Branch{{.count = 1, .height = static_cast<uint8_t>(left.height + 1)}};
    Adopt(*root, 0, left, {}, {});
    root_ = root;
  }
  Branch& parent = *left.parent;
  for (size_t lane = parent.count++; lane > left.lane + 1U; --lane)
    MoveChild(parent, lane - 1, parent, lane);
  SetColumn(parent, left.lane, LowsOf(left).numbers);
  Adopt(parent, left.lane + 1, right, start, LowsOf(right));
  JoinTraits(left);
  JoinTraits(right);
  if (parent.count == Branch::kLanes) Split(parent);
}

// After `node` has lost a member: joins it to a neighbour if both fit in one with room to spare.
void SpatialTree::Shrink(Node& node) {
  Branch* parent = node.parent;
  if (parent == nullptr) {
    while (!root_->is_leaf() && root_->count == 1) {
      auto* old = static_cast<Branch*>(root_);
      root_ = old->children[0];
      root_->parent = nullptr;
      delete old;
    }
    return;
  }
  const size_t lanes = node.is_leaf() ? Leaf::kLanes : Branch::kLanes;
  if (node.count >= lanes / 2) return;
  if (node.count == 0) return Drop(node);
  const auto fits = [&](size_t lane) {
    return lane < parent->count && node.count + parent->children[lane]->count <= lanes * 7 / 8;
  };
  if (node.lane > 0 && fits(node.lane - 1)) {
    Merge(*parent->children[node.lane - 1], node);
  } else if (fits(node.lane + 1)) {
    Merge(node, *parent->children[node.lane + 1]);
  }
}

void SpatialTree::Merge(Node& left, Node& right) {
  if (left.is_leaf()) {
    for (size_t lane = 0; lane < right.count; ++lane)
      Push(static_cast<Leaf&>(left), static_cast<Leaf&>(right), lane);
  } else {
    auto& from = static_cast<Branch&>(right);
    from.SetStart(0, right.parent->StartOf(right.lane));
    for (size_t lane = 0; lane < right.count; ++lane)
      MoveChild(from, lane, static_cast<Branch&>(left), left.count++);
  }
  right.count = 0;
  SetColumn(*left.parent, left.lane, LowsOf(left).numbers);
  JoinTraits(left);
  Drop(right);
}

void SpatialTree::Drop(Node& empty) {
  Branch& parent = *empty.parent;
  --parent.count;
  for (size_t lane = empty.lane; lane < parent.count; ++lane)
    MoveChild(parent, lane + 1, parent, lane);
  Destroy(&empty);
  Shrink(parent);
}

}  // namespace matcher::internal
