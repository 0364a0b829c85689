// What one pair is worth, by plain loops. The naive market's half of the arithmetic.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "matcher/config.h"
#include "matcher/explanation.h"
#include "tests/matcher/market/oracle/random_formula.h"

namespace matcher::test {

inline double ActiveTime(const Visit& visit) {
  return visit.active_time.value_or(visit.arrival_time);
}
inline double ExpiryTime(const Visit& visit) {
  return std::min(visit.deadline, visit.agent.latest_start_time.value_or(kNever));
}

double Kilometres(const Agent& a, const Agent& b);
double DotProduct(const Agent& a, const Agent& b);
bool Tried(const Visit& a, const Visit& b);
bool ClassesAgree(const Agent& a, const Agent& b);
// Null if the two are compatible.
uint64_t RuledOut::*Objection(const Utility& utility, const Visit& a, const Visit& b);

// Unset if the pair is too far apart or its utility is not finite. Not for ScoresUtility.
std::optional<double> PairUtility(const Utility& utility, const Agent& buyer, const Agent& seller);

double Price(const Policy& policy, const Agent& agent);

struct Verdict {
  std::optional<double> utility;  // Unset if the two cannot match.
  double priority = 0;
  double travel_time = 0;
  double start_time = 0;
  uint64_t RuledOut::*objection = nullptr;  // The first, if it is of a kind that is counted.
  bool lacks_only_a_score = false;
};

// A config's utility with its formulas.
class NaivePairs {
 public:
  // Both must outlive it.
  NaivePairs(const MarketConfig& config, const Phrasebook& book);

  // The visits are of opposite sides, in either order.
  Verdict Judge(const Visit& a, const Visit& b, std::optional<double> score, double now) const;

  // Its priority, if that reads nothing of a mate; or else 0.
  double OwnPriority(const Visit& visit, double now) const;

  bool Requires(const std::string& name) const;
  bool CanRead(const Agent& agent) const;
  bool ReadsScores() const;
  bool ReadsTime() const;
  std::string Texts() const;

 private:
  double TravelTime(const PairFacts& facts) const;  // NaN if it has no value.
  bool Reads(const std::string& name) const;

  const Utility& utility_;
  std::vector<const Expression*> all_;
  const Expression* formula_ = nullptr;
  const Expression* allow_ = nullptr;
  const Expression* priority_ = nullptr;
  const Expression* travel_time_ = nullptr;
};

}  // namespace matcher::test
