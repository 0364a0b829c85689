// Made-up arrivals, for loading a server.
#pragma once

#include <cstdint>
#include <string>

#include "matcher/base/random.h"
#include "matcher/utility/needs.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::cli {

// Greedy, on dot products of 64 dimensions. Fill it with sellers and then send the sides in turn:
// each seller waits and each buyer takes one, so that the number waiting stays put.
v1::MarketConfig SteadyMarket(const std::string& name);

// Arrivals that suit a market's utility, formulas and clock, each with a new id and request id.
class Traffic {
 public:
  explicit Traffic(v1::MarketConfig config);

  v1::ArriveRequest Next(v1::Side side);
  // A seller, then a buyer, and so on.
  v1::ArriveRequest Next() { return Next(turns_++ % 2 == 0 ? v1::SIDE_SELLER : v1::SIDE_BUYER); }

 private:
  v1::MarketConfig config_;
  internal::Needs needs_;
  Random random_{1};
  uint64_t turns_ = 0;
  uint64_t buyers_ = 0;
  uint64_t sellers_ = 0;
};

}  // namespace matcher::cli
