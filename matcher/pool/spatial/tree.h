#pragma once

#include <cstddef>
#include <span>

#include "matcher/pool/chunked_vector.h"
#include "matcher/pool/spatial/nodes.h"

namespace matcher::internal {

// A Hilbert R-tree: a B+ tree in the order of SiteKey, whose branches hold each child's exact Lows
// and joined traits. Bounds are doubles so that ties are resolved exactly, although that makes
// nodes larger. The tree is never rebuilt: a change touches one path from a leaf to the root, and
// its neighbours.
class SpatialTree {
 public:
  static constexpr size_t kCachedSites = 4096;

  SpatialTree() = default;
  SpatialTree(const SpatialTree&) = delete;
  SpatialTree& operator=(const SpatialTree&) = delete;
  ~SpatialTree();

  size_t size() const { return leaves_.size(); }
  // Null until the first site comes.
  const Node* root() const { return root_; }

  // Prefetches a child, so that its cache misses overlap. It skips small trees and nodes near the
  // root, which are cached already. It must be inlined early, or GCC sees no effect and drops the
  // call.
  [[gnu::always_inline]] void Prefetch(const Branch& branch, size_t lane) const {
    if (size() <= kCachedSites || branch.height > 3) return;
    static_assert(sizeof(Leaf) <= sizeof(Branch));
    const char* bytes = reinterpret_cast<const char*>(branch.children[lane]);
#pragma GCC unroll 32
    for (size_t at = 0; at < sizeof(Leaf); at += 64) __builtin_prefetch(bytes + at);
  }
  // The same for what Remove reads first.
  [[gnu::always_inline]] void PrefetchSlot(size_t slot) const {
    __builtin_prefetch(&leaves_[slot]);
  }

  // Fills a new tree with sites that are in the order of their slots. Their traits are blank.
  void Build(std::span<const Site> sites);
  // The site's slot must be size().
  void Append(const Site& site, const Traits& traits, const Columns& columns);
  // Here and in Append, `columns` must include those of earlier calls.
  void SetTraits(size_t slot, const Traits& traits, const Columns& columns);
  // The last site takes over `slot`.
  void Remove(size_t slot);

 private:
  Leaf& FindLeaf(const SiteKey& key) const;
  void Push(Leaf& leaf, const Site& site);
  void Push(Leaf& leaf, const Leaf& from, size_t lane);
  void MoveChild(const Branch& from, size_t from_lane, Branch& to, size_t to_lane);
  // Updates the parent's copy of the node's joined traits. Returns whether they changed.
  bool JoinTraits(const Node& node);
  void Split(Leaf& leaf);
  void Split(Branch& branch);
  void AddAfter(Node& left, Node& right, const SiteKey& start);
  void Shrink(Node& node);
  void Merge(Node& left, Node& right);
  void Drop(Node& empty);

  Node* root_ = nullptr;         // Owns the nodes below it.
  ChunkedVector<Leaf*> leaves_;  // By slot.
  Columns columns_;
};

}  // namespace matcher::internal
