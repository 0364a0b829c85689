// Seeded random markets, rich in ties and extremes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "matcher/base/random.h"
#include "tests/matcher/market/oracle/command.h"
#include "tests/matcher/market/oracle/random_formula.h"

namespace matcher::test {

// A utility, and the agents that come to it.
struct Scenario {
  std::string name;
  Utility utility;
  // Sets what the utility reads, except scores.
  std::function<void(Random&, Agent&)> draw;
  bool times = false;  // Ready times, lookahead and all that goes with them.
  // If it is set, each config has formulas of its own.
  std::optional<Vocabulary> words;
  std::optional<Utility> other_utility;  // One that configs sometimes change to.

  // Differs between scenarios, and with --gtest_random_seed.
  uint64_t Seed() const;

  friend std::ostream& operator<<(std::ostream& out, const Scenario& scenario) {
    return out << scenario.name;
  }
};

std::vector<Scenario> Scenarios();
std::vector<Scenario> ScenariosWithFormulasOrTimes();

// Those whose rules the naive market restates. They are in the order of Policy, except that the
// adaptive one comes after them all.
inline constexpr size_t kPolicyKinds = std::variant_size_v<Policy> - 1;

// Makes well-formed commands, some of which the market will refuse.
class CommandSource {
 public:
  struct Options {
    uint64_t seed = 0;
    size_t policy_kind = 0;  // Where it starts, and mostly stays.
    // With a crowd, that many agents arrive first in a paused market, and there are no batches.
    // Without, the market stays small enough for brute force.
    size_t crowd = 0;
    bool late_times = true;
    bool dispatch = false;      // Offers, filters, max_wait and all that goes with them.
    bool keeps_policy = false;  // Its kind, while its numbers change often.
    bool trials = false;  // Most configs have one, of the adaptive policy only if the control is.
  };

  CommandSource(Scenario scenario, const Options& options);

  const MarketConfig& first_config() const { return first_config_; }
  const Phrasebook& phrasebook() const { return book_; }
  Command Next();
  // Learns the tokens and match ids that later commands name, and the config that they must fit.
  void Observe(const std::vector<Event>& events);

 private:
  bool OneIn(size_t count) { return random_.Below(count) == 0; }
  double Quarters(size_t count) { return static_cast<double>(random_.Below(count)) / 4; }
  std::string DrawId();
  Agent DrawAgent();
  void DrawFilters(Agent& agent);
  void DrawTimes(Agent& agent);
  void DrawScores(Agent& agent);
  Decline DrawDecline(Decline decline);
  Command DrawDispatch(double time);
  AgentUpdate DrawUpdate();
  Withdraw DrawVisit();
  PriceFunction DrawPrices();
  Policy DrawPolicy(size_t kind);
  MarketConfig DrawConfig(size_t policy_kind);

  Scenario scenario_;
  Options options_;
  Random random_;
  Phrasebook book_;
  MarketConfig first_config_;
  MarketConfig config_;
  size_t count_ = 0;
  double time_ = 0;
  std::vector<Withdraw> visits_;
  std::vector<uint64_t> match_ids_ = {0};
  BySide<std::vector<Withdraw>> by_side_{{{"nobody"}}, {{"nobody"}}};
};

}  // namespace matcher::test
