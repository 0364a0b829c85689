#include "tests/matcher/market/oracle/scenarios.h"

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <limits>
#include <utility>

#include "gtest/gtest.h"
#include "tests/matcher/market/oracle/naive_pairs.h"

namespace matcher::test {
namespace {

using Draw = std::function<void(Random&, Agent&)>;

template <typename T>
T Pick(Random& random, std::initializer_list<T> choices) {
  return choices.begin()[random.Below(choices.size())];
}

void DrawValue(Random& random, Agent& agent) {
  agent.value = static_cast<double>(random.Below(8)) / 2 + (agent.side == Side::kBuyer ? 1 : 0);
}

Draw Features(size_t dimensions, double (*number)(Random&)) {
  return [=](Random& random, Agent& agent) {
    DrawValue(random, agent);
    agent.features.resize(dimensions);
    for (float& feature : agent.features) feature = static_cast<float>(number(random));
  };
}

double Normal(Random& random) { return random.Normal(); }
double Coarse(Random& random) { return Pick(random, {-1.0, 0.0, 1.0, 1.0}); }

// Huge and denormal norms, one dominant coordinate, zeros, and copies that differ in one last bit.
Draw HostileFeatures(size_t dimensions) {
  return [=](Random& random, Agent& agent) {
    Random copied(random.Below(3));
    Features(dimensions, Normal)(random.Below(3) == 0 ? copied : random, agent);
    const float scale = Pick(random, {1.0F, 1.0F, 1.0F, 0.0F, 1e-42F, 1e-20F, 1e18F, 1e37F});
    for (float& feature : agent.features) feature *= scale;
    float& one = agent.features[random.Below(dimensions)];
    one = Pick(random, {one, one, one, std::nextafter(one, 0.0F), 1e6F, -1e6F,
                        std::numeric_limits<float>::max()});
  };
}

Draw Places(Location (*place)(Random&)) {
  return [=](Random& random, Agent& agent) {
    DrawValue(random, agent);
    agent.location = place(random);
  };
}

Location InCity(Random& random) {
  return {40.7 + random.Uniform() / 20, -74 + random.Uniform() / 20};
}
Location Anywhere(Random& random) {
  return {180 * random.Uniform() - 90, 360 * random.Uniform() - 180};
}
Location NearPole(Random& random) {
  return {Pick(random, {1, 1, -1}) * (90 - Pick(random, {0.0, 1e-12, random.Uniform() / 50})),
          Anywhere(random).longitude};
}
Location NearDateLine(Random& random) {
  return {Pick(random, {0.0, random.Uniform() / 50}),
          Pick(random, {1, -1}) * (180 - Pick(random, {0.0, random.Uniform() / 50}))};
}
Location OnePoint(Random& /*random*/) { return {51.5, -0.12}; }

// Not symmetric, and sometimes not finite.
double Callable(const Agent& buyer, const Agent& seller) {
  if (buyer.value == seller.value) return buyer.value > 2 ? kNever : std::nan("");
  return 2 * buyer.value - seller.value - 2;
}

template <typename T>
const T& Recent(Random& random, const std::vector<T>& items, size_t count) {
  return items[items.size() - 1 - random.Below(std::min(count, items.size()))];
}

}  // namespace

uint64_t Scenario::Seed() const {
  uint64_t seed = GTEST_FLAG_GET(random_seed);
  for (char letter : name) seed = Random(seed, letter).Bits();
  return seed;
}

std::vector<Scenario> Scenarios() {
  return {
      {"DotOfOne", DotUtility{1}, Features(1, Normal)},
      {"DotWithTies", DotUtility{}, Features(5, Coarse)},
      {"DotOf67", DotUtility{67}, Features(67, Normal)},
      {"DotHostile3", DotUtility{3}, HostileFeatures(3)},
      {"DotHostile33", DotUtility{}, HostileFeatures(33)},
      {"City", SurplusUtility{0.5}, Places(InCity)},
      {"CityWithinReach", SurplusUtility{0.25, 2.5}, Places(InCity)},
      {"Globe", SurplusUtility{1e-4, 15'000}, Places(Anywhere)},
      {"Poles", SurplusUtility{1}, Places(NearPole)},
      {"DateLine", SurplusUtility{0, 1.5}, Places(NearDateLine)},
      {"OnePoint", SurplusUtility{4, 0}, Places(OnePoint)},
      {"Euclidean", SurplusUtility{0.25, {}, DistanceKind::kFeatures}, Features(7, Normal)},
      {"EuclideanWithinReach", SurplusUtility{0.5, 2, DistanceKind::kFeatures},
       Features(3, Coarse)},
      {"EuclideanHostile", SurplusUtility{0.125, {}, DistanceKind::kFeatures}, HostileFeatures(9)},
      {"ValuesOnly", SurplusUtility{}, DrawValue},
      {"Scores", ScoresUtility{}, DrawValue},
      {"Callable", CustomUtility{Callable}, DrawValue},
  };
}

std::vector<Scenario> ScenariosWithFormulasOrTimes() {
  const Draw everything = [](Random& random, Agent& agent) {
    Features(3, Coarse)(random, agent);
    agent.location = InCity(random);
  };
  return {
      {"TimesInCity", SurplusUtility{0.5}, Places(InCity), true, {}, SurplusUtility{0.125, 3}},
      {"TimesWithScores", ScoresUtility{}, DrawValue, true},
      {"FormulaOfTraits", FormulaUtility{}, DrawValue, false, Vocabulary{}},
      {"FormulaOfTime", FormulaUtility{}, DrawValue, true, Vocabulary{.time = true}},
      {"FormulaOfScores", FormulaUtility{}, DrawValue, true, Vocabulary{.score = true},
       ScoresUtility{}},
      {"FormulaOfEverything", FormulaUtility{}, everything, true,
       Vocabulary{true, true, true, true}, SurplusUtility{0.5, 4}},
      {"FormulasBesideDot", DotUtility{}, everything, true,
       Vocabulary{.distance = true, .time = true}, CustomUtility{Callable}},
  };
}

CommandSource::CommandSource(Scenario scenario, const Options& options)
    : scenario_(std::move(scenario)),
      options_(options),
      random_(options.seed, options.policy_kind) {
  first_config_ = DrawConfig(options.policy_kind);
  first_config_.paused = options.crowd > 0;
  config_ = first_config_;
  time_ = Pick(random_, {0.0, -20.0, 1.7e9 + 0.1});
}

Command CommandSource::Next() {
  if (++count_ <= options_.crowd) {
    Agent agent = DrawAgent();
    agent.id = std::to_string(count_);
    return {time_, agent};
  }
  if (options_.crowd > 0 && count_ == options_.crowd + 1) {
    MarketConfig config = first_config_;
    config.paused = false;
    return {time_, config};
  }
  time_ += OneIn(60) ? 6 : Pick(random_, {0.0, 0.0, 0.25, 0.5});
  const double time = options_.late_times && OneIn(10) ? time_ - Quarters(12) : time_;
  if (options_.keeps_policy && OneIn(8)) return {time, DrawConfig(options_.policy_kind)};
  if (options_.dispatch && OneIn(25)) return {time_ += Quarters(16), Resume{}};
  if (options_.dispatch && OneIn(10)) return {time, ObservedArrival{DrawAgent(), Quarters(4)}};
  if (options_.dispatch && !visits_.empty() && OneIn(3)) return DrawDispatch(time);
  const size_t roll = random_.Below(100);
  if (roll < 54 || visits_.empty()) return {time, DrawAgent()};
  if (roll < 60) return {time, DrawVisit()};
  if (roll < 70) {
    const Withdraw visit = DrawVisit();
    return {time, Update{visit.id, visit.token, DrawUpdate()}};
  }
  if (roll < 80)
    return {time, DrawDecline({Recent(random_, match_ids_, 3), {!OneIn(4), !OneIn(4)}})};
  if (roll < 89) return {time, Advance{}};
  if (roll < 97) return {time, Find{DrawAgent(), Pick<size_t>(random_, {1, 3, 40, 1000})}};
  return {time,
          DrawConfig(!options_.keeps_policy && OneIn(options_.policy_kind == kPolicyKinds ? 20 : 3)
                         ? random_.Below(kPolicyKinds)
                         : options_.policy_kind)};
}

void CommandSource::Observe(const std::vector<Event>& events) {
  for (const Event& event : events) {
    if (const auto* arrived = std::get_if<Arrived>(&event.what)) {
      visits_.push_back({arrived->visit->agent.id, event.sequence});
      by_side_[arrived->visit->agent.side].push_back(visits_.back());
    }
    if (const auto* change = std::get_if<Reconfigured>(&event.what)) config_ = *change->config;
    if (std::holds_alternative<Matched>(event.what)) match_ids_.push_back(event.sequence);
  }
}

Command CommandSource::DrawDispatch(double time) {
  const uint64_t match_id = Recent(random_, match_ids_, 2);
  const size_t roll = random_.Below(20);
  if (roll < 4) return {time, Accept{match_id, OneIn(3) ? Side::kBuyer : Side::kSeller}};
  if (roll < 6) return {time, DrawDecline({match_id, {!OneIn(8), !OneIn(8)}, Quarters(8)})};
  if (roll < 7 && OneIn(2)) return {time, Rematch{}};
  if (roll < 7) return {time, NewConfig{DrawConfig(options_.policy_kind)}};
  if (roll < 12) return {time, Why{DrawVisit()}};
  if (roll < 15) {
    const Withdraw visit = DrawVisit();
    return {time, Update{visit.id, visit.token, DrawUpdate()}};
  }
  return {time, Dispatch{{Recent(random_, by_side_.buyer, 4),
                          OneIn(9) ? DrawVisit() : Recent(random_, by_side_.seller, 4)},
                         OneIn(2) ? std::optional(Quarters(12)) : std::nullopt}};
}

void CommandSource::DrawFilters(Agent& agent) {
  if (!agent.location) agent.location = InCity(random_);
  if (OneIn(6)) agent.max_distance = Pick(random_, {0.0, 2.0, 4.0, 9000.0});
  while (!OneIn(3) && agent.tags.size() < 4)
    agent.tags.emplace_back(Pick(random_, {"pets", "ramp", "wifi"}));
  while (OneIn(7)) agent.required_tags.emplace_back(Pick(random_, {"pets", "ramp"}));
  for (const char* name : {"level", "seats"}) {
    if (!OneIn(5)) agent.attributes[name] = Quarters(5);
    if (!OneIn(10)) continue;
    Range& range = agent.ranges[name];
    if (OneIn(2)) range.min = Quarters(3);
    if (OneIn(2)) range.max = 0.5 + Quarters(3);
  }
}

void CommandSource::DrawTimes(Agent& agent) {
  if (OneIn(2)) agent.ready_time = time_ + Quarters(24) - 1;
  if (OneIn(3))
    agent.latest_start_time =
        std::max(time_, agent.ready_time.value_or(time_)) + Quarters(24 + options_.crowd);
}

void CommandSource::DrawScores(Agent& agent) {
  for (size_t tries = random_.Below(16); tries > 0; --tries) {
    const Withdraw mate = DrawVisit();
    Score score{mate.id, Quarters(16) - 1};
    if (scenario_.times) score.token = mate.token;
    if (scenario_.times && OneIn(2)) score.ttl = 0.25 + Quarters(12);
    if (std::ranges::count(agent.scores, score.agent_id, &Score::agent_id) == 0)
      agent.scores.push_back(score);
  }
}

Decline CommandSource::DrawDecline(Decline decline) {
  if (scenario_.times && OneIn(2)) decline.ttl = Quarters(16);
  return decline;
}

std::string CommandSource::DrawId() {
  return std::to_string(random_.Below(30 + 4 * options_.crowd));
}

Withdraw CommandSource::DrawVisit() {
  Withdraw visit = Recent(random_, visits_, (OneIn(4) ? 60 : 8) + options_.crowd);
  if (OneIn(2)) visit.token = 0;
  return visit;
}

Agent CommandSource::DrawAgent() {
  Agent agent{.id = DrawId(), .side = OneIn(2) ? Side::kBuyer : Side::kSeller};
  scenario_.draw(random_, agent);
  agent.agent_class = Pick(random_, {"", "car", "van"});
  while (OneIn(5)) agent.accepts.emplace_back(Pick(random_, {"car", "van", "bus"}));
  while (!visits_.empty() && OneIn(4)) agent.excludes.push_back(DrawVisit().id);
  if (OneIn(2)) agent.ttl = OneIn(8) ? 0 : Quarters(40 + options_.crowd);
  agent.metadata = DrawId();
  if (options_.dispatch) DrawFilters(agent);
  if (scenario_.times) DrawTimes(agent);
  const NaivePairs pairs(config_, book_);
  if (scenario_.words) {
    agent.attributes["level"] = Quarters(8);
    // An update may go to either side.
    if (OneIn(2) || pairs.Requires("buyer.seats") || pairs.Requires("seller.seats"))
      agent.attributes["seats"] = Quarters(8);
    if (OneIn(2)) agent.tags.emplace_back(Pick(random_, {"pets", "van"}));
  }
  if (pairs.ReadsScores() && !visits_.empty()) DrawScores(agent);
  return agent;
}

AgentUpdate CommandSource::DrawUpdate() {
  const Agent from = DrawAgent();
  AgentUpdate update{.scores = from.scores};
  if (OneIn(2)) update.value = from.value;
  if (OneIn(2)) update.location = from.location;
  if (OneIn(2)) update.features = from.features;
  if (OneIn(3)) update.agent_class = from.agent_class;
  if (OneIn(3)) update.accepts = from.accepts;
  if (OneIn(3)) update.excludes = from.excludes;
  if (OneIn(2)) update.ttl = from.ttl;
  if (OneIn(3)) update.metadata = from.metadata;
  if (scenario_.times && OneIn(2)) {
    update.ready_time = from.ready_time;
    update.latest_start_time = from.latest_start_time;
  }
  if (!options_.dispatch) return update;
  if (OneIn(3)) update.max_distance = from.max_distance;
  if (OneIn(3)) update.tags = from.tags;
  if (OneIn(3)) update.required_tags = from.required_tags;
  if (OneIn(3)) update.attributes = from.attributes;
  if (OneIn(3)) update.ranges = from.ranges;
  if (!OneIn(4)) update.observed_time = Quarters(4);
  update.clear_scores = OneIn(5);
  if (update.clear_scores && OneIn(2)) update.scores.clear();
  return update;
}

PriceFunction CommandSource::DrawPrices() {
  PriceFunction prices{.base = Quarters(4) - 0.25, .scale = 0.125, .class_prices = {{"van", 0.5}}};
  const size_t inputs = Pick<size_t>(random_, {0, 1, 7});
  for (size_t i = 0; i < inputs; ++i) {
    prices.input_centers.push_back(Quarters(4));
    prices.input_scales.push_back(Pick(random_, {0.25, 1.0, 2.0}));
  }
  if (scenario_.words && inputs == 7) prices.attributes = {"seats", "level"};
  prices.units.resize(2);
  const auto weight = [&] { return static_cast<float>(Quarters(7) - 0.5); };
  for (PriceFunction::Unit& unit : prices.units) {
    unit = {.bias = weight(), .weights = std::vector<float>(inputs), .output = weight()};
    std::ranges::generate(unit.weights, weight);
  }
  return prices;
}

Policy CommandSource::DrawPolicy(size_t kind) {
  if (kind == kPolicyKinds)
    return Adaptive{random_.Bits(),
                    {.buyer = OneIn(3) ? std::optional(Quarters(3)) : std::nullopt}};
  const double window = Pick(random_, {0.75, 1.0, 1.1, 3.0});
  const Policy policies[kPolicyKinds] = {
      Greedy{},
      PopulationThreshold{random_.Below(5),
                          OneIn(2) ? std::optional(random_.Below(5)) : std::nullopt},
      UtilityThreshold{Quarters(10), OneIn(2) ? std::optional(Quarters(10)) : std::nullopt},
      Batch{window, Quarters(8) - 0.5},
      BatchRandom{window, random_.Bits()},
      LastCall{1 + Quarters(16), Quarters(4), Pick(random_, {0.0, 0.0, 0.5, 2.0})},
      Priced{{scenario_.words ? 2U : 1U, DrawPrices(), DrawPrices()}, Quarters(4) - 0.25},
      Plan{window, scenario_.times ? Quarters(8) - 0.5 : 0}};
  const Policy& policy = policies[kind];
  const bool batches = std::holds_alternative<Batch>(policy) ||
                       std::holds_alternative<BatchRandom>(policy) ||
                       std::holds_alternative<Plan>(policy);
  return batches && options_.crowd > 0 ? Greedy{} : policy;
}

MarketConfig CommandSource::DrawConfig(size_t policy_kind) {
  MarketConfig config{.utility = scenario_.utility,
                      .policy = DrawPolicy(policy_kind),
                      .min_utility = Pick(random_, {0.0, 0.0, 0.5, -1.0}),
                      .decline_window = Pick(random_, {0.0, 2.0, 5.0, 60.0}),
                      .paused = OneIn(8)};
  if (policy_kind == kPolicyKinds && OneIn(2))  // These make prices negative.
    config.costs = {{Quarters(8), Quarters(8)}, {Quarters(2), Quarters(2)}};
  if (options_.dispatch && !OneIn(3)) config.max_wait = Quarters(16);
  if (options_.dispatch && !OneIn(3)) {
    const bool buyer = OneIn(3);
    config.offer = {0.25 + Quarters(8),
                    {buyer, !buyer || OneIn(2)},
                    OneIn(3) ? std::nullopt : std::optional(Quarters(8)),
                    Pick<uint32_t>(random_, {0, 1, 2, 3})};
  }
  if (scenario_.other_utility && OneIn(4)) config.utility = *scenario_.other_utility;
  if (scenario_.words) {
    DrawFormulas(random_, *scenario_.words, 2, config, book_);
    config.recheck = options_.crowd > 0 ? 16 : Pick(random_, {0.5, 1.25, 5.0});
  }
  if (scenario_.times) {
    config.lookahead = Pick(random_, {0.0, 1.0, 2.5, 60.0});
    if (OneIn(2)) config.max_wait_for[Pick(random_, {Side::kBuyer, Side::kSeller})] = false;
  }
  if (options_.trials && !OneIn(6)) {
    const bool learns = options_.policy_kind == kPolicyKinds && !OneIn(3);
    config.trial = {DrawPolicy(learns ? kPolicyKinds : random_.Below(kPolicyKinds)),
                    Pick(random_, {0.5, 2.0, 4.0}), random_.Below(4)};
    if (OneIn(3)) std::swap(config.policy, config.trial->policy);
  }
  if (options_.crowd > 0) return config;
  if (!OneIn(4)) config.default_ttl = 2 + Quarters(40);
  config.max_waiting = OneIn(6) ? 5 : 18;
  return config;
}

}  // namespace matcher::test
