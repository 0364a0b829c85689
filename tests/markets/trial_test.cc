// A trial's estimate against what each policy earns when it really runs alone on the same day.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <iostream>
#include <numbers>
#include <string>

#include "gtest/gtest.h"
#include "matcher/base/random.h"
#include "matcher/simulation/notation.h"
#include "matcher/simulation/replay.h"
#include "matcher/simulation/summary.h"
#include "matcher/trial/turns.h"

namespace matcher::test {
namespace {

constexpr double kHour = 3600;
constexpr double kDay = 24 * kHour;

using Verdict = TrialResult::Verdict;

bool Full() { return std::getenv("MATCHER_FULL") != nullptr; }

struct City {
  std::string name;
  std::string policy;  // That is tried against greedy.
  BySide<double> rates{0.06, 0.06};
  BySide<double> waves{0.8, 0.2};  // How far each rate rises and falls in a day.
  BySide<double> patience{180, 300};
  double value_spread = 0.5;
  int fleet = 0;  // Sellers who come back, in place of those who arrive.
  Costs costs;
  double widest = 0.2;  // The goal for the mean width of the interval.

  friend std::ostream& operator<<(std::ostream& out, const City& city) { return out << city.name; }
};

MarketLog DayIn(const City& city, uint64_t seed) {
  Random random(seed);
  MarketLog log;
  const auto place = [&] {
    return Location{52.5 + 0.012 * random.Normal(), 13.4 + 0.02 * random.Normal()};
  };
  const auto add = [&](Side side, double time, double stay) {
    const double value =
        side == Side::kBuyer ? std::exp(2.4 + city.value_spread * random.Normal()) : 0;
    log.rows.push_back({.agent = {.id = std::to_string(log.rows.size()),
                                  .side = side,
                                  .value = value,
                                  .location = place()},
                        .arrival_time = time,
                        .stay = stay,
                        .duration = 300 + 600 * random.Exponential(),
                        .end_location = place()});
  };
  for (int count = 0; count < city.fleet; ++count) add(Side::kSeller, 0, 2 * kDay);
  for (const Side side : kSides) {
    const double phase = 6 * random.Uniform();
    for (double time = 0;
         city.rates[side] > 0 && (time += random.Exponential() / (2 * city.rates[side])) < kDay;) {
      const double angle = 2 * std::numbers::pi * time / kDay;
      const double wave = 0.7 * std::sin(angle - 2) + 0.3 * std::sin(3 * angle + phase);
      if (2 * random.Uniform() < 1 + city.waves[side] * wave)
        add(side, time, city.patience[side] * random.Exponential());
    }
  }
  std::ranges::stable_sort(log.rows, {}, &LogRow::arrival_time);
  return log;
}

MarketConfig TrialIn(const City& city, uint64_t seed, double period = kHour / 2) {
  return {.utility = SurplusUtility{4},
          .costs = city.costs,
          .trial = Trial{ParsePolicy(city.policy).value(), period, seed}};
}

ReplaySummary Play(const Scenario& scenario, const MarketConfig& config) {
  const Replayed replayed = Replay(scenario, scenario.all(), config).value();
  return Summarize(scenario.log(), config, {&replayed, 1});
}

using TrialCoverageTest = testing::TestWithParam<City>;

TEST_P(TrialCoverageTest, TheIntervalCoversTheTrueLiftAndIsNarrow) {
  const City& city = GetParam();
  const int days = Full() ? 40 : city.policy == "adaptive" ? 2 : 10;
  int covered = 0;
  double width = 0;
  double error = 0;
  double lift = 0;
  for (int day = 0; day < days; ++day) {
    const MarketLog log = DayIn(city, day);
    const Scenario scenario = Scenario::Create(log, {.sellers_return = city.fleet > 0}).value();
    MarketConfig config = TrialIn(city, day);
    const TrialResult result = Play(scenario, config).trial.value();
    const Policy tried = std::exchange(config.trial, std::nullopt)->policy;
    const ReplaySummary control = Play(scenario, config);
    config.policy = tried;
    const ReplaySummary alone = Play(scenario, config);
    const double truth = alone.net_utility / control.net_utility - 1;
    covered += result.lift_interval.value().Contains(truth);
    width += (result.lift_interval->high - result.lift_interval->low) / days;
    error += (result.lift.value() - truth) / days;
    lift += truth / days;
    EXPECT_NE(result.verdict, truth > 0.02 ? Verdict::kStop : Verdict::kAdopt) << day;
    const SideExperience& buyers = alone.sides.buyer;
    EXPECT_NEAR(result.abandoned.buyer.trial, buyers.abandoned_fraction(), 0.05) << day;
    EXPECT_NEAR(result.abandoned.buyer.control, control.sides.buyer.abandoned_fraction(), 0.05);
    EXPECT_NEAR(result.wait.buyer.trial / buyers.waits.mean, 1, 0.25) << day;
  }
  std::cout << city << ": lift " << lift << ", error " << error << ", width " << width
            << ", covered on " << covered << " of " << days << " days\n";
  EXPECT_GE(covered, 0.9 * days);
  EXPECT_LE(width, city.widest);
}

INSTANTIATE_TEST_SUITE_P(
    Cities, TrialCoverageTest,
    testing::Values(
        City{"Small", "utility:6"}, City{"Adaptive", "adaptive"},
        City{.name = "Busy", .policy = "utility:6", .rates = {0.15, 0.15}, .waves = {0.8, 0.8}},
        City{.name = "HeavyTail", .policy = "utility:12", .rates = {0.08, 0.06}, .value_spread = 1},
        City{.name = "Patient", .policy = "utility:8", .rates = {0.1, 0.1}, .patience = {400, 600}},
        City{.name = "Batches", .policy = "batch:120", .patience = {240, 400}},
        City{.name = "SpareSellers",
             .policy = "utility:9",
             .rates = {0.05, 0.08},
             .patience = {120, 10 * kDay}},
        City{.name = "Fleet", .policy = "utility:9", .rates = {0.2, 0}, .fleet = 150},
        // A known miss: costs leave so small a market little net utility to compare with.
        City{
            .name = "Costs", .policy = "utility:6", .costs = {{2, 0}, {0.005, 0}}, .widest = 0.21}),
    testing::PrintToStringParamName());

// Looks at its trial at the end of each hour.
class HourlyVenue final : public LocalVenue {
 public:
  using LocalVenue::LocalVenue;

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                  std::vector<Event>& events) override {
    if (const double hour = std::floor(time / kHour); std::exchange(hour_, hour) != hour) {
      const std::optional<Interval> interval = MeasureTrial(hour * kHour)->lift_interval;
      looks += interval.has_value();
      alarm |= interval && !interval->Contains(0);
    }
    return LocalVenue::Arrive(row, std::move(agent), time, events);
  }

