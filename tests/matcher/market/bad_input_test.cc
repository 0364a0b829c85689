// Bad input is refused by name and changes nothing; input at a limit is taken.
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "tests/matcher/market/oracle/command.h"
#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

const double kNotFinite[] = {std::nan(""), kNever, -kNever};

std::vector<std::string> Numbered(size_t count) {
  std::vector<std::string> names;
  for (size_t i = 0; i < count; ++i) names.push_back(std::to_string(i));
  return names;
}

std::vector<Score> Scores(size_t count) {
  std::vector<Score> scores;
  for (const std::string& id : Numbered(count)) scores.push_back({id, 1});
  return scores;
}

class BadInputTest : public MarketTest {
 protected:
  // The agent "due" would expire if a refused command at kLater moved the clock.
  static constexpr double kLater = 100;

  void OpenWith(Utility utility, const Agent& like = {}) {
    Open({.utility = std::move(utility)});
    ASSERT_EQ(Arrive(Buyer("due", 0, like), 0), "");
    Update({"due"}, {.ttl = 1}, 0);
  }

  void ExpectRefused(const std::function<absl::Status()>& call, const std::string& words) {
    const Record before = RecordOf(market_.TakeSnapshot());
    const size_t event_count = events_.size();
    EXPECT_TRUE(Names(call(), words));
    EXPECT_EQ(RecordOf(market_.TakeSnapshot()), before);
    EXPECT_EQ(events_.size(), event_count);
  }

  // As an arrival, as a lookup and as an update.
  void ExpectAgentRefused(const Agent& a, const std::string& words) {
    ExpectRefused([&] { return market_.Arrive(Buyer("new", a.value, a), kLater, events_); }, words);
    ExpectRefused([&] { return market_.FindCandidates(a, 1).status(); }, words);
    const AgentUpdate update{a.value,    a.location, a.features, a.agent_class, a.accepts,
                             a.excludes, a.ttl,      a.metadata, a.scores};
    ExpectRefused([&] { return market_.Update({"due"}, update, kLater, events_); }, words);
  }

  void ExpectConfigRefused(const MarketConfig& config, const std::string& words) {
    EXPECT_TRUE(Names(Market::Create(config).status(), words));
    EXPECT_TRUE(Names(Market::Restore({.config = config}).status(), words));
    ExpectRefused([&] { return market_.Reconfigure(config, kLater, events_); }, words);
  }

  void ExpectPricesRefused(const PriceFunction& prices, const std::string& field) {
    ExpectConfigRefused(ByValue(Priced{{.buyer = prices}}), "model.buyer: " + field);
    ExpectConfigRefused(ByValue(Priced{{.seller = prices}}), "model.seller: " + field);
  }
};

TEST_F(BadInputTest, NumbersInAnAgent) {
  OpenWith(ScoresUtility{});
  for (double bad : kNotFinite) {
    ExpectAgentRefused({.value = bad}, "agent.value");
    ExpectAgentRefused({.location = Location{bad, 0}}, "agent.location.latitude");
    ExpectAgentRefused({.location = Location{0, bad}}, "agent.location.longitude");
    ExpectAgentRefused({.features = {0, static_cast<float>(bad)}}, "agent.features[1]");
    ExpectAgentRefused({.ttl = bad}, "agent.ttl");
    ExpectAgentRefused({.scores = {{"s", bad}}}, "agent.scores.utility");
  }
  ExpectAgentRefused({.location = Location{90.01, 0}}, "latitude must be from -90 to 90");
  ExpectAgentRefused({.location = Location{0, -180.01}}, "longitude must be from -180 to 180");
  ExpectAgentRefused({.ttl = -1}, "agent.ttl");
}

TEST_F(BadInputTest, Times) {
  OpenWith(SurplusUtility{});
  for (double bad : kNotFinite) {
    ExpectRefused([&] { return market_.Arrive(Buyer("b", 0), bad, events_); }, "time");
    ExpectRefused([&] { return market_.Withdraw({"due"}, bad, events_); }, "time");
    ExpectRefused([&] { return market_.Update({"due"}, {}, bad, events_); }, "time");
    ExpectRefused([&] { return market_.Decline(1, {}, bad, events_); }, "time");
    ExpectRefused([&] { return market_.Reconfigure(market_.config(), bad, events_); }, "time");
    ExpectRefused([&] { return market_.AdvanceTime(bad, events_); }, "time");
  }
}

