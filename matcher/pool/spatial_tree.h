#pragma once

#include <cstddef>

#include "matcher/pool/chunked_vector.h"
#include "matcher/pool/spatial_nodes.h"

namespace matcher::internal {

// A Hilbert R-tree: a B+ tree in the order of SiteKey, whose branches hold each child's exact Lows.
// It is never rebuilt. A change touches one path from a leaf to the root, and its neighbours.
class SpatialTree {
 public:
  SpatialTree() = default;
  SpatialTree(const SpatialTree&) = delete;
  SpatialTree& operator=(const SpatialTree&) = delete;
  ~SpatialTree();

  size_t size() const { return leaves_.size(); }
  // Null until the first site comes.
  const Node* root() const { return root_; }

  // The site's slot must be size().
  void Append(const Site& site);
  // The last site takes over `slot`.
  void Remove(size_t slot);

 private:
  Leaf& FindLeaf(const SiteKey& key) const;
  void Push(Leaf& leaf, const Site& site);
  void Split(Leaf& leaf);
  void Split(Branch& branch);
  void AddAfter(Node& left, Node& right, const SiteKey& start);
  void Shrink(Node& node);
  void Merge(Node& left, Node& right);
  void Drop(Node& empty);

  Node* root_ = nullptr;         // Owns the nodes below it.
  ChunkedVector<Leaf*> leaves_;  // By slot.
};

// Starts loading all that a search reads of a child, so that its cache misses overlap.
inline void PrefetchNode(const Node* node) {
  const char* bytes = reinterpret_cast<const char*>(node);
#pragma GCC unroll 32
  for (size_t offset = 0; offset < sizeof(Leaf); offset += 64) __builtin_prefetch(bytes + offset);
}
static_assert(sizeof(Leaf) <= sizeof(Branch));

}  // namespace matcher::internal
