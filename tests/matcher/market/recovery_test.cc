// A market rebuilt from events or a snapshot goes on as the original does, or is refused.
#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <vector>

#include "matcher/base/overloaded.h"
#include "tests/matcher/market/oracle/fixture.h"
#include "tests/matcher/market/oracle/scenarios.h"

namespace matcher::test {
namespace {

constexpr size_t kCommands = 200;

VisitPtr Changed(const VisitPtr& visit, const std::function<void(Visit&)>& change) {
  const auto copy = std::make_shared<Visit>(*visit);
  change(*copy);
  return copy;
}

// Keeps of each known visit only what a journal has to.
Event Abridged(Event event) {
  const auto abridge = [](VisitPtr& visit) {
    visit = std::make_shared<Visit>(Visit{{.id = visit->agent.id}, visit->token});
  };
  std::visit(Overloaded{[&](Withdrawn& what) { abridge(what.visit); },
                        [&](Expired& what) { abridge(what.visit); },
                        [&](Activated& what) { abridge(what.visit); },
                        [&](auto& what) {
                          if constexpr (requires { what.buyer; }) {
                            abridge(what.buyer);
                            abridge(what.seller);
                          }
                        }},
             event.what);
  return event;
}

void ApplyAll(const std::vector<Event>& events, Market& market) {
  for (const Event& event : events) ASSERT_EQ(market.Apply(Abridged(event)), absl::OkStatus());
}

// Every kind of policy, with and without dispatch; and trials, most of them of the adaptive policy.
std::vector<CommandSource::Options> Runs(const Scenario& scenario) {
  std::vector<CommandSource::Options> runs;
  for (const bool dispatch : {false, true}) {
    for (size_t kind = 0; kind <= kPolicyKinds; ++kind)
      runs.push_back({.seed = scenario.Seed(), .policy_kind = kind, .dispatch = dispatch});
    for (const size_t kind : {scenario.Seed() % kPolicyKinds, kPolicyKinds, kPolicyKinds})
      runs.push_back({.seed = scenario.Seed() + runs.size(),
                      .policy_kind = kind,
                      .dispatch = dispatch,
                      .trials = true});
  }
  return runs;
}

using RebuildTest = testing::TestWithParam<Scenario>;

TEST_P(RebuildTest, FromASnapshotBeforeEveryCommand) {
  for (const CommandSource::Options& options : Runs(GetParam())) {
    const size_t kind = options.policy_kind;
    CommandSource source(GetParam(), options);
    Market market = Market::Create(source.first_config()).value();
    for (size_t step = 0; step < kCommands; ++step) {
      Market restored = Market::Restore(market.TakeSnapshot()).value();
      const Command command = source.Next();
      const Answer answer = Execute(market, command);
      source.Observe(answer.events);
      ASSERT_EQ(RecordOf(Execute(restored, command)), RecordOf(answer)) << kind << " " << step;
      ASSERT_EQ(RecordOf(restored.TakeSnapshot()), RecordOf(market.TakeSnapshot()));
    }
  }
}

// Events do not record a clock that moves in silence, so no time here is late, and a refusal may
// deliver an event one command sooner or later. The stream of events must be the same.
TEST_P(RebuildTest, FromEventsAtAnyCommand) {
  for (CommandSource::Options options : Runs(GetParam())) {
    const size_t kind = options.policy_kind;
    options.late_times = false;
    CommandSource source(GetParam(), options);
    Market market = Market::Create(source.first_config()).value();
    std::vector<Command> commands;
    std::vector<Answer> answers;
    std::vector<Event> history;
    std::vector<size_t> history_sizes;  // Before each command.
    while (commands.size() < kCommands) {
      const Command command = source.Next();
      if (std::holds_alternative<Find>(command.what) || std::holds_alternative<Why>(command.what))
        continue;
      history_sizes.push_back(history.size());
      const Answer& answer = answers.emplace_back(Execute(market, commands.emplace_back(command)));
      source.Observe(answer.events);
      history.insert(history.end(), answer.events.begin(), answer.events.end());
    }
    const double end = commands.back().time + 100;
    ASSERT_TRUE(market.AdvanceTime(end, history).ok());
    const Record expected = RecordOf(Answer{.events = history});

    for (size_t start = kind; start < kCommands; start += 37) {
      Market rebuilt = Market::Create(source.first_config()).value();
      std::vector<Event> events = history;
      events.resize(history_sizes[start]);
      ApplyAll(events, rebuilt);
      for (size_t step = start; step < kCommands; ++step) {
        const Answer answer = Execute(rebuilt, commands[step]);
        ASSERT_EQ(answer.code, answers[step].code) << kind << " " << start << " " << step;
        events.insert(events.end(), answer.events.begin(), answer.events.end());
      }
      ASSERT_TRUE(rebuilt.AdvanceTime(end, events).ok());
      ASSERT_EQ(RecordOf(Answer{.events = events}), expected) << kind << " " << start;
      ASSERT_EQ(RecordOf(rebuilt.TakeSnapshot()), RecordOf(market.TakeSnapshot()));
    }
  }
}

std::vector<Scenario> OneOfEachUtility() {
  std::vector<Scenario> scenarios = Scenarios();
  std::erase_if(scenarios, [](const Scenario& one) {
    return one.name != "DotWithTies" && one.name != "CityWithinReach" && one.name != "Scores" &&
           one.name != "EuclideanWithinReach" && one.name != "Callable";
  });
  return scenarios;
}

INSTANTIATE_TEST_SUITE_P(Utilities, RebuildTest, testing::ValuesIn(OneOfEachUtility()),
                         testing::PrintToStringParamName());

INSTANTIATE_TEST_SUITE_P(FormulasAndTimes, RebuildTest,
                         testing::ValuesIn(ScenariosWithFormulasOrTimes()),
                         testing::PrintToStringParamName());

// "b" and "s" wait. In match 3, the buyer's id has come back and the seller's deadline is 5.
class RecoveryTest : public MarketTest {
 protected:
  RecoveryTest() {
    Open({.utility = ScoresUtility{}});
    Arrive(Seller("taken", 0, {.ttl = 5}), 0);
    Arrive(Buyer("b", 0, {.scores = {{"taken", 1}}}), 0);
    Arrive(Buyer("b", 0, {.ttl = 50}), 1);
    Arrive(Seller("s", 0, {.scores = {{"b", -1}}}), 1);
  }

