// The adaptive policy's mathematics, and the rules that it keeps whatever its prices are.
#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "matcher/base/plain_math.h"
#include "matcher/engine/engine.h"
#include "matcher/policy/adaptive/hazard.h"
#include "matcher/policy/adaptive/stopping.h"
#include "tests/matcher/market/oracle/fixture.h"
#include "tests/matcher/market/oracle/naive_pairs.h"
#include "tests/matcher/market/oracle/scenarios.h"

namespace matcher::test {
namespace {

TEST(PlainMathTest, AgreesWithTheCLibrary) {
  for (int step = -1900; step < 1900; ++step) {
    const double x = step * 0.3677;
    EXPECT_NEAR(internal::PlainExp(x) / std::exp(x), 1, 1e-8) << x;
    EXPECT_NEAR(internal::PlainLog(std::exp(x)), x, 1e-8) << x;
  }
}

TEST(StoppingTest, SolvesItsEquation) {
  Random random(1);
  for (int run = 0; run < 100; ++run) {
    std::vector<double> gains(random.Below(12));
    for (double& gain : gains) gain = 3 * random.Normal();
    internal::Stay stay{random.Uniform(), 0.2 + random.Uniform(), 5 * random.Uniform(),
                        run % 2 * random.Uniform(), run % 3 * 4 * random.Uniform()};
    const auto slope = [&](double value) {
      double sum = 0;
      for (const double gain : gains) sum += std::max(gain - value, 0.0);
      return stay.offer_rate * sum - stay.abandon_rate * (value + stay.abandon_cost) -
             stay.wait_cost;
    };
    constexpr int kSteps = 4000;
    const double step = stay.time_left / kSteps;
    double value = -stay.abandon_cost;
    for (int i = 0; i < kSteps; ++i) value += step * slope(value + step / 2 * slope(value));
    EXPECT_NEAR(internal::ValueOfWaiting(gains, stay), value, 1e-4) << run;
    stay.time_left = kNever;
    EXPECT_NEAR(slope(internal::ValueOfWaiting(gains, stay)), 0, 1e-9) << run;
  }
}

TEST(StoppingTest, FollowsAHazardThatChangesWithAge) {
  Random random(2);
  for (int run = 0; run < 50; ++run) {
    std::vector<double> gains(random.Below(12));
    for (double& gain : gains) gain = 3 * random.Normal();
    const internal::Hazard hazard = {{0, 0.1 + random.Uniform()},
                                     {1, 3 * random.Uniform() + 0.1},
                                     {2.5, 0.5 + random.Uniform()}};
    const internal::Stay stay{random.Uniform(), 0,   run % 2 == 0 ? kNever : 4 * random.Uniform(),
                              random.Uniform(), 0.3, 0.2};
    const double age = 3 * random.Uniform();
    constexpr int kSteps = 40'000;
    const double step = std::min(stay.time_left, 25.0) / kSteps;
    double value = -stay.abandon_cost;
    for (int i = kSteps; i-- > 0;) {
      const double now = age + (i + 0.5) * step;
      double slope = -hazard[(now >= 1) + (now >= 2.5)].rate * (value + stay.abandon_cost) -
                     stay.wait_cost - stay.discount_rate * value;
      for (const double gain : gains) slope += stay.offer_rate * std::max(gain - value, 0.0);
      value += step * slope;
    }
    EXPECT_NEAR(internal::ValueOfWaiting(gains, stay, hazard, age), value, 5e-3) << run;
  }
}

TEST(HazardTest, FindsATimeoutAndLeavesAConstantRateAlone) {
  Random random(3);
  std::vector<internal::ObservedStay> memoryless;
  std::vector<internal::ObservedStay> timed_out;
  // Enough to outweigh the prior, which softens a timeout that few have reached.
  for (int i = 0; i < 10'000; ++i) {
    const double matched = 50 * random.Exponential();
    const double patience = 100 * random.Exponential();
    memoryless.push_back({std::min(matched, patience), patience < matched});
    timed_out.push_back({std::min(matched, 100.0), 100 < matched});
  }
  EXPECT_EQ(internal::FitHazard(memoryless, 0.01).size(), 1);
  const internal::Hazard hazard = internal::FitHazard(timed_out, 0.003);
  std::vector<double> rests(2001);
  for (double& rest : rests) rest = internal::DrawPatience(hazard, 40, random);
  EXPECT_NEAR(internal::Quantile(rests, 0.1), 60, 5);
  EXPECT_NEAR(internal::Quantile(rests, 0.9), 60, 5);
}

using AdaptiveRulesTest = testing::TestWithParam<Scenario>;

// A copy of the market follows the events, and so shows the prices at each decision.
TEST_P(AdaptiveRulesTest, EachMatchIsAllowedAndTheBestAtItsPrices) {
  CommandSource source(
      GetParam(), {.seed = GetParam().Seed(), .policy_kind = kPolicyKinds, .late_times = false});
  Market market = Market::Create(source.first_config()).value();
  Market copy = Market::Create(source.first_config()).value();
  size_t priced = 0;
  const auto rank = [&](const Visit& seeker, const Visit& mate) {
    const bool buys = seeker.agent.side == Side::kBuyer;
    const std::optional<double> utility =
        PairUtility(GetParam().utility, (buys ? seeker : mate).agent, (buys ? mate : seeker).agent);
    const bool allowed = Objection(GetParam().utility, seeker, mate) == nullptr &&
                         utility > copy.config().min_utility;
    return allowed ? *utility - copy.PriceOf(mate.agent.id) : -kNever;
  };
  const auto takes = [&](const Visit& seeker, const Visit& mate) {
    return std::ranges::all_of(copy.ListWaiting(0, SIZE_MAX), [&](const VisitPtr& other) {
      return other->agent.side == seeker.agent.side || rank(seeker, *other) <= rank(seeker, mate);
    });
  };
  for (int step = 0; step < 900; ++step) {
    const std::vector<Event> events = Execute(market, source.Next()).events;
    source.Observe(events);
    for (size_t i = 0; i < events.size(); ++i) {
      if (const auto* match = std::get_if<Matched>(&events[i].what)) {
        ASSERT_FALSE(copy.config().paused);
        ASSERT_GT(rank(*match->buyer, *match->seller), -kNever);
        if (match->cause == MatchCause::kArrival &&
            std::holds_alternative<Arrived>(events[i - 1].what)) {
          const Visit& seeker = *std::get<Arrived>(events[i - 1].what).visit;
          const Visit& mate = seeker.agent.side == Side::kBuyer ? *match->seller : *match->buyer;
          ASSERT_TRUE(takes(seeker, mate)) << step;
          if (const double price = copy.PriceOf(seeker.agent.id);
              price != 0 && std::holds_alternative<Adaptive>(copy.config().policy)) {
            ASSERT_GE(rank(seeker, mate), price) << step;
            ++priced;
          }
        }
      }
      ASSERT_EQ(copy.Apply(events[i]), absl::OkStatus());
    }
  }
  EXPECT_GT(priced, 0);
}

std::vector<Scenario> WithPairUtilities() {
  std::vector<Scenario> scenarios = Scenarios();
  std::erase_if(scenarios, [](const Scenario& one) { return one.name == "Scores"; });
  return scenarios;
}

INSTANTIATE_TEST_SUITE_P(Utilities, AdaptiveRulesTest, testing::ValuesIn(WithPairUtilities()),
                         testing::PrintToStringParamName());

// One agent a second, in a city 5 km across. Each gives up after 40 s on average.
class AdaptiveTest : public testing::Test {
 protected:
  enum class Ttl : uint8_t { kNone, kDeadline, kHeartbeat };

