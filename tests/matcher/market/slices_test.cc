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

MarketConfig* ConfigOf(Command& command) {
  auto* change = std::get_if<NewConfig>(&command.what);
  return change != nullptr ? &change->config : std::get_if<MarketConfig>(&command.what);
}

// Tries a command once. A new config leaves its sweeps to the next command.
absl::StatusCode Try(Market& market, Command command, std::vector<Event>& events) {
  if (const MarketConfig* config = ConfigOf(command)) {
    const bool rematch = std::holds_alternative<NewConfig>(command.what);
    return host::Reconfigure(market, *config, rematch, command.time, events).code();
  }
  const Answer answer = Execute(market, command);
  events.insert(events.end(), answer.events.begin(), answer.events.end());
  return answer.code;
}

// As in a server, the command may go ahead of due work, at its own time or at the market's.
absl::StatusCode Serve(Market& market, RandomPace& dice, Command& command,
                       std::vector<Event>& events) {
  while (true) {
    const absl::StatusCode code = Try(market, command, events);
    if (code != absl::StatusCode::kCancelled) return code;
    if (host::InBatch(market) || dice.IsSpent()) continue;
    if (dice.IsSpent()) command.time = market.time();
    host::Defer(market, command.time, events);
  }
}

// A server rematches only with a new config.
bool IsAWrite(const Command& command) {
  const auto& what = command.what;
  return !std::holds_alternative<Advance>(what) && !std::holds_alternative<Resume>(what) &&
         !std::holds_alternative<Rematch>(what) && !std::holds_alternative<Find>(what) &&
         !std::holds_alternative<Why>(what);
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
      if (!IsAWrite(command)) continue;
      time = command.time;
      const Answer answer = Execute(whole, command);
      source.Observe(answer.events);
      expected.events.insert(expected.events.end(), answer.events.begin(), answer.events.end());
      absl::StatusCode code = absl::StatusCode::kOk;
      while ((code = Try(sliced, command, actual.events)) == absl::StatusCode::kCancelled)
        ++interruptions;
      ASSERT_EQ(code, answer.code) << "run " << run << ", command " << i;
      // The next command may name a match that is still to come.
      while (host::IsBehind(host::Work(sliced, whole.time(), false, actual.events)))
        ++interruptions;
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
    // An export's replay makes commands of timeouts, as tests/cli/served/long_work_test.py checks.
    MarketConfig config = source.first_config();
    config.offer.reset();
    Market served = Market::Create(config).value();
    Market replayed = Market::Create(config).value();
    RandomPace pace(run);
    std::vector<Event> from_timer;
    host::SetPace(served, &pace);
    Answer expected;
    Answer actual;
    double time = 0;
    for (size_t i = 0; i < kCommandsInARun; ++i) {
      Command command = source.Next();
      time = command.time;
      // A server's timer also works between calls.
      if (std::holds_alternative<Advance>(command.what))
        host::Work(served, command.time, false, from_timer).IgnoreError();
      if (!IsAWrite(command)) continue;
      if (MarketConfig* next = ConfigOf(command)) next->offer.reset();
      std::vector<Event> events = std::exchange(from_timer, {});
      const absl::StatusCode code = Serve(served, pace, command, events);
      for (const Event& event : events) {
        const auto* deferred = std::get_if<Deferred>(&event.what);
        if (deferred == nullptr) continue;
        internal::EngineOf(replayed).RepeatDeferral(deferred->steps, deferred->until, event.time,
                                                    actual.events);
        ++deferrals;
      }
      if (code == absl::StatusCode::kOk ||
          (!events.empty() && std::holds_alternative<WithdrawnLate>(events.back().what))) {
        // The match that it names may have been due.
        ASSERT_TRUE(internal::EngineOf(replayed).RunUntil(command.time, false, actual.events).ok());
        ASSERT_EQ(Try(replayed, command, actual.events), code)
            << "run " << run << ", " << i << " kind " << command.what.index();
      }
      source.Observe(events);
      expected.events.insert(expected.events.end(), events.begin(), events.end());
    }
    host::SetPace(served, nullptr);
    expected.events.insert(expected.events.end(), from_timer.begin(), from_timer.end());
    ASSERT_TRUE(host::Work(served, time + 1, true, expected.events).ok());
    ASSERT_TRUE(host::Work(replayed, time + 1, true, actual.events).ok());
    ASSERT_EQ(RecordOf(actual), RecordOf(expected)) << "run " << run;
  }
  EXPECT_GT(deferrals, 50);
}

TEST_P(SlicesTest, RecoveryTakesAllThatWasDecidedAheadOfDueWork) {
  size_t restored = 0;
  for (size_t run = 0; run < 2 * kRuns; ++run) {
    CommandSource source = Source(run);
    Market served = Market::Create(source.first_config()).value();
    Market recovered = Market::Create(source.first_config()).value();
    RandomPace pace(run);
    host::SetPace(served, &pace);
    for (size_t i = 0; i < kCommandsInARun; ++i) {
      SCOPED_TRACE(testing::Message() << "run " << run << ", command " << i);
      Command command = source.Next();
      std::vector<Event> events;
      if (IsAWrite(command)) {
        Serve(served, pace, command, events);
      } else {
        host::Work(served, command.time, false, events).IgnoreError();
      }
      source.Observe(events);
      for (const Event& event : events)
        ASSERT_EQ(recovered.Apply(event), absl::OkStatus()) << event.what.index();
      ASSERT_EQ(recovered.stats(), served.stats());
      if (i % 8 != 0 || !host::BeginSnapshot(served)) continue;
      Snapshot snapshot = host::ContinueSnapshot(served, SIZE_MAX).value();
      host::Arrange(snapshot);
      absl::StatusOr<Market> fresh = Market::Restore(snapshot);
      ASSERT_EQ(fresh.status(), absl::OkStatus());
      recovered = *std::move(fresh);
      ++restored;
    }
  }
  EXPECT_GT(restored, 200);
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
