// A utility that stands in for the caller's scores, between agents who have not met.
//
// A pair has a score with the chance (buyer's reach x seller's reach / density). That score is the
// two agents' effects plus a random residual or, if scores fit that better, the product of the
// three. score_model.h estimates all of these.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "matcher/pool/index.h"

namespace matcher::internal {

// The two scales on which effects may add up.
enum Scale : uint8_t { kLinear, kLogarithmic };
inline constexpr Scale kScales[] = {kLinear, kLogarithmic};
using ByScale = std::array<double, 2>;

struct ScoreLaw {
  // A stand-in, made ready for Draw.
  struct Party {
    double effect = 0;
    double reach = 0;
    uint64_t key = 0;
  };
  Party PartyOf(const OpenVisit& stand_in) const;

  // -kNever if the pair has no score.
  double Draw(const Party& one, const Party& other) const {
    const uint64_t bits = (one.key ^ other.key) * (one.key + other.key + 1);
    if (residuals.empty() ||
        static_cast<uint32_t>(bits) * density >= one.reach * other.reach * 0x1p32)
      return -kNever;
    const double residual = residuals[(bits >> 32) * residuals.size() >> 32];
    return multiplies ? one.effect * other.effect * residual : one.effect + other.effect + residual;
  }

  bool multiplies = false;
  double density = 0;            // The share of compatible pairs that have a score.
  std::vector<float> residuals;  // Equally likely. If empty, no pair has a score.
};

// A copy of the visit, with its classes and filters, whose features describe its scores. `reach` is
// the share of compatible mates with which it has one. Two stand-ins draw
// their residual from their keys, so a pair always has the same one.
OpenVisit MakeStandIn(const OpenVisit& real, ByScale effects, double reach, uint64_t key);

// An index of stand-ins.
std::unique_ptr<Index> MakeScoreLawIndex(std::shared_ptr<const ScoreLaw> law);

}  // namespace matcher::internal
