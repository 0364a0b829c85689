// What policies earn on one kind of random market, summed over three runs of it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "matcher/config.h"
#include "tests/markets/generator.h"

namespace matcher::test {

struct Earnings {
  // By what share this falls short of `other`. Costs can take a net utility to about 0, so the
  // share is of half the total utility where that is larger.
  double ShortOf(const Earnings& other) const;

  std::string policy;
  double net = 0;
  double total = 0;
  size_t matches = 0;
  BySide<double> abandoned;  // As a share of those who left before the last arrival.
};

class Contest {
 public:
  explicit Contest(uint64_t number);

  const std::string& traits() const { return runs_.front().traits; }
  Earnings Play(const Policy& policy) const;
  // The best of seven thresholds and six batches, chosen with hindsight.
  Earnings BestFixedRule() const;

 private:
  std::vector<RandomMarket> runs_;
};

}  // namespace matcher::test
