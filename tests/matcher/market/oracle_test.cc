// The market against the naive one, on every instruction set that this machine has.
#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "tests/matcher/market/oracle/instruction_sets.h"
#include "tests/matcher/market/oracle/naive_market.h"
#include "tests/matcher/market/oracle/scenarios.h"

namespace matcher::test {
namespace {

// A refusal that changed nothing must stand even if what was due had been played out.
void ExpectRefusalStands(const Market& market, NaiveMarket naive, const Command& command,
                         absl::StatusCode code) {
  Answer played_out;  // Only to supply the pairs of batches.
  if (naive.NextDueTime() < command.time) {
    Market copy = Market::Restore(market.TakeSnapshot()).value();
    played_out = Execute(copy, {command.time, Advance{}});
  }
  EXPECT_EQ(code, naive.Execute(command, played_out).code);
}

Answer ExecuteOnBoth(Market& market, NaiveMarket& naive, const Command& command) {
  const double time_before = market.time();
  const double due = market.NextDueTime();
  const double naive_due = naive.NextDueTime();
  EXPECT_GE(due, naive_due);
  Answer answer = Execute(market, command);
  const bool refused = answer.code != absl::StatusCode::kOk;
  if (refused && answer.events.empty() && market.time() == time_before) {
    ExpectRefusalStands(market, naive, command, answer.code);
  } else {
    EXPECT_EQ(RecordOf(answer), RecordOf(naive.Execute(command, answer)));
    const bool remembered =
        !answer.events.empty() && std::holds_alternative<WithdrawnLate>(answer.events.back().what);
    EXPECT_TRUE(!refused || remembered || naive_due <= command.time)
        << "a refusal moved the clock needlessly";
  }
  if (std::holds_alternative<Advance>(command.what)) {
    EXPECT_TRUE(answer.events.empty() || due <= answer.events.front().time);
    EXPECT_GT(market.NextDueTime(), market.time());
  }
  EXPECT_EQ(market.time(), naive.time());
  EXPECT_EQ(market.stats(), naive.stats());
  for (Side side : kSides) {
    const SideStats& stats = market.stats().sides[side];
    EXPECT_EQ(stats.arrived, stats.waiting + stats.matched + stats.withdrawn + stats.expired);
  }
  return answer;
}

class OracleTest : public testing::TestWithParam<Scenario> {
 protected:
  // Returns how many wait at the end.
  size_t Compare(const CommandSource::Options& options, size_t command_count) {
    SCOPED_TRACE(testing::Message()
                 << "seed " << options.seed << ", policy " << options.policy_kind);
    CommandSource source(GetParam(), options);
    Market market = Market::Create(source.first_config()).value();
    NaiveMarket naive(source.first_config(), source.phrasebook());
    std::vector<std::pair<Command, Record>> steps;
    while (steps.size() < command_count && !HasFailure()) {
      SCOPED_TRACE(steps.size());
      SCOPED_TRACE(NaivePairs(market.config(), source.phrasebook()).Texts());
      const Command command = source.Next();
      const Answer answer = ExecuteOnBoth(market, naive, command);
      source.Observe(answer.events);
      Note(answer);
      steps.emplace_back(command, RecordOf(answer));
    }
    EXPECT_TRUE(std::ranges::equal(market.ListWaiting(0, SIZE_MAX), naive.waiting(),
                                   [](const auto& a, const auto& b) { return *a == *b; }));
    OnEveryInstructionSet([&] {
      Market other = Market::Create(source.first_config()).value();
      for (const auto& [command, record] : steps)
        ASSERT_EQ(RecordOf(Execute(other, command)), record);
    });
    return naive.waiting().size();
  }

  void Note(const Answer& answer) {
    codes_.insert(answer.code);
    if (answer.explanation) reasons_.insert(answer.explanation->reason);
    for (const Event& event : answer.events) {
      event_kinds_.insert(event.what.index());
      if (const auto* matched = std::get_if<Matched>(&event.what)) causes_.insert(matched->cause);
    }
  }