TEST_F(BadInputTest, IdsAndSides) {
  OpenWith(ScoresUtility{});
  for (const std::string& id : {std::string(), std::string(257, 'x')}) {
    ExpectRefused([&] { return market_.Arrive(Buyer(id, 0), kLater, events_); }, "agent.id");
    ExpectRefused([&] { return market_.Withdraw({id}, kLater, events_); }, "agent_id");
    ExpectRefused([&] { return market_.Update({id}, {}, kLater, events_); }, "agent_id");
    ExpectAgentRefused({.accepts = {id}}, "agent.accepts");
    ExpectAgentRefused({.excludes = {id}}, "agent.excludes");
    ExpectAgentRefused({.scores = {{id, 1}}}, "agent.scores.agent_id");
  }
  ExpectAgentRefused({.scores = {{"s", 1}, {"s", 2}}}, "lists \"s\" twice");
  ExpectRefused([&] { return market_.Arrive({"b", Side{2}}, kLater, events_); }, "agent.side");
}

TEST_F(BadInputTest, EachLimitIsNamedAndCanBeReached) {
  OpenWith(ScoresUtility{});
  ExpectAgentRefused({.features = std::vector<float>(4097)}, "4097 features; the limit is 4096");
  ExpectAgentRefused({.agent_class = std::string(257, 'x')}, "agent_class has 257 bytes");
  ExpectAgentRefused({.accepts = Numbered(65)}, "accepts has 65 classes; the limit is 64");
  ExpectAgentRefused({.excludes = Numbered(4097)}, "excludes has 4097 ids; the limit is 4096");
  ExpectAgentRefused({.metadata = std::string(4097, 'x')}, "metadata has 4097 bytes");
  ExpectAgentRefused({.scores = Scores(100'001)}, "the limit is 100000");
  for (size_t k : {0, 1001})
    ExpectRefused([&] { return market_.FindCandidates({}, k).status(); },
                  "k must be from 1 to 1000");
  EXPECT_EQ(Arrive({.id = std::string(256, 'x'),
                    .location = Location{-90, 180},
                    .features = std::vector<float>(4096),
                    .agent_class = std::string(256, 'x'),
                    .accepts = Numbered(63),
                    .excludes = Numbered(4096),
                    .metadata = std::string(4096, 'x'),
                    .scores = Scores(100'000)},
                   0),
            "");
}

TEST_F(BadInputTest, AMarketHasRoomFor64Classes) {
  Arrive(Buyer("due", 0, {.accepts = Numbered(64)}), 0);
  Arrive(Buyer("other", -5), 0);
  for (const Agent& a : {Agent{.agent_class = "more"}, Agent{.accepts = {"0", "more"}}}) {
    const std::string words = "65 classes; the limit is 64";
    ExpectRefused([&] { return market_.Arrive(Buyer("new", 0, a), kLater, events_); }, words);
    const AgentUpdate update{.agent_class = a.agent_class, .accepts = a.accepts};
    ExpectRefused([&] { return market_.Update({"other"}, update, kLater, events_); }, words);
  }
  EXPECT_EQ(Arrive(Seller("s", -1, {.agent_class = "63"}), 0), "due+s=1@0");
}

TEST_F(BadInputTest, AFullMarketTakesArrivalsOnceSomeoneHasLeft) {
  EXPECT_EQ(market_.config().max_waiting, 5'000'000);
  Open(ByValue(Greedy{}, {.max_waiting = 1}));
  Arrive(Buyer("a", 0, {.ttl = 5}), 0);
  const absl::Status full = market_.Arrive(Buyer("b", 0), 4, events_);
  EXPECT_EQ(full, absl::ResourceExhaustedError("the market is full: its max_waiting is 1 agents"));
  EXPECT_EQ(market_.time(), 0);
  EXPECT_EQ(Arrive(Buyer("b", 0), 5), "a expired@5");
}

TEST_F(BadInputTest, AnAgentNeedsWhatTheUtilityReads) {
  for (const Utility& utility :
       {Utility(DotUtility{}), Utility(SurplusUtility{1, {}, DistanceKind::kFeatures})}) {
    Open({.utility = utility});
    ExpectRefused([&] { return market_.Arrive(Buyer("b", 0), 0, events_); }, "agent.features");
    OpenWith(utility, {.features = {1, 2}});
    ExpectAgentRefused({.features = {1, 2, 3}}, "has 3 numbers; this market needs 2");
    ExpectAgentRefused({.features = {1, 2}, .scores = {{"s", 1}}}, "utility is not `scores`");
  }
  OpenWith(SurplusUtility{1}, {.location = Location{}});
  ExpectRefused([&] { return market_.Arrive({.id = "b", .features = {1}}, kLater, events_); },
                "agent.location is missing");
}

TEST_F(BadInputTest, NumbersInAConfig) {
  OpenWith(SurplusUtility{});
  for (double bad : kNotFinite) {
    const auto bad_float = static_cast<float>(bad);
    ExpectConfigRefused({.min_utility = bad}, "min_utility");
    ExpectConfigRefused(ByValue(UtilityThreshold{bad}), "utility_threshold.buyer");
    ExpectConfigRefused(ByValue(UtilityThreshold{0, bad}), "utility_threshold.seller");
    ExpectConfigRefused(ByValue(Batch{1, bad}), "batch.floor");
    ExpectConfigRefused(ByValue(LastCall{.threshold = bad}), "last_call.threshold");
    ExpectConfigRefused(ByValue(LastCall{.last_threshold = bad}), "last_call.last_threshold");
    ExpectConfigRefused(ByValue(Priced{.margin = bad}), "priced.margin");
    ExpectPricesRefused({.base = bad}, "base");
    ExpectPricesRefused({.scale = bad}, "scale");
    ExpectPricesRefused({.input_centers = {bad}, .input_scales = {1}}, "input_centers");
    ExpectPricesRefused({.units = {{.bias = bad_float}}}, "units.bias");
    ExpectPricesRefused({.units = {{.output = bad_float}}}, "units.output");
    ExpectPricesRefused({0, 1, {0}, {1}, {{.weights = {bad_float}}}}, "units.weights");
    ExpectPricesRefused({.class_prices = {{"van", bad}}}, "class_prices");
  }
  for (double bad : {std::nan(""), kNever, -1.0}) {
    ExpectConfigRefused({.utility = SurplusUtility{bad}}, "surplus.distance_cost");
    ExpectConfigRefused({.utility = SurplusUtility{1, bad}}, "surplus.max_distance");
    ExpectConfigRefused({.decline_window = bad}, "decline_window");
    ExpectConfigRefused(ByValue(LastCall{.lead_time = bad}), "last_call.lead_time");
  }
  for (double bad : {std::nan(""), kNever, -1.0, 0.0}) {
    ExpectConfigRefused({.default_ttl = bad}, "default_ttl");
    ExpectConfigRefused(ByValue(Batch{bad}), "batch.window");
    ExpectConfigRefused(ByValue(BatchRandom{bad}), "batch_random.window");
    ExpectPricesRefused({.input_centers = {0}, .input_scales = {bad}}, "input_scales");
  }
}

TEST_F(BadInputTest, ConfigsThatMakeNoSense) {
  OpenWith(SurplusUtility{});
  ExpectConfigRefused({.utility = DotUtility{4097}}, "dot.dimensions has 4097");
  ExpectConfigRefused({.utility = SurplusUtility{1e301}}, "at most 1e300");
  ExpectConfigRefused({.utility = CustomUtility{}}, "utility.function is empty");
  ExpectConfigRefused({.max_waiting = 0}, "max_waiting");
  ExpectConfigRefused({.max_waiting = UINT64_MAX}, "max_waiting");
  ExpectConfigRefused(ByValue(Priced{{.version = 3}}), "version is 3");
  ExpectConfigRefused(ByValue(Priced{{.buyer = {.attributes = {"tip"}}}}), "version must be 2");
  ExpectConfigRefused({.allow = "buyer.value >"}, "allow: column 14");
  ExpectConfigRefused({.max_wait_for = {}}, "max_wait_for");
  ExpectPricesRefused({.input_centers = {0}}, "input_scales has 0 numbers");
  ExpectPricesRefused({.units = {{.weights = {1}}}}, "units.weights has 1 numbers");
  ExpectConfigRefused(
      ByValue(Priced{{.buyer = {.units = std::vector<PriceFunction::Unit>(32768)}}}),
      "the limit is 262144");
}

TEST_F(BadInputTest, ANewUtilityMustFitThoseWhoWait) {
  Open(ByValue(Greedy{}));
  Arrive(Buyer("b", 0, {.features = {1, 2}, .ttl = 5}), 0);
  const Record before = RecordOf(market_.TakeSnapshot());
  const std::pair<Utility, std::string> misfits[] = {{SurplusUtility{1}, "agent.location"},
                                                     {DotUtility{3}, "agent.features"},
                                                     {FormulaUtility{"distance"}, "agent.location"},
                                                     {FormulaUtility{"buyer.tip"}, "tip"}};
  for (const auto& [utility, words] : misfits) {
    const absl::Status status = market_.Reconfigure({.utility = utility}, 1, events_);
    EXPECT_TRUE(absl::IsFailedPrecondition(status)) << status;
    EXPECT_TRUE(Names(absl::InvalidArgumentError(status.message()), words));
    EXPECT_EQ(RecordOf(market_.TakeSnapshot()), before);
  }
  for (const Utility& utility : {Utility(DotUtility{}), Utility(DotUtility{2}),
                                 Utility(ScoresUtility{}), Utility(FormulaUtility{"seller.tip"})})
    EXPECT_EQ(Reconfigure({.utility = utility}, 1), "");
  EXPECT_EQ(Reconfigure({.utility = DotUtility{3}}, kLater), "b expired@5");
}

}  // namespace
}  // namespace matcher::test
