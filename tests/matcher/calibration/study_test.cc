#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <variant>

#include "matcher/calibration/artefacts.h"
#include "matcher/calibration/calibration.h"
#include "matcher/calibration/log_study.h"
#include "tests/matcher/calibration/logs.h"

namespace matcher {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

const CalibrationOptions kThresholdsOnly{.policies = {PolicyKind::kGreedy, PolicyKind::kUtility}};

LogStudy Study(const MarketLog& log, const MarketConfig& config,
               const CalibrationOptions& options = kThresholdsOnly) {
  return StudyLog(log, config, options, StudyDepth::kRecommendation).value();
}

double Earned(const MarketLog& log, const MarketConfig& config) {
  const Scenario scenario = Scenario::Create(log, {}).value();
  return Replay(scenario, scenario.all(), config).value().total_utility;
}

// The exact chain gives 14.677 for greedy, and 21.326 for the best threshold, 2.077.
std::vector<std::string> FailedAssumptions(const LogStudy& study) {
  return study.warnings.Only({WarningCode::kDrift, WarningCode::kModel}).sentences();
}

TEST(StudyTest, FindsTheExactOptimumOfThePapersModel) {
  const LogStudy study = Study(PoissonLog(12'000, 10, 1), IndependentPairs());
  const Finalist& winner = study.selection.winner();
  const auto& threshold = std::get<UtilityThreshold>(winner.policy);
  EXPECT_NEAR(threshold.buyer, 2.077, 0.35);
  EXPECT_EQ(threshold.buyer, threshold.seller) << "two thresholds differ only by noise here";
  EXPECT_TRUE(winner.gain_interval->Contains(21.326 / 14.677 - 1));
  EXPECT_NEAR(study.theory.finite->utility.threshold, 2.077, 0.1);
  EXPECT_NEAR(study.diagnosis.arrivals.buyer.rate, 10, 0.4);
  EXPECT_NEAR(study.diagnosis.patience.seller.abandon_rate, 1, 0.04);
  EXPECT_TRUE(study.diagnosis.tail->index_interval.Contains(0));
  EXPECT_THAT(FailedAssumptions(study), IsEmpty());
}

TEST(StudyTest, PricesWinWhereAgentsDifferAndHoldOnAFreshLog) {
  const Calibration calibration = Calibrate(CityLog(4000, 1), City()).value();
  ASSERT_EQ(calibration.policy, "priced");
  EXPECT_THAT(calibration.warnings, Contains(HasSubstr("from the agents rather than the pair")));
  const MarketLog fresh = CityLog(20'000, 2);
  const double gain = Earned(fresh, calibration.config) / Earned(fresh, City()) - 1;
  // The interval is of prices fitted to half the log, so the refitted ones may do better still.
  EXPECT_GT(calibration.gain_low, 0.05);
  EXPECT_GT(gain, calibration.gain_low);
}

TEST(StudyTest, AnUnsupportedLogGetsATrialAndNoGain) {
  MarketLog log = CityLog(600, 1);
  for (LogRow& row : log.rows) {
    row.outcome = Outcome::kMatched;
    row.censored = true;
  }
  const Calibration calibration = Calibrate(log, City()).value();
  EXPECT_EQ(calibration.basis, Basis::kUnsupported);
  EXPECT_TRUE(std::isnan(calibration.gain));
  EXPECT_THAT(calibration.misfits, Contains(HasSubstr("No buyers left unmatched")));
  EXPECT_TRUE(std::holds_alternative<Greedy>(calibration.config.policy));
  EXPECT_TRUE(std::holds_alternative<Adaptive>(calibration.config.trial.value().policy));
}

TEST(StudyTest, AGainThatOneKindAloneFindsIsAnArtefact) {
  const MarketLog log = CityLog(100, 1);
  const auto market = Reconstruction::Create(log, City(), {}).value();
  const auto artefacts = [&](PolicyKind kind, double rivals_gain) {
    const Selection selection{
        {{}, {.kind = PolicyKind::kUtility, .gain = rivals_gain}, {.kind = kind, .gain = 0.3}}, 2};
    return FindArtefacts(*market, {}, selection, selection.winner(), {}).size();
  };
  EXPECT_EQ(artefacts(PolicyKind::kBatch, 0.1), 1);
  EXPECT_EQ(artefacts(PolicyKind::kBatch, 0.2), 0);
  EXPECT_EQ(artefacts(PolicyKind::kPlan, 0.1), 0);
}

TEST(StudyTest, KeepsGreedyWhereWaitingCannotPay) {
  const MarketLog log = PoissonLog(
      1500, 10, 3, [](Agent& agent, Random&) { agent.value = agent.side == Side::kBuyer ? 1 : 0; });
  const LogStudy study = Study(log, City(0), {});
  EXPECT_EQ(study.selection.winner().summary.policy, "greedy");
  EXPECT_FALSE(study.diagnosis.tail);
  EXPECT_THAT(study.warnings.sentences(), Contains(HasSubstr("replay alone")));
}

TEST(StudyTest, NeverRecommendsWhatReplaysWorseThanGreedy) {
  for (uint64_t seed = 0; seed < 12; ++seed) {
    const MarketLog log = CityLog(8 + seed * 15, seed);
    const CalibrationOptions options{.policies = {static_cast<PolicyKind>(seed % 7)},
                                     .deadlines_known = seed % 7 == 5};
    const LogStudy study = Study(log, City(), options);
    EXPECT_GE(study.selection.winner().summary.total_utility, Earned(log, City())) << seed;
    EXPECT_TRUE(std::isfinite(study.selection.winner().gain)) << seed;
  }
}

TEST(StudyTest, OffersLastCallsOnlyWithKnownDeadlines) {
  const MarketLog log = PoissonLog(2000, 10, 4);
  CalibrationOptions options{.policies = {PolicyKind::kUtility, PolicyKind::kLastCall}};
  EXPECT_THAT(Calibrate(log, IndependentPairs(), options).status().ToString(),
              HasSubstr("--deadlines-known"));
  options.deadlines_known = true;
  EXPECT_THAT(Calibrate(log, IndependentPairs(), options).value().policy, HasSubstr("last-call"));
}

TEST(StudyTest, MeetsLimitsAndPricesThem) {
  const MarketLog log = PoissonLog(4000, 10, 5);
  CalibrationOptions options = kThresholdsOnly;
  options.max_abandoned = 0.2;
  const LogStudy study = Study(log, IndependentPairs(), options);
  const Finalist& winner = study.selection.winner();
  ASSERT_EQ(winner.kind, PolicyKind::kUtility);
  const double worse_side = std::max(winner.summary.sides.buyer.abandoned_fraction(),
                                     winner.summary.sides.seller.abandoned_fraction());
  EXPECT_LE(worse_side, 0.2);
  EXPECT_GT(worse_side, 0.19);
  EXPECT_GT(study.cost_of_limits(), 0.02);

  options.max_wait = 1e-3;
  const LogStudy impossible = Study(log, IndependentPairs(), options);
  EXPECT_EQ(impossible.selection.winner().kind, PolicyKind::kGreedy);
  EXPECT_FALSE(impossible.selection.winner().meets_limits);
  EXPECT_THAT(impossible.warnings.sentences(), Contains(HasSubstr("cannot be met")));
}

TEST(StudyTest, UnitsAndThreadsChangeNothingElse) {
  const MarketLog log = CityLog(800, 6);
  const LogStudy plain = Study(log, City(), {.threads = 1});
  for (const auto& [time_unit, utility_unit] : {std::pair(1e6, 1e-6), std::pair(1e-6, 1e6)}) {
    MarketLog scaled = log;
    for (LogRow& row : scaled.rows) {
      row.arrival_time *= time_unit;
      row.stay *= time_unit;
      row.agent.value *= utility_unit;
    }
    const LogStudy study = Study(scaled, City(10 * utility_unit), {.threads = 3});
    EXPECT_EQ(study.selection.chosen, plain.selection.chosen);
    for (size_t i = 0; i < plain.selection.finalists.size(); ++i) {
      const ReplaySummary& expected = plain.selection.finalists[i].summary;
      EXPECT_NEAR(study.selection.finalists[i].summary.total_utility / utility_unit,
                  expected.total_utility, 1e-6)
          << expected.policy;
    }
    EXPECT_NEAR(study.theory.finite->utility.threshold / utility_unit,
                plain.theory.finite->utility.threshold, 1e-2);
  }
}

TEST(StudyTest, RefusesWhatCannotBeAMarket) {
  const auto refusal = [](const std::function<void(LogRow&)>& spoil) {
    MarketLog log = CityLog(50, 7);
    for (LogRow& row : log.rows) spoil(row);
    return Calibrate(log, City()).status().ToString();
  };
  EXPECT_THAT(refusal([](LogRow& row) { row.agent.side = Side::kBuyer; }),
              HasSubstr("no sellers arrive"));
  EXPECT_THAT(refusal([](LogRow& row) { row.stay = -1; }), HasSubstr("negative"));
  EXPECT_THAT(refusal([](LogRow& row) { row.arrival_time = 3; }), HasSubstr("same instant"));
  EXPECT_THAT(refusal([](LogRow& row) { row.agent.value = NAN; }), HasSubstr("finite"));
  EXPECT_FALSE(Calibrate({}, City()).ok());
}

TEST(StudyTest, WarnsOfWhatTheLogCannotShow) {
  MarketLog patient = CityLog(300, 8);
  for (LogRow& row : patient.rows) row.stay = kNever;
  EXPECT_THAT(Study(patient, City()).warnings.sentences(),
              Contains(HasSubstr("No buyers abandon")));

  MarketLog scored = PoissonLog(600, 20, 9);
  for (uint32_t row = 1; row < scored.rows.size(); ++row) {
    if (scored.rows[row].agent.side == Side::kBuyer &&
        scored.rows[row - 1].agent.side == Side::kSeller)
      scored.pairs.push_back({{row, row - 1}, 1.0 + row % 17});
  }
  EXPECT_THAT(Study(scored, {.utility = ScoresUtility{}}, {}).warnings.sentences(),
              Contains(HasSubstr("scores only")));
  EXPECT_THAT(Study(CityLog(300, 8), City(1e9), {}).warnings.sentences(),
              Contains(HasSubstr("Nothing matches")));
}

TEST(StudyTest, NamesFailedAssumptions) {
  MarketLog log = PoissonLog(4000, 10, 10);
  for (LogRow& row : log.rows) {
    row.arrival_time *= row.arrival_time / 200;
    row.stay = std::pow(row.stay, 0.25);
  }
  const auto failed =
      FailedAssumptions(Study(log, IndependentPairs(), {.policies = {PolicyKind::kGreedy}}));
  EXPECT_THAT(failed, Contains(HasSubstr("rate of buyers drifts")));
  EXPECT_THAT(failed, Contains(HasSubstr("the more likely they are to give up")));
}

TEST(StudyTest, RecommendsFromTheModelWithoutALog) {
  const MarketModel model{{10, 10}, {1, 1}, Distribution()};
  const ModelStudy study = StudyModel(model, /*costs=*/{}, {}).value();
  EXPECT_NEAR(std::get<UtilityThreshold>(study.policy).buyer, 2.077, 0.01);
  EXPECT_THAT(study.warnings.sentences(), Contains(HasSubstr("Nothing was replayed")));
  EXPECT_EQ(
      std::get<PopulationThreshold>(
          StudyModel(model, /*costs=*/{}, {.policies = {PolicyKind::kPopulation}}).value().policy)
          .buyer,
      3);
  const ModelStudy limited = StudyModel(model, /*costs=*/{}, {.max_abandoned = 0.2}).value();
  EXPECT_NEAR(limited.prediction->sides.buyer.abandoned_fraction, 0.2, 0.002);
  EXPECT_NEAR(limited.cost_of_limits, 1 - limited.prediction->utility_rate / 21.326, 1e-3);
  EXPECT_FALSE(StudyModel(model, /*costs=*/{}, {.max_abandoned = 0.01}).value().meets_limits);
}

}  // namespace
}  // namespace matcher