  // What the runs have reached, so that a test cannot pass by doing nothing.
  std::set<absl::StatusCode> codes_;
  std::set<size_t> event_kinds_;
  std::set<MatchCause> causes_;
  std::set<WaitReason> reasons_;
};

TEST_P(OracleTest, SmallMarketsAgreeUnderEveryPolicy) {
  for (size_t run = 0; run < 4 * kPolicyKinds && !HasFailure(); ++run)
    Compare({.seed = GetParam().Seed() + run, .policy_kind = run % kPolicyKinds}, 250);
  EXPECT_EQ(codes_.size(), 4);
  EXPECT_EQ(event_kinds_.size(), 8);  // No Retuned, Accepted or Rested.
  EXPECT_EQ(causes_.size(), 3);
}

TEST_P(OracleTest, DispatchAgreesUnderEveryPolicy) {
  for (size_t run = 0; run < 3 * kPolicyKinds && !HasFailure(); ++run)
    Compare({.seed = GetParam().Seed() + run, .policy_kind = run % kPolicyKinds, .dispatch = true},
            300);
  EXPECT_EQ(codes_.size(), 5);
  EXPECT_EQ(event_kinds_.size(),
            std::variant_size_v<decltype(Event::what)> - 3);  // No Retuned, Activated or Deferred.
  for (MatchCause cause : {MatchCause::kMaxWait, MatchCause::kDispatcher, MatchCause::kRetry})
    EXPECT_TRUE(causes_.contains(cause)) << static_cast<int>(cause);
}

TEST_P(OracleTest, TrialsAgreeBetweenAnyTwoPolicies) {
  for (size_t run = 0; run < kPolicyKinds && !HasFailure(); ++run)
    Compare({.seed = GetParam().Seed() + run,
             .policy_kind = run,
             .dispatch = run % 3 != 0,
             .trials = true},
            250);
  EXPECT_TRUE(causes_.contains(MatchCause::kSwitch));
}

// Deep enough for an index to prune, with prices that max_wait must see through.
TEST_P(OracleTest, CrowdedDispatchAgrees) {
  constexpr size_t kCrowd = 300;
  Compare({.seed = GetParam().Seed(),
           .policy_kind = Policy(Priced{}).index(),
           .crowd = kCrowd,
           .dispatch = true},
          kCrowd + 150);
  EXPECT_FALSE(causes_.empty());
}

TEST_P(OracleTest, CrowdedMarketsAgree) {
  constexpr size_t kCrowd = 2200;
  // Prices change the order of mates, so an index has to work both with and without them.
  for (const Policy& policy : {Policy(UtilityThreshold{}), Policy(Priced{})}) {
    const CommandSource::Options options{GetParam().Seed(), policy.index(), kCrowd};
    EXPECT_GT(Compare(options, kCrowd + 300), kCrowd / 2);
  }
  EXPECT_TRUE(causes_.contains(MatchCause::kArrival));
}

TEST_P(OracleTest, TheAdaptivePolicyDecidesAlikeOnEveryInstructionSet) {
  CommandSource source(GetParam(), {.seed = GetParam().Seed(), .policy_kind = kPolicyKinds});
  Market market = Market::Create(source.first_config()).value();
  std::vector<std::pair<Command, Record>> steps;
  const size_t retuned = decltype(Event::what)(Retuned{}).index();
  // The source may change the policy, or fill the market, before it has learned anything.
  while (steps.size() < (event_kinds_.contains(retuned) ? 300 : 3000)) {
    const Command command = source.Next();
    const Answer answer = Execute(market, command);
    source.Observe(answer.events);
    Note(answer);
    steps.emplace_back(command, RecordOf(answer));
  }
  OnEveryInstructionSet([&] {
    Market other = Market::Create(source.first_config()).value();
    for (const auto& [command, record] : steps)
      ASSERT_EQ(RecordOf(Execute(other, command)), record);
  });
  EXPECT_TRUE(event_kinds_.contains(retuned));
}

using FormulaOracleTest = OracleTest;

TEST_P(FormulaOracleTest, SmallMarketsAgreeUnderEveryPolicy) {
  for (size_t run = 0; run < 4 * kPolicyKinds && !HasFailure(); ++run) {
    Compare({.seed = GetParam().Seed() + run,
             .policy_kind = run % kPolicyKinds,
             .dispatch = run >= kPolicyKinds},
            250);
  }
  const bool rechecks = GetParam().words && GetParam().words->time;
  EXPECT_EQ(causes_.contains(MatchCause::kRecheck), rechecks);
  for (MatchCause cause : {MatchCause::kArrival, MatchCause::kBatch, MatchCause::kMaxWait})
    EXPECT_TRUE(causes_.contains(cause)) << static_cast<int>(cause);
  EXPECT_EQ(event_kinds_.contains(decltype(Event::what)(Activated{}).index()), GetParam().times);
  EXPECT_EQ(reasons_.contains(WaitReason::kScheduled), GetParam().times);
}

TEST_P(FormulaOracleTest, TrialsAgreeBetweenAnyTwoPolicies) {
  for (size_t run = 0; run < 2 * kPolicyKinds && !HasFailure(); ++run)
    Compare({.seed = GetParam().Seed() + run,
             .policy_kind = run / 2,
             .dispatch = run % 2 != 0,
             .trials = true},
            250);
  EXPECT_TRUE(causes_.contains(MatchCause::kSwitch));
}

TEST_P(FormulaOracleTest, CrowdedMarketsAgree) {
  constexpr size_t kCrowd = 300;
  for (const Policy& policy : {Policy(UtilityThreshold{}), Policy(Priced{})}) {
    Compare({.seed = GetParam().Seed(),
             .policy_kind = policy.index(),
             .crowd = kCrowd,
             .dispatch = true},
            kCrowd + 100);
  }
  EXPECT_FALSE(causes_.empty());
}

INSTANTIATE_TEST_SUITE_P(Utilities, FormulaOracleTest,
                         testing::ValuesIn(ScenariosWithFormulasOrTimes()),
                         testing::PrintToStringParamName());

using ExplainTest = OracleTest;

TEST_P(ExplainTest, EveryReasonAgreesUnderEachPolicyThatCanGiveIt) {
  using enum WaitReason;
  const std::set<WaitReason> own[kPolicyKinds] = {
      {},           {kPoolTooSmall},   {kBelowThreshold}, {kBelowThreshold, kNextBatch},
      {kNextBatch}, {kBelowThreshold}, {kBelowThreshold}, {kPlanned}};
  for (size_t kind = 0; kind < kPolicyKinds && !HasFailure(); ++kind) {
    std::set<WaitReason> missing = own[kind];
    missing.insert({kNobodyWaits, kNoneCompatible, kBelowMinUtility, kPaused});
    if (!own[kind].contains(kNextBatch) && !own[kind].contains(kPlanned))
      missing.insert(kAwaitsRematch);
    for (uint64_t run = 0; run < 200 && !missing.empty() && !HasFailure(); ++run) {
      reasons_.clear();
      Compare({.seed = GetParam().Seed() + run,
               .policy_kind = kind,
               .dispatch = true,
               .keeps_policy = true},
              200);
      for (WaitReason reason : reasons_) missing.erase(reason);
    }
    EXPECT_EQ(missing, std::set<WaitReason>()) << kind;
  }
}

INSTANTIATE_TEST_SUITE_P(City, ExplainTest, testing::Values(Scenarios()[6]),
                         testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(Utilities, OracleTest, testing::ValuesIn(Scenarios()),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace matcher::test
