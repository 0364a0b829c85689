// Replays logs that are written out in a test.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "exports/reader.h"
#include "matcher/simulation/notation.h"
#include "matcher/simulation/replay.h"

namespace matcher::test {

inline constexpr char kHeader[] = "id,side,arrival_time,patience,value\n";

inline MarketLog LogFrom(const std::string& text, const std::string& pairs = "") {
  const auto save = [](const char* name, const std::string& contents) {
    std::ofstream(testing::TempDir() + name) << contents;
    return testing::TempDir() + name;
  };
  return ReadLog(
             {.log = save("log.csv", text),
              .pairs =
                  pairs.empty() ? "" : save("pairs.csv", "buyer_id,seller_id,utility\n" + pairs)},
             {})
      .value();
}

// By default a pair is worth the buyer's value less the seller's.
inline MarketConfig ConfigFrom(const std::string& policy,
                               const std::string& utility = "surplus:0") {
  return {.utility = ParseUtility(utility).value(), .policy = ParsePolicy(policy).value()};
}

inline Replayed Play(const MarketLog& log, const MarketConfig& config,
                     bool deadlines_known = false) {
  const Scenario scenario = Scenario::Create(log, {.deadlines_known = deadlines_known}).value();
  return Replay(scenario, scenario.all(), config).value();
}

// "BUYER+SELLER=UTILITY@TIME" for each match, in the order of the buyers' rows.
inline std::vector<std::string> Matches(const MarketLog& log, const Replayed& replayed) {
  std::vector<std::string> matches;
  for (size_t row = replayed.rows.begin; row < replayed.rows.end; ++row) {
    const Fate& fate = replayed.fate(row);
    if (log.rows[row].agent.side != Side::kBuyer || fate.mate == kNoMate) continue;
    matches.push_back(absl::StrCat(log.rows[row].agent.id, "+", log.rows[fate.mate].agent.id, "=",
                                   fate.utility, "@", fate.departure_time));
  }
  return matches;
}

}  // namespace matcher::test
