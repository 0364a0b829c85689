// What scaling a log and giving it a fleet share: ids and places for the agents that they add.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/string_view.h"
#include "matcher/base/random.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Gives out "STEM1", "STEM2" and so on, without the ids that a log has.
class NewIds {
 public:
  NewIds(const MarketLog& log, absl::string_view stem);

  std::string Next();

 private:
  std::string stem_;
  absl::flat_hash_set<std::string> taken_;
  uint64_t last_ = 0;
};

// For each of `rows`, how far in km an agent that is modelled on it may lie from it. That is about
// the distance to the nearest other row, so that new agents fill the gaps without widening the
// area. It is 0 at a place that recurs, such as a station, and for a row without a place.
std::vector<double> PlaceSpreads(const MarketLog& log, std::span<const uint32_t> rows);

// A random step in the plane, of about `spread` km.
class Displacement {
 public:
  Displacement(double spread, Random& random);

  void Apply(std::optional<Location>& place) const;

 private:
  double north_;  // Both in degrees of a great circle.
  double east_;
};

}  // namespace matcher::internal