  static Market NewMarket(Policy policy = Adaptive{}) {
    return Market::Create({.utility = SurplusUtility{4}, .policy = std::move(policy)}).value();
  }

  void Play(Market& market, int seconds, Ttl ttl = Ttl::kNone) {
    Random random(7);
    std::multimap<double, std::string> leavers;
    for (int time = 0; time < seconds; ++time) {
      for (; !leavers.empty() && leavers.begin()->first <= time; leavers.erase(leavers.begin())) {
        gone_.insert(leavers.begin()->second);
        if (ttl == Ttl::kNone)
          market.Withdraw({leavers.begin()->second}, leavers.begin()->first, events_).IgnoreError();
      }
      for (const VisitPtr& visit : market.ListWaiting(0, SIZE_MAX)) {
        if (ttl == Ttl::kHeartbeat && !gone_.contains(visit->agent.id))
          market.Update({visit->agent.id}, {.ttl = beat_ttl_}, time, events_).IgnoreError();
      }
      const double patience = 40 * random.Exponential();
      Agent agent{.id = std::to_string(time),
                  .location = Location{random.Uniform() / 20, random.Uniform() / 20}};
      agent.side = random.Below(2) == 0 ? Side::kBuyer : Side::kSeller;
      agent.value = agent.side == Side::kBuyer ? 4 + 8 * random.Exponential() : 0;
      if (time == huge_at_) agent = {.id = agent.id, .value = 1e15, .location = agent.location};
      if (ttl != Ttl::kNone) agent.ttl = ttl == Ttl::kDeadline ? patience : beat_ttl_;
      leavers.emplace(time + patience, agent.id);
      ASSERT_EQ(market.Arrive(agent, time, events_), absl::OkStatus());
      internal::Job* const job = internal::EngineOf(market).state().rules().solver().job();
      if (solves_ahead_ && job != nullptr) job->RunAhead();
    }
  }

