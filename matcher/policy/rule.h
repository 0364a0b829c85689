#pragma once

#include <cmath>
#include <cstdint>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/pool/pool.h"

namespace matcher::internal {

// When to batch, and how.
struct BatchRule {
  double window = 0;
  double floor = 0;
  // Set to draw a random part of the thick side.
  std::optional<uint64_t> seed;
};

struct LastCallRule {
  double lead_time = 0;
  double min_rank = 0;
};

// A policy, in the terms that the engine asks about. A mate's rank is its utility less its price.
class Rule {
 public:
  virtual ~Rule() = default;

  // The least rank for which `seeker` matches on arrival; kNever skips the search.
  virtual double MinRank(const Waiter& seeker, const Pool& opposite) const = 0;

  virtual double Price(const Agent& /*agent*/) const { return 0; }
  virtual std::optional<BatchRule> batch() const { return std::nullopt; }
  virtual std::optional<LastCallRule> last_call() const { return std::nullopt; }
};

// Checks the policy's parameters, and names the field that is wrong.
absl::StatusOr<std::unique_ptr<Rule>> MakeRule(const Policy& policy);

// "Strictly above `threshold`" as a least value.
inline double Above(double threshold) { return std::nextafter(threshold, kNever); }

}  // namespace matcher::internal
