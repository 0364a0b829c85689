// Work and snapshots in slices, as a server does them, against a market that does each whole.
#include <algorithm>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "gtest/gtest.h"
#include "matcher/engine/engine.h"
#include "matcher/host.h"
#include "tests/matcher/market/oracle/scenarios.h"

namespace matcher::test {
namespace {

constexpr size_t kCommandsInARun = 250;

class RandomPace final : public host::Pace {
 public:
  explicit RandomPace(uint64_t seed) : random_(seed) {}
  bool IsSpent() override { return random_.Below(2) == 0; }

 private:
  Random random_;
};

// Tries a command once. A new config leaves its sweeps to the next command.
absl::StatusCode Try(Market& market, const Command& command, std::vector<Event>& events) {
  const auto* change = std::get_if<NewConfig>(&command.what);
  const auto* config =
      change != nullptr ? &change->config : std::get_if<MarketConfig>(&command.what);
  if (config != nullptr)
    return host::Reconfigure(market, *config, change != nullptr, command.time, events).code();
  if (std::holds_alternative<Rematch>(command.what))
    return internal::EngineOf(market).Rematch(command.time, events).code();
  const Answer answer = Execute(market, command);
  events.insert(events.end(), answer.events.begin(), answer.events.end());
  return answer.code;
}

// Only these leave a row in an export.
bool ChangesAgents(const Command& command) {
  return !std::holds_alternative<Advance>(command.what) &&
         !std::holds_alternative<Resume>(command.what) &&
         !std::holds_alternative<Find>(command.what) && !std::holds_alternative<Why>(command.what);
}

class SlicesTest : public testing::TestWithParam<Scenario> {
 protected:
  static CommandSource Source(size_t run) {
    return {GetParam(),
            {.seed = GetParam().Seed() + run,
             .policy_kind = run % (kPolicyKinds + 1),
             .late_times = false,
             .dispatch = run % 4 != 0,
             .trials = run % 3 == 0}};
  }

  static constexpr size_t kRuns = kPolicyKinds + 1;
};

TEST_P(SlicesTest, SlicesGiveTheEventsOfWholeWork) {
  size_t interruptions = 0;
  for (size_t run = 0; run < kRuns; ++run) {
    CommandSource source = Source(run);
    Market whole = Market::Create(source.first_config()).value();
    Market sliced = Market::Create(source.first_config()).value();
    RandomPace pace(run);
    host::SetPace(sliced, &pace);
    Answer expected;
    Answer actual;
    double time = 0;
    for (size_t i = 0; i < kCommandsInARun; ++i) {
      const Command command = source.Next();
      if (!ChangesAgents(command)) continue;
      time = command.time;
      const Answer answer = Execute(whole, command);
      source.Observe(answer.events);
      expected.events.insert(expected.events.end(), answer.events.begin(), answer.events.end());
      absl::StatusCode code = absl::StatusCode::kOk;
      while ((code = Try(sliced, command, actual.events)) == absl::StatusCode::kCancelled)
        ++interruptions;
      ASSERT_EQ(code, answer.code) << "run " << run << ", command " << i;
    }
    ASSERT_TRUE(whole.AdvanceTime(time + 1, expected.events).ok());
    while (host::IsBehind(host::Work(sliced, time + 1, true, actual.events))) ++interruptions;
    ASSERT_EQ(RecordOf(actual), RecordOf(expected)) << "run " << run;
  }
  EXPECT_GT(interruptions, 100);
}

TEST_P(SlicesTest, AReplayOfTheDeferralsGivesTheSameEvents) {
  size_t deferrals = 0;
  for (size_t run = 0; run < kRuns; ++run) {
    CommandSource source = Source(run);
    Market served = Market::Create(source.first_config()).value();
    Market replayed = Market::Create(source.first_config()).value();
    RandomPace pace(run);
    host::SetPace(served, &pace);
    Answer expected;
    Answer actual;
    double time = 0;
    for (size_t i = 0; i < kCommandsInARun; ++i) {
      Command command = source.Next();
      if (!ChangesAgents(command)) continue;
      time = command.time;
      std::vector<Event> events;
      absl::StatusCode code = absl::StatusCode::kOk;
      while ((code = Try(served, command, events)) == absl::StatusCode::kCancelled) {
        if (host::InBatch(served) || pace.IsSpent()) continue;
        // As in a server, the command either keeps its time or takes the market's.
        if (pace.IsSpent()) command.time = served.time();
        host::Defer(served, command.time, events);
        const Event& event = events.back();
        const auto& deferred = std::get<Deferred>(event.what);
        internal::EngineOf(replayed).RepeatDeferral(deferred.steps, deferred.until, event.time,
                                                    actual.events);
        ++deferrals;
      }
      if (code == absl::StatusCode::kOk ||
          (!events.empty() && std::holds_alternative<WithdrawnLate>(events.back().what))) {
        ASSERT_EQ(Try(replayed, command, actual.events), code) << "run " << run << ", " << i;
      }
      source.Observe(events);
      expected.events.insert(expected.events.end(), events.begin(), events.end());
    }
    host::SetPace(served, nullptr);
    ASSERT_TRUE(host::Work(served, time + 1, true, expected.events).ok());
    ASSERT_TRUE(host::Work(replayed, time + 1, true, actual.events).ok());
    ASSERT_EQ(RecordOf(actual), RecordOf(expected)) << "run " << run;

    Market recovered = Market::Create(source.first_config()).value();
    for (const Event& event : expected.events) ASSERT_TRUE(recovered.Apply(event).ok());
    EXPECT_EQ(recovered.stats(), served.stats());
  }
  EXPECT_GT(deferrals, 50);
}

TEST_P(SlicesTest, ASnapshotInPartsShowsTheMarketAsItWasAtTheStart) {
  size_t changes_meanwhile = 0;
  for (size_t run = 0; run < kRuns; ++run) {
    CommandSource source = Source(run);
    Market market = Market::Create(source.first_config()).value();
    std::optional<Record> expected;
    for (size_t i = 0; i < kCommandsInARun; ++i) {
      const Answer answer = Execute(market, source.Next());
      source.Observe(answer.events);
      if (!expected) {
        if (host::BeginSnapshot(market)) expected = RecordOf(market.TakeSnapshot());
        continue;
      }
      changes_meanwhile += answer.events.size();
      if (std::optional<Snapshot> snapshot = host::ContinueSnapshot(market, 1 + run % 3)) {
        host::Arrange(*snapshot);
        ASSERT_EQ(RecordOf(*snapshot), *std::exchange(expected, std::nullopt))
            << "run " << run << ", command " << i;
      }
    }
  }
  EXPECT_GT(changes_meanwhile, 500);
}

INSTANTIATE_TEST_SUITE_P(Utilities, SlicesTest, testing::ValuesIn(Scenarios()),
                         testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(Formulas, SlicesTest, testing::ValuesIn(ScenariosWithFormulasOrTimes()),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace matcher::test