  size_t Matches(double from, std::optional<MatchCause> cause = std::nullopt) const {
    return std::ranges::count_if(events_, [&](const Event& event) {
      const auto* match = std::get_if<Matched>(&event.what);
      return match != nullptr && event.time >= from && cause.value_or(match->cause) == match->cause;
    });
  }
  Record TakeRecord() { return RecordOf(Answer{.events = std::exchange(events_, {})}); }

  Market market_ = NewMarket();
  std::vector<Event> events_;
  std::set<std::string> gone_;
  double beat_ttl_ = 5;
  int huge_at_ = -1;
  bool solves_ahead_ = false;
};

TEST_F(AdaptiveTest, IsGreedyUntilItHasSeenEnough) {
  Play(market_, 40);
  ASSERT_GT(Matches(0), 5);
  const Record adaptive = TakeRecord();
  Market greedy = NewMarket(Greedy{});
  Play(greedy, 40);
  EXPECT_EQ(adaptive, TakeRecord());
}

TEST_F(AdaptiveTest, ASolveGivesTheSameWheneverItRuns) {
  Play(market_, 200);
  const Record late = TakeRecord();
  Market other = NewMarket();
  solves_ahead_ = true;
  Play(other, 200);
  EXPECT_EQ(late, TakeRecord());
}

TEST_F(AdaptiveTest, OneHugeValueDoesNotStopIt) {
  Play(market_, 500);
  const size_t usual = Matches(300);
  events_.clear();
  Market other = NewMarket();
  huge_at_ = 300;
  Play(other, 500);
  EXPECT_GT(Matches(300), usual * 9 / 10);
}

TEST_F(AdaptiveTest, MakesLastCallsAtDeadlinesButNotAtHeartbeats) {
  Play(market_, 500, Ttl::kDeadline);
  EXPECT_GT(Matches(0, MatchCause::kLastCall), 20);
  events_.clear();
  gone_.clear();
  Market beating = NewMarket();
  Play(beating, 500, Ttl::kHeartbeat);
  EXPECT_EQ(Matches(0, MatchCause::kLastCall), 0);
  const double earned = beating.stats().total_utility;
  gone_.clear();
  Market greedy = NewMarket(Greedy{});
  Play(greedy, 500, Ttl::kHeartbeat);
  EXPECT_GT(earned, 1.05 * greedy.stats().total_utility);
}

TEST_F(AdaptiveTest, AHeartbeatMayBeFarShorterThanItsTtl) {
  beat_ttl_ = 90;
  Play(market_, 500, Ttl::kHeartbeat);
  EXPECT_GT(market_.stats().sides.buyer.expired, 0);
  EXPECT_EQ(Matches(0, MatchCause::kLastCall), 0);
}

TEST_F(AdaptiveTest, WhenArrivalsStopItMatchesWhoItCanAndRests) {
  Play(market_, 400);
  ASSERT_EQ(market_.AdvanceTime(1e12, events_), absl::OkStatus());
  EXPECT_GT(Matches(0, MatchCause::kLowerPrice), 0);
  EXPECT_EQ(market_.NextDueTime(), kNever);
  for (const VisitPtr& visit : market_.ListWaiting(0, SIZE_MAX)) {
    EXPECT_EQ(market_.PriceOf(visit->agent.id), 0);
    EXPECT_TRUE(market_.FindCandidates(visit->agent, 1)->empty());
  }
}

TEST(AdaptiveScoresTest, PricesEachAgentByItsScoresAndByHowManyItHas) {
  Market market = Market::Create({.utility = ScoresUtility{}, .policy = Adaptive{}}).value();
  Random random(4);
  std::multimap<double, std::string> leavers;
  std::vector<Event> events;
  // An agent's value is its quality, and its feature the share of mates that it suits.
  std::map<std::pair<double, float>, std::vector<double>> prices;
  for (int time = 0; time < 2500; ++time) {
    for (; !leavers.empty() && leavers.begin()->first <= time; leavers.erase(leavers.begin()))
      market.Withdraw({leavers.begin()->second}, time, events).IgnoreError();
    Agent agent{.id = std::to_string(time),
                .side = kSides[random.Below(2)],
                .value = random.Below(3) == 0 ? 4.0 : 1.0,
                .features = {random.Below(3) == 0 ? 0.05F : 1.0F}};
    for (const VisitPtr& visit : market.ListWaiting(0, SIZE_MAX)) {
      const Agent& other = visit->agent;
      if (other.side != agent.side && random.Uniform() < agent.features[0] * other.features[0])
        agent.scores.push_back({other.id, agent.value * other.value * (1 + random.Uniform())});
      if (time > 1000 && time % 20 == 0)
        prices[{other.value, other.features[0]}].push_back(market.PriceOf(other.id));
    }
    leavers.emplace(time + 80 * random.Exponential(), agent.id);
    ASSERT_EQ(market.Arrive(agent, time, events), absl::OkStatus());
  }
  const auto price = [&](double quality, float reach) {
    return internal::Quantile(prices[{quality, reach}], 0.5);
  };
  EXPECT_GT(price(4, 1), 2 * price(1, 1));
  EXPECT_GT(price(4, 1), 2 * price(4, 0.05F));
  EXPECT_GT(price(1, 1), price(1, 0.05F));
}

TEST_F(AdaptiveTest, RestsEvenIfNobodyEverLeaves) {
  for (int time = 0; time < 300; ++time) {
    const Agent agent{.id = std::to_string(time),
                      .side = kSides[time % 3 == 0],
                      .value = time % 3 == 0 ? 0.0 : 9 + time % 7,
                      .location = Location{time % 11 / 200.0, 0}};
    ASSERT_EQ(market_.Arrive(agent, time, events_), absl::OkStatus());
  }
  ASSERT_EQ(market_.AdvanceTime(1e5, events_), absl::OkStatus());
  EXPECT_EQ(market_.NextDueTime(), kNever);
  EXPECT_EQ(market_.stats().sides.seller.waiting, 0);
}

TEST_F(AdaptiveTest, DamagedLearningIsRefused) {
  Play(market_, 100);
  const Snapshot sound = market_.TakeSnapshot();
  Snapshot cut = sound;
  cut.learned.bytes.pop_back();
  EXPECT_TRUE(Names(Market::Restore(cut).status(), "damaged"));
  cut = sound;
  cut.learned.bytes[0] = 3;
  EXPECT_TRUE(Names(Market::Restore(cut).status(), "version 3"));
  cut = sound;
  cut.learned.visits.pop_back();
  EXPECT_TRUE(Names(Market::Restore(cut).status(), "damaged"));
  cut.learned = {};
  EXPECT_TRUE(Market::Restore(cut).ok());
  EXPECT_TRUE(
      Names(market_.Apply({market_.sequence() + 1, market_.time(), Retuned{"x"}}), "version"));
}

}  // namespace
}  // namespace matcher::test
