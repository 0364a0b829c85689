#include "matcher/utility/formula/box_tree.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "matcher/agent.h"

namespace matcher::internal {
namespace {

// For grouping alone: a number whose sums stay finite. NaN becomes the lowest.
double Tame(double number) { return number > -1e150 ? std::min(number, 1e150) : -1e150; }

size_t LanesOf(const BoxTree::Node& node) {
  return node.is_leaf ? BoxTree::kLeafLanes : BoxTree::kBranchLanes;
}

}  // namespace

BoxTree::BoxTree(std::vector<Column> columns)
    : columns_(std::move(columns)),
      means_(columns_.size()),
      spreads_(columns_.size()),
      weights_(columns_.size()),
      root_(NewNode(/*is_leaf=*/true)) {}

std::unique_ptr<BoxTree::Node> BoxTree::NewNode(bool is_leaf) const {
  auto node = std::make_unique<Node>();
  node->is_leaf = is_leaf;
  node->numbers.resize(columns_.size() * (is_leaf ? kLeafLanes : 2 * kBranchLanes));
  return node;
}

void BoxTree::Weigh(std::span<const double> point) {
  weighed_ = std::min(weighed_ + 1, 1024.0);
  for (size_t column = 0; column < columns_.size(); ++column) {
    if (!(std::abs(point[column]) < 1e150)) continue;
    means_[column] += (point[column] - means_[column]) / weighed_;
    spreads_[column] += (std::abs(point[column] - means_[column]) - spreads_[column]) / weighed_;
  }
  for (size_t first = 0, end = 0; first < columns_.size(); first = end) {
    double unit = spreads_[first];
    for (end = first + 1; end < columns_.size() && columns_[end].shares_unit; ++end)
      unit = std::max(unit, spreads_[end]);
    unit = std::min(unit, columns_[first].largest_unit);
    std::fill(&weights_[first], weights_.data() + end,
              unit > 1e-100 ? columns_[first].emphasis / unit : 0);
  }
}

void BoxTree::Append(std::span<const double> point) {
  Weigh(point);
  places_.push_back({});
  Insert(point, static_cast<uint32_t>(places_.size() - 1));
}

// The child whose box would grow least. A small charge for its size keeps a large box from taking
// every point.
size_t BoxTree::ChooseChild(const Node& branch, std::span<const double> point) const {
  std::array<double, kBranchLanes> costs{};
  for (size_t column = 0; column < columns_.size(); ++column) {
    const double weight = weights_[column];
    if (weight == 0 || !std::isfinite(point[column])) continue;
    const double own = Tame(point[column]);
    const double* lows = branch.lows(column);
    const double* highs = branch.highs(column);
    for (size_t lane = 0; lane < kBranchLanes; ++lane) {
      const double low = lows[lane] > -1e150 ? std::min(lows[lane], 1e150) : own;
      const double high = highs[lane] < 1e150 ? std::max(highs[lane], -1e150) : own;
      const double gap = std::max(low - own, own - high);
      costs[lane] += weight * (std::max(gap, 0.0) + 0.02 * std::max(high - low, 0.0));
    }
  }
  return std::min_element(costs.begin(), costs.begin() + branch.count) - costs.begin();
}

void BoxTree::Insert(std::span<const double> point, uint32_t slot) {
  Node* node = root_.get();
  while (!node->is_leaf) {
    const size_t lane = ChooseChild(*node, point);
    for (size_t column = 0; column < columns_.size(); ++column) {
      double* low = &node->numbers[2 * column * kBranchLanes + lane];
      if (point[column] < low[0]) low[0] = point[column];
      if (point[column] > low[kBranchLanes]) low[kBranchLanes] = point[column];
    }
    node = node->children[lane].get();
  }
  const uint32_t lane = node->count++;
  for (size_t column = 0; column < columns_.size(); ++column)
    node->numbers[column * kLeafLanes + lane] = point[column];
  node->slots[lane] = slot;
  places_[slot] = {node, lane};
  for (; node != nullptr && node->count == LanesOf(*node); node = node->parent) Split(*node);
}

void BoxTree::Move(Node& from, size_t lane, Node& to, size_t to_lane) {
  const size_t lanes = LanesOf(from);
  for (size_t start = 0; start < from.numbers.size(); start += lanes)
    to.numbers[start + to_lane] = from.numbers[start + lane];
  if (from.is_leaf) {
    places_[to.slots[to_lane] = from.slots[lane]] = {&to, static_cast<uint32_t>(to_lane)};
    return;
  }
  Node& child = *(to.children[to_lane] = std::move(from.children[lane]));
  child.parent = &to;
  child.lane = static_cast<uint32_t>(to_lane);
}

// At the median of the column in which the members differ most. If they differ in none, that is the
// first column.
void BoxTree::Split(Node& node) {
  const auto center = [&](size_t column, size_t lane) {
    return node.is_leaf ? Tame(node.values(column)[lane])
                        : Tame(node.lows(column)[lane]) / 2 + Tame(node.highs(column)[lane]) / 2;
  };
  size_t widest = 0;
  double most = 0;
  for (size_t column = 0; column < columns_.size(); ++column) {
    double mean = 0;
    for (size_t lane = 0; lane < node.count; ++lane) mean += center(column, lane) / node.count;
    double spread = 0;
    for (size_t lane = 0; lane < node.count; ++lane)
      spread += std::abs(center(column, lane) - mean);
    if (spread * weights_[column] <= most) continue;
    most = spread * weights_[column];
    widest = column;
  }
  std::vector<size_t> order(node.count);
  std::iota(order.begin(), order.end(), 0);
  const auto middle = order.begin() + node.count / 2;
  std::ranges::nth_element(order, middle, {}, [&](size_t lane) { return center(widest, lane); });
  std::sort(middle, order.end(), std::greater<>());

  std::unique_ptr<Node> sibling = NewNode(node.is_leaf);
  for (const size_t lane : std::span(middle, order.end())) {
    Move(node, lane, *sibling, sibling->count++);
    if (lane != --node.count) Move(node, node.count, node, lane);
  }
  if (node.parent == nullptr) {
    std::unique_ptr<Node> root = NewNode(/*is_leaf=*/false);
    node.parent = root.get();
    node.lane = 0;
    root->children[root->count++] = std::move(root_);
    root_ = std::move(root);
  }
  Node& parent = *(sibling->parent = node.parent);
  sibling->lane = parent.count;
  EncloseAll(node);
  EncloseAll(*sibling);
  parent.children[parent.count++] = std::move(sibling);
}

bool BoxTree::Enclose(const Node& node, size_t column) {
  const double* lows = node.is_leaf ? node.values(column) : node.lows(column);
  const double* highs = node.is_leaf ? lows : node.highs(column);
  double low = kNever;
  double high = -kNever;
  for (size_t lane = 0; lane < node.count; ++lane) {
    low = lows[lane] < low ? lows[lane] : low;
    high = highs[lane] > high ? highs[lane] : high;
  }
  double* ends = &node.parent->numbers[2 * column * kBranchLanes + node.lane];
  const bool lowered = std::exchange(ends[kBranchLanes], high) != high;
  return std::exchange(ends[0], low) != low || lowered;
}

void BoxTree::EncloseAll(const Node& node) const {
  for (size_t column = 0; column < columns_.size(); ++column) Enclose(node, column);
}

void BoxTree::Remove(size_t slot) {
  const auto [leaf, lane] = places_[slot];
  const uint32_t last = --leaf->count;
  for (size_t column = 0; column < columns_.size(); ++column) {
    double* values = &leaf->numbers[column * kLeafLanes];
    const double gone = std::exchange(values[lane], values[last]);
    const Node* parent = leaf->parent;
    if (parent == nullptr ||
        (gone > parent->lows(column)[leaf->lane] && gone < parent->highs(column)[leaf->lane]))
      continue;
    for (const Node* node = leaf; node->parent != nullptr && Enclose(*node, column);)
      node = node->parent;
  }
  places_[leaf->slots[lane] = leaf->slots[last]] = {leaf, lane};
  if (slot + 1 < places_.size()) {
    const Place moved = places_[slot] = places_.back();
    moved.leaf->slots[moved.lane] = static_cast<uint32_t>(slot);
  }
  places_.pop_back();
  if (leaf->parent != nullptr && leaf->count < kLeafLanes / 8) Dissolve(*leaf);
}

// Takes a nearly empty leaf out, with any branch that this empties, and inserts its points again.
void BoxTree::Dissolve(Node& leaf) {
  Node* top = &leaf;
  while (top->parent->count == 1) top = top->parent;  // A root that is a branch has two children.
  Node& parent = *top->parent;
  const std::unique_ptr<Node> removed = std::move(parent.children[top->lane]);
  if (top->lane != --parent.count) Move(parent, parent.count, parent, top->lane);
  for (const Node* node = &parent; node->parent != nullptr; node = node->parent) EncloseAll(*node);
  while (!root_->is_leaf && root_->count == 1) {
    root_ = std::unique_ptr<Node>(std::move(root_->children[0]));
    root_->parent = nullptr;
  }
  std::vector<double> point(columns_.size());
  for (size_t lane = 0; lane < leaf.count; ++lane) {
    for (size_t column = 0; column < point.size(); ++column)
      point[column] = leaf.values(column)[lane];
    Insert(point, leaf.slots[lane]);
  }
}

}  // namespace matcher::internal
