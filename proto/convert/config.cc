#include "proto/convert/config.h"

#include <algorithm>
#include <cstdint>
#include <variant>

#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/utility/catalog.h"
#include "proto/convert/agents.h"
#include "proto/convert/times.h"

namespace matcher {
namespace {

absl::StatusOr<Utility> UtilityFrom(const v1::Utility& message) {
  switch (message.kind_case()) {
    case v1::Utility::kDot:
      return DotUtility{message.dot().dimensions()};
    case v1::Utility::kSurplus: {
      SurplusUtility surplus{message.surplus().distance_cost()};
      if (message.surplus().has_max_distance())
        surplus.max_distance = message.surplus().max_distance();
      if (message.surplus().distance() == v1::DISTANCE_LOCATION) {
        surplus.distance = DistanceKind::kLocation;
      } else if (message.surplus().distance() == v1::DISTANCE_FEATURES) {
        surplus.distance = DistanceKind::kFeatures;
      } else if (message.surplus().distance() != v1::DISTANCE_UNSPECIFIED) {
        return Invalid("utility.surplus.distance must be DISTANCE_LOCATION or DISTANCE_FEATURES");
      }
      return surplus;
    }
    case v1::Utility::kScores:
      return ScoresUtility{};
    case v1::Utility::kFormula:
      return FormulaUtility{message.formula()};
    default:
      return Invalid("utility must be one of dot, surplus, scores and formula");
  }
}

PriceFunction PricesFrom(const v1::PriceFunction& message) {
  PriceFunction function{
      .base = message.base(),
      .scale = message.scale(),
      .input_centers = {message.input_centers().begin(), message.input_centers().end()},
      .input_scales = {message.input_scales().begin(), message.input_scales().end()},
      .attributes = {message.attributes().begin(), message.attributes().end()}};
  for (const auto& unit : message.units()) {
    function.units.push_back(
        {unit.bias(), {unit.weights().begin(), unit.weights().end()}, unit.output()});
  }
  for (const auto& entry : message.class_prices())
    function.class_prices[entry.first] = entry.second;
  return function;
}

template <typename Threshold, typename Message>
absl::StatusOr<Policy> ThresholdFrom(absl::string_view name, const Message& message) {
  if (!message.has_buyer()) return Invalid("policy.", name, ".buyer is missing");
  Threshold threshold{.buyer = message.buyer()};
  if (message.has_seller()) threshold.seller = message.seller();
  return threshold;
}

absl::StatusOr<Policy> PolicyFrom(const v1::Policy& message) {
  switch (message.kind_case()) {
    case v1::Policy::kGreedy:
      return Greedy{};
    case v1::Policy::kPopulationThreshold:
      return ThresholdFrom<PopulationThreshold>("population_threshold",
                                                message.population_threshold());
    case v1::Policy::kUtilityThreshold:
      return ThresholdFrom<UtilityThreshold>("utility_threshold", message.utility_threshold());
    case v1::Policy::kBatch: {
      ASSIGN_OR_RETURN(const double window,
                       Seconds("policy.batch.window", message.batch().window()));
      return Batch{window, message.batch().floor()};
    }
    case v1::Policy::kPlan: {
      ASSIGN_OR_RETURN(const double window, Seconds("policy.plan.window", message.plan().window()));
      return Plan{window, message.plan().floor()};
    }
    case v1::Policy::kBatchRandom: {
      ASSIGN_OR_RETURN(const double window,
                       Seconds("policy.batch_random.window", message.batch_random().window()));
      return BatchRandom{window, message.batch_random().seed()};
    }
    case v1::Policy::kLastCall: {
      const auto& call = message.last_call();
      if (!call.has_threshold()) return Invalid("policy.last_call.threshold is missing");
      if (!call.has_last_threshold()) return Invalid("policy.last_call.last_threshold is missing");
      ASSIGN_OR_RETURN(const double lead_time,
                       Seconds("policy.last_call.lead_time", call.lead_time()));
      return LastCall{call.threshold(), call.last_threshold(), lead_time};
    }
    case v1::Policy::kPriced: {
      if (!message.priced().has_model()) return Invalid("policy.priced.model is missing");
      const v1::PriceModel& model = message.priced().model();
      return Priced{{model.version(), PricesFrom(model.buyer()), PricesFrom(model.seller())},
                    message.priced().margin()};
    }
    case v1::Policy::kAdaptive: {
      Adaptive adaptive{message.adaptive().seed()};
      const auto& limits = message.adaptive().max_abandoned();
      if (limits.has_buyer()) adaptive.max_abandoned.buyer = limits.buyer();
      if (limits.has_seller()) adaptive.max_abandoned.seller = limits.seller();
      return adaptive;
    }
    default:
      return Invalid(
          "policy must be one of adaptive, greedy, population_threshold, utility_threshold, batch, "
          "batch_random, plan, last_call and priced");
  }
}

absl::StatusOr<Trial> TrialFrom(const v1::Trial& message) {
  Trial trial{.seed = message.seed()};
  ASSIGN_OR_RETURN(trial.policy, PolicyFrom(message.policy()));
  if (message.has_period()) {
    ASSIGN_OR_RETURN(trial.period, Seconds("period", message.period()));
  }
  return trial;
}

absl::StatusOr<OfferTerms> TermsFrom(const v1::OfferTerms& message) {
  if (!message.has_timeout()) return Invalid("offer.timeout is missing");
  OfferTerms terms;
  ASSIGN_OR_RETURN(terms.timeout, Seconds("offer.timeout", message.timeout()));
  if (message.accepted_by_size() > 0) {
    ASSIGN_OR_RETURN(terms.accepted_by, FromProto("offer.accepted_by", message.accepted_by()));
  }
  if (message.has_retry_after()) {
    ASSIGN_OR_RETURN(terms.retry_after, Seconds("offer.retry_after", message.retry_after()));
  }
  if (message.has_max_timeouts()) terms.max_timeouts = message.max_timeouts();
  return terms;
}

void SetTerms(const OfferTerms& terms, v1::OfferTerms* message) {
  SetSeconds(terms.timeout, message->mutable_timeout());
  if (terms.accepted_by != OfferTerms().accepted_by)
    ToProto(terms.accepted_by, message->mutable_accepted_by());
  if (terms.retry_after) SetSeconds(*terms.retry_after, message->mutable_retry_after());
  if (terms.max_timeouts != OfferTerms().max_timeouts)
    message->set_max_timeouts(terms.max_timeouts);
}

BySide<double> SidesFrom(const v1::Costs::Sides& message) {
  return {message.buyer(), message.has_seller() ? message.seller() : message.buyer()};
}

void SetSides(BySide<double> costs, v1::Costs::Sides* message) {
  message->set_buyer(costs.buyer);
  message->set_seller(costs.seller);
}

void SetPrices(const PriceFunction& function, v1::PriceFunction* message) {
  message->set_base(function.base);
  message->set_scale(function.scale);
  message->mutable_input_centers()->Add(function.input_centers.begin(),
                                        function.input_centers.end());
  message->mutable_input_scales()->Add(function.input_scales.begin(), function.input_scales.end());
  for (const auto& unit : function.units) {
    auto* added = message->add_units();
    added->set_bias(unit.bias);
    added->mutable_weights()->Add(unit.weights.begin(), unit.weights.end());
    added->set_output(unit.output);
  }
  for (const auto& [name, price] : function.class_prices)
    (*message->mutable_class_prices())[name] = price;
  message->mutable_attributes()->Add(function.attributes.begin(), function.attributes.end());
}

void SetPolicy(const Policy& policy, v1::Policy* message) {
  // No pool can reach the largest uint32, so the cap changes no decision.
  const auto count = [](uint64_t agents) {
    return static_cast<uint32_t>(std::min<uint64_t>(agents, UINT32_MAX));
  };
  std::visit(
      Overloaded{[&](const Greedy&) { message->mutable_greedy(); },
                 [&](const PopulationThreshold& threshold) {
                   message->mutable_population_threshold()->set_buyer(count(threshold.buyer));
                   message->mutable_population_threshold()->set_seller(
                       count(threshold.seller.value_or(threshold.buyer)));
                 },
                 [&](const UtilityThreshold& threshold) {
                   message->mutable_utility_threshold()->set_buyer(threshold.buyer);
                   message->mutable_utility_threshold()->set_seller(
                       threshold.seller.value_or(threshold.buyer));
                 },
                 [&](const Batch& batch) {
                   SetSeconds(batch.window, message->mutable_batch()->mutable_window());
                   message->mutable_batch()->set_floor(batch.floor);
                 },
                 [&](const Plan& plan) {
                   SetSeconds(plan.window, message->mutable_plan()->mutable_window());
                   message->mutable_plan()->set_floor(plan.floor);
                 },
                 [&](const BatchRandom& batch) {
                   SetSeconds(batch.window, message->mutable_batch_random()->mutable_window());
                   message->mutable_batch_random()->set_seed(batch.seed);
                 },
                 [&](const LastCall& call) {
                   message->mutable_last_call()->set_threshold(call.threshold);
                   message->mutable_last_call()->set_last_threshold(call.last_threshold);
                   SetSeconds(call.lead_time, message->mutable_last_call()->mutable_lead_time());
                 },
                 [&](const Adaptive& adaptive) {
                   auto* own = message->mutable_adaptive();
                   own->set_seed(adaptive.seed);
                   const auto& [buyers, sellers] = adaptive.max_abandoned;
                   if (buyers) own->mutable_max_abandoned()->set_buyer(*buyers);
                   if (sellers) own->mutable_max_abandoned()->set_seller(*sellers);
                 },
                 [&](const Priced& priced) {
                   message->mutable_priced()->set_margin(priced.margin);
                   v1::PriceModel* model = message->mutable_priced()->mutable_model();
                   model->set_version(priced.model.version);
                   SetPrices(priced.model.buyer, model->mutable_buyer());
                   SetPrices(priced.model.seller, model->mutable_seller());
                 }},
      policy);
}

}  // namespace

absl::StatusOr<MarketConfig> FromProto(const v1::MarketConfig& message) {
  MarketConfig config{.min_utility = message.min_utility(),
                      .paused = message.paused(),
                      .allow = message.allow(),
                      .priority = message.priority(),
                      .travel_time = message.travel_time()};
  ASSIGN_OR_RETURN(config.utility, UtilityFrom(message.utility()));
  ASSIGN_OR_RETURN(config.policy, PolicyFrom(message.policy()));
  if (message.has_default_ttl()) {
    ASSIGN_OR_RETURN(config.default_ttl, Seconds("default_ttl", message.default_ttl()));
  }
  if (message.has_decline_window()) {
    ASSIGN_OR_RETURN(config.decline_window, Seconds("decline_window", message.decline_window()));
  }
  if (message.has_max_waiting()) config.max_waiting = message.max_waiting();
  config.costs = {SidesFrom(message.costs().abandon()), SidesFrom(message.costs().wait())};
  if (message.has_max_wait()) {
    ASSIGN_OR_RETURN(config.max_wait, Seconds("max_wait", message.max_wait()));
  }
  if (message.has_offer()) {
    ASSIGN_OR_RETURN(config.offer, TermsFrom(message.offer()));
  }
  if (message.has_recheck()) {
    ASSIGN_OR_RETURN(config.recheck, Seconds("recheck", message.recheck()));
  }
  ASSIGN_OR_RETURN(config.lookahead, Seconds("lookahead", message.lookahead()));
  if (message.max_wait_for_size() > 0) {
    ASSIGN_OR_RETURN(config.max_wait_for, FromProto("max_wait_for", message.max_wait_for()));
  }
  if (message.has_trial()) {
    absl::StatusOr<Trial> trial = TrialFrom(message.trial());
    RETURN_IF_ERROR(At("trial", trial.status()));
    config.trial = *std::move(trial);
  }
  return config;
}

v1::MarketConfig ToProto(const MarketConfig& config) {
  const MarketConfig defaults;
  v1::MarketConfig message;
  v1::Utility* utility = message.mutable_utility();
  std::visit(
      Overloaded{[&](const DotUtility& dot) {
                   utility->mutable_dot()->set_dimensions(static_cast<uint32_t>(dot.dimensions));
                 },
                 [&](const SurplusUtility& surplus) {
                   utility->mutable_surplus()->set_distance_cost(surplus.distance_cost);
                   if (surplus.max_distance)
                     utility->mutable_surplus()->set_max_distance(*surplus.max_distance);
                   if (surplus.distance) {
                     utility->mutable_surplus()->set_distance(
                         surplus.distance == DistanceKind::kLocation ? v1::DISTANCE_LOCATION
                                                                     : v1::DISTANCE_FEATURES);
                   }
                 },
                 [&](const ScoresUtility&) { utility->mutable_scores(); },
                 [&](const FormulaUtility& own) { utility->set_formula(own.formula); },
                 [](const CustomUtility&) {}},
      config.utility);
  SetPolicy(config.policy, message.mutable_policy());
  if (config.min_utility != defaults.min_utility) message.set_min_utility(config.min_utility);
  if (config.default_ttl) SetSeconds(*config.default_ttl, message.mutable_default_ttl());
  if (config.decline_window != defaults.decline_window)
    SetSeconds(config.decline_window, message.mutable_decline_window());
  if (config.max_waiting != defaults.max_waiting) message.set_max_waiting(config.max_waiting);
  if (config.costs != defaults.costs) {
    SetSides(config.costs.abandon, message.mutable_costs()->mutable_abandon());
    SetSides(config.costs.wait, message.mutable_costs()->mutable_wait());
  }
  // An empty max_wait_for means both sides, so a limit that covers neither is left out.
  if (config.max_wait && config.max_wait_for != BySide<bool>{})
    SetSeconds(*config.max_wait, message.mutable_max_wait());
  if (config.offer) SetTerms(*config.offer, message.mutable_offer());
  message.set_paused(config.paused);
  message.set_allow(config.allow);
  message.set_priority(config.priority);
  message.set_travel_time(config.travel_time);
  if (config.recheck != defaults.recheck) SetSeconds(config.recheck, message.mutable_recheck());
  if (config.lookahead != defaults.lookahead)
    SetSeconds(config.lookahead, message.mutable_lookahead());
  if (config.max_wait_for != defaults.max_wait_for)
    ToProto(config.max_wait_for, message.mutable_max_wait_for());
  if (config.trial) {
    SetPolicy(config.trial->policy, message.mutable_trial()->mutable_policy());
    SetSeconds(config.trial->period, message.mutable_trial()->mutable_period());
    message.mutable_trial()->set_seed(config.trial->seed);
  }
  return message;
}

internal::Needs NeedsOf(const v1::MarketConfig& message) {
  const absl::StatusOr<MarketConfig> config = FromProto(message);
  return config.ok() && internal::CheckUtility(*config).ok() ? internal::NeedsOf(*config)
                                                             : internal::Needs{};
}

}  // namespace matcher