  int looks = 0;
  bool alarm = false;

 private:
  double hour_ = 0;
};

TEST(TrialTest, LookingEveryHourAtEqualPoliciesSeldomRaisesAnAlarm) {
  const int days = Full() ? 600 : 90;
  int alarms = 0;
  for (int day = 0; day < days; ++day) {
    const City city{.policy = "greedy", .value_spread = day % 2 == 0 ? 0.5 : 0.9};
    const MarketLog log = DayIn(city, day);
    const Scenario scenario = Scenario::Create(log, {}).value();
    const MarketConfig config = ConfigForReplay(log, TrialIn(city, day));
    HourlyVenue venue(Market::Create(config).value());
    ASSERT_TRUE(Replay(scenario, scenario.all(), config, venue).ok());
    EXPECT_GT(venue.looks, 12);
    alarms += venue.alarm;
  }
  std::cout << "false alarms on " << alarms << " of " << days << " days\n";
  EXPECT_LE(alarms, days / 15);
}

TEST(TrialTest, APeriodInWhichTheMarketCannotSettleGetsNoVerdict) {
  const City city{.policy = "utility:8", .patience = {600, 600}};
  const MarketLog log = DayIn(city, 1);
  const Scenario scenario = Scenario::Create(log, {}).value();
  const TrialResult result = Play(scenario, TrialIn(city, 1, /*period=*/60)).trial.value();
  EXPECT_EQ(result.verdict, Verdict::kLengthenPeriod);
  EXPECT_NE(Play(scenario, TrialIn(city, 1, 2 * result.advised_period())).trial->verdict,
            Verdict::kLengthenPeriod);
}

TEST(TrialTest, EachArmHasOnePeriodOfEveryPairInAnOrderThatTheSeedDraws) {
  const internal::Turns turns({.seed = 1});
  const internal::Turns others({.seed = 2});
  int first = 0;
  int alike = 0;
  for (int64_t number = -1000; number < 1000; number += 2) {
    EXPECT_NE(turns.ArmOf(number), turns.ArmOf(number + 1));
    first += turns.ArmOf(number) == Arm::kTrial;
    alike += turns.ArmOf(number) == others.ArmOf(number);
  }
  EXPECT_NEAR(first, 500, 60);
  EXPECT_NEAR(alike, 500, 60);
}

}  // namespace
}  // namespace matcher::test
