// A market for tests written by hand. Unless they say otherwise, a pair's utility is the buyer's
// value less the seller's.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "matcher/market.h"

namespace matcher::test {

// Gives `agent` an id, a side and a value.
Agent Buyer(std::string id, double value, Agent agent = {});
Agent Seller(std::string id, double value, Agent agent = {});

MarketConfig ByValue(Policy policy, MarketConfig config = {});

// Whether `status` is INVALID_ARGUMENT and its message has `words` in it.
testing::AssertionResult Names(const absl::Status& status, const std::string& words);

// Each command returns its departures, declines and refusal in words: "b+s=3@1, x expired@2".
// A match that starts later reads "b+s=3 from 9@1".
class MarketTest : public testing::Test {
 protected:
  void Open(MarketConfig config);
  std::string Arrive(Agent agent, double time);
  std::string Withdraw(VisitRef visit, double time);
  std::string Update(VisitRef visit, AgentUpdate update, double time);
  std::string DeclineLast(BySide<bool> returns, double time);
  std::string DeclineLast(BySide<bool> returns, double retry_after, double time);
  std::string DeclineLast(BySide<bool> returns, const DeclineTerms& terms, double time);
  std::string AcceptLast(Side side, double time);
  std::string Match(BySide<VisitRef> visits, std::optional<double> utility, double time);
  std::string Reconfigure(MarketConfig config, double time);
  std::string Advance(double time);

  Market market_ = Market::Create(ByValue(Greedy{})).value();
  std::vector<Event> events_;  // Since Open.

 private:
  std::string Tell(const absl::Status& status);

  size_t told_ = 0;
  uint64_t last_match_ = 0;
};

}  // namespace matcher::test