  void ExpectMisfit(const Event& event, const std::string& words) {
    const Record before = RecordOf(market_.TakeSnapshot());
    EXPECT_TRUE(Names(market_.Apply(event), words));
    EXPECT_EQ(RecordOf(market_.TakeSnapshot()), before);
  }

  void ExpectDamage(void (*damage)(Snapshot&), const std::string& words) {
    Snapshot snapshot = market_.TakeSnapshot();
    damage(snapshot);
    EXPECT_TRUE(Names(Market::Restore(snapshot).status(), words));
  }
};

TEST_F(RecoveryTest, EventsThatDoNotFitChangeNothing) {
  const VisitPtr b = market_.FindWaiting("b");
  const VisitPtr s = market_.FindWaiting("s");
  const VisitPtr earlier = std::get<Arrived>(events_[1].what).visit;
  const VisitPtr fresh = std::make_shared<Visit>(Visit{Buyer("c", 0), 6, 9});
  const auto misfit = [&](decltype(Event::what) what, const std::string& words) {
    ExpectMisfit({6, 9, std::move(what)}, words);
  };
  ExpectMisfit({5, 9, Withdrawn{b}}, "the next event is 6");
  ExpectMisfit({7, 9, Withdrawn{b}}, "the next event is 6");
  ExpectMisfit({6, 0, Withdrawn{b}}, "before the market's");
  ExpectMisfit({6, kNever, Withdrawn{b}}, "time");
  misfit(Arrived{}, "missing");
  misfit(Arrived{Changed(fresh, [](Visit& v) { v.token = 2; })}, "token");
  misfit(Arrived{Changed(fresh, [](Visit& v) { v.agent.id = "s"; })}, "already waiting");
  misfit(Arrived{Changed(fresh, [](Visit& v) { v.agent.value = kNever; })}, "agent.value");
  misfit(Arrived{Changed(fresh, [](Visit& v) { v.deadline = std::nan(""); })}, "deadline");
  misfit(Arrived{Changed(fresh, [](Visit& v) { v.declined.resize(4097); })}, "declined");
  misfit(Arrived{fresh, {{"b", 1}}}, "other side");
  misfit(Arrived{fresh, {{"s", kNever}}}, "scores.utility");
  misfit(Updated{fresh}, "not waiting");
  misfit(Updated{b, {{"taken", 1}}}, "other side");
  misfit(Updated{Changed(b, [](Visit& v) { v.agent.side = Side::kSeller; })}, "changes sides");
  misfit(Matched{6, b, nullptr, 1}, "missing");
  misfit(Matched{6, earlier, s, 1}, "not waiting");
  misfit(Matched{6, s, b, 1}, "one buyer and one seller");
  misfit(Matched{3, b, s, 1}, "match id");
  misfit(Matched{6, b, s, kNever}, "utility");
  misfit(Withdrawn{earlier}, "not waiting");
  misfit(Expired{earlier}, "not waiting");
  misfit(Expired{b}, "before its deadline");
  misfit(Declined{2}, "cannot be declined");
  misfit(Declined{.match_id = 3, .returned = {.buyer = true}}, "a party returns");
  misfit(Declined{.match_id = 3, .returned = {.seller = true}}, "a party returns");
  ExpectMisfit({6, 60, Declined{3}}, "cannot be declined");
  misfit(Reconfigured{}, "missing");
  misfit(Reconfigured{std::make_shared<MarketConfig>(MarketConfig{.allow = "1"})}, "allow");
  EXPECT_TRUE(absl::IsFailedPrecondition(
      market_.Apply({6, 9, Reconfigured{std::make_shared<MarketConfig>()}})));
  EXPECT_EQ(market_.Apply({6, 9, Arrived{fresh, {{"s", 1}}}}), absl::OkStatus());
}

TEST_F(RecoveryTest, ScoresFitOnlyAMarketOfScores) {
  Open(ByValue(Greedy{}));
  Arrive(Seller("s", 0), 0);
  ExpectMisfit({2, 0, Arrived{std::make_shared<Visit>(Visit{Buyer("b", 0), 2}), {{"s", 1}}}},
               "not `scores`");
}

TEST_F(RecoveryTest, DamagedSnapshotsAreRefused) {
  ExpectDamage([](Snapshot& s) { s.time = std::nan(""); }, "times");
  ExpectDamage([](Snapshot& s) { s.last_event_time = 2; }, "times");
  ExpectDamage([](Snapshot& s) { s.first_arrival_time = 2; }, "times");
  ExpectDamage([](Snapshot& s) { s.first_arrival_time = -kNever; }, "first_arrival_time");
  ExpectDamage([](Snapshot& s) { s.first_arrival_time.reset(); }, "no first arrival");
  ExpectDamage([](Snapshot& s) { s.uses_locations = true; }, "do not fit the utility");
  ExpectDamage([](Snapshot& s) { s.config.utility = DotUtility{2}; }, "do not fit the utility");
  ExpectDamage([](Snapshot& s) { s.dimensions = SIZE_MAX; }, "dimensions");
  ExpectDamage([](Snapshot& s) { s.classes.resize(65); }, "classes");
  ExpectDamage([](Snapshot& s) { s.stats.total_utility = kNever; }, "total_utility");
  ExpectDamage([](Snapshot& s) { ++s.stats.sides.buyer.arrived; }, "counts");
  ExpectDamage([](Snapshot& s) { s.stats.sides.buyer = {.arrived = 1, .waiting = 1}; }, "counts");
  ExpectDamage([](Snapshot& s) { s.sequence = 4; }, "token 5");
  ExpectDamage([](Snapshot& s) { s.waiting[0] = {}; }, "missing");
  ExpectDamage([](Snapshot& s) { s.waiting[0] = s.waiting[1]; }, "repeated");
  ExpectDamage([](Snapshot& s) { s.matches[0].id_came_back = {}; }, "twice");
  ExpectDamage([](Snapshot& s) { s.matches[0].match_id = 6; }, "after its last event");
  ExpectDamage([](Snapshot& s) { s.matches[0].utility = kNever; }, "matches.utility");
  ExpectDamage([](Snapshot& s) { s.matches[0].time = std::nan(""); }, "matches.time");
  ExpectDamage([](Snapshot& s) { s.scores[0].utility = kNever; }, "scores.utility");
  ExpectDamage([](Snapshot& s) { s.scores[0].tokens.seller = 99; }, "does not join");
}

TEST_F(RecoveryTest, WhatWasLearnedOfScoresIsRestoredBesideADotProduct) {
  Open({.utility = FormulaUtility{"score + dot"}, .policy = Adaptive{}});
  for (int i = 0; i < 200; ++i) {
    const Agent agent{
        .features = {1, 0}, .ttl = 9, .scores = {{std::to_string(i - 1), 1.0 + i % 7}}};
    Arrive((i % 2 == 0 ? Buyer : Seller)(std::to_string(i), 0, agent), i);
  }
  const Snapshot snapshot = market_.TakeSnapshot();
  EXPECT_EQ(RecordOf(Market::Restore(snapshot).value().TakeSnapshot()), RecordOf(snapshot));
}

TEST_F(RecoveryTest, ABookingTeachesARestoredMarketTheSameOnceItsScoredMateHasGone) {
  Open({.utility = ScoresUtility{}, .policy = Adaptive{}});
  Arrive(Seller("s", 0, {.excludes = {"booked"}}), 0);
  Arrive(Buyer("booked", 0, {.scores = {{"s", 2}}, .ready_time = 10}), 1);
  EXPECT_EQ(Arrive(Buyer("b", 0, {.scores = {{"s", 1}}}), 2), "b+s=1@2");
  Market restored = Market::Restore(market_.TakeSnapshot()).value();
  const Command later{20, test::Advance{}};
  EXPECT_EQ(RecordOf(Execute(restored, later)), RecordOf(Execute(market_, later)));
  EXPECT_EQ(RecordOf(restored.TakeSnapshot()), RecordOf(market_.TakeSnapshot()));
}

TEST_F(RecoveryTest, ALastCallThatFoundNobodyIsNotMadeAgain) {
  Open(ByValue(LastCall{.threshold = 10, .lead_time = 2}));
  Arrive(Buyer("b", 3, {.ttl = 3}), 0);
  Arrive(Seller("s", 0), 1);
  const std::vector<Event> history = events_;
  Open(market_.config());
  ApplyAll(history, market_);
  EXPECT_EQ(Advance(5), "b expired@3");
}

TEST_F(RecoveryTest, ARefusalAfterAnEmptyBatchMovesARestoredClockAlike) {
  Reconfigure({.utility = ScoresUtility{}, .policy = Batch{10}}, 1);
  Advance(10);
  Market restored = Market::Restore(market_.TakeSnapshot()).value();
  const Command repeat{12, Seller("s", 0)};
  EXPECT_EQ(RecordOf(Execute(restored, repeat)), RecordOf(Execute(market_, repeat)));
  EXPECT_EQ(restored.time(), market_.time());
}

}  // namespace
}  // namespace matcher::test
