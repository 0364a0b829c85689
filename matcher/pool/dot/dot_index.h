#pragma once

#include <cstddef>
#include <memory>

#include "matcher/pool/index.h"

namespace matcher::internal {

// An exact index for dot products. A search has three stages, each on the agents that the one
// before could not rule out:
//
// First it scans coarse codes, of 6 bits a dimension for a pool's first agents and 4 bits for the
// rest, which give an upper bound on each agent's rank. Then it tightens the bounds with fine codes
// of 8 bits. Last it scores in doubles the few agents that could still enter the shortlist. Above
// kMaxCoarseDimensions there are only fine codes. Every instruction set gives the same results.
//
// Agents are not sorted by vector length. That would let a search skip some in real embeddings, but
// every arrival and departure would have to move other agents.
std::unique_ptr<Index> MakeDotIndex(size_t dimensions);

}  // namespace matcher::internal
