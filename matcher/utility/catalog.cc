#include "matcher/utility/catalog.h"

#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "matcher/formula/formulas.h"
#include "matcher/utility/built_in.h"
#include "matcher/utility/formula/formula_function.h"

namespace matcher::internal {
namespace {

using formula::Formulas;
using formula::HasFormulas;

// Null unless the config's own utility is a surplus that depends on a distance.
const SurplusUtility* MeasuringSurplus(const MarketConfig& config) {
  const auto* surplus = std::get_if<SurplusUtility>(&config.utility);
  return surplus != nullptr && MeasuresDistance(*surplus) ? surplus : nullptr;
}

}  // namespace

absl::Status CheckUtility(const MarketConfig& config) {
  RETURN_IF_ERROR(CheckBuiltIn(config.utility));
  return HasFormulas(config) ? Formulas::Compile(config).status() : absl::OkStatus();
}

Needs NeedsOf(const MarketConfig& config) {
  const formula::Inputs inputs =
      HasFormulas(config) ? Formulas::Compile(config)->inputs : formula::Inputs{};
  const bool surplus = std::holds_alternative<SurplusUtility>(config.utility);
  const bool scores = std::holds_alternative<ScoresUtility>(config.utility);
  const SurplusUtility* measuring = MeasuringSurplus(config);
  const bool by_features = measuring != nullptr && measuring->distance == DistanceKind::kFeatures;
  return {
      .value = {surplus || inputs.value.buyer, surplus || inputs.value.seller},
      .location = inputs.distance || (measuring != nullptr && !by_features),
      .features = inputs.dot || by_features || std::holds_alternative<DotUtility>(config.utility),
      .scores = scores || inputs.score,
      .requires_scores = scores || inputs.requires_score,
      .time = inputs.time,
      .attributes = inputs.attributes,
      .required_attributes = inputs.required_attributes};
}

Shape ShapeOf(const MarketConfig& config, const Agent& agent) {
  if (const auto* dot = std::get_if<DotUtility>(&config.utility);
      dot != nullptr && dot->dimensions != 0)
    return {.dimensions = dot->dimensions};
  const SurplusUtility* surplus = MeasuringSurplus(config);
  // Only a stored history can start with no location and no `distance`; see State::CheckNewcomer.
  const bool locations =
      surplus != nullptr && (surplus->distance ? surplus->distance == DistanceKind::kLocation
                                               : agent.location.has_value());
  const bool features = (surplus != nullptr && !locations) || NeedsOf(config).features;
  return {locations, features ? agent.features.size() : 0};
}

Shape NextShape(const MarketConfig& before, Shape shape, const MarketConfig& config,
                const Agent& agent) {
  Agent model{.features = shape.dimensions != 0 && agent.id.empty()
                              ? std::vector<float>(shape.dimensions)
                              : agent.features};
  // A market that has measured between features goes on doing so.
  if (MeasuringSurplus(before) == nullptr || shape.locations || shape.dimensions == 0)
    model.location.emplace();
  return ShapeOf(config, model);
}

UtilityPtr CompileUtility(const MarketConfig& config, Shape shape) {
  if (!HasFormulas(config)) return CompileBuiltIn(config.utility, shape);
  MarketConfig settled{.utility = config.utility,
                       .allow = config.allow,
                       .priority = config.priority,
                       .travel_time = config.travel_time};
  if (auto* surplus = std::get_if<SurplusUtility>(&settled.utility);
      surplus != nullptr && !surplus->distance)
    surplus->distance = shape.locations || shape.dimensions == 0 ? DistanceKind::kLocation
                                                                 : DistanceKind::kFeatures;
  CompiledFormulas formulas{*Formulas::Compile(settled)};
  if (formulas.base) {
    const Needs own = NeedsOf({.utility = *formulas.base});
    formulas.base_function =
        CompileBuiltIn(*formulas.base, {own.location, own.features ? shape.dimensions : 0});
    if (!formulas.allow && !formulas.priority && !formulas.travel_time)
      return formulas.base_function;
  }
  return MakeFormulaFunction(std::move(formulas), shape);
}

bool SameUtility(const MarketConfig& one, const MarketConfig& other) {
  if (one.utility.index() != other.utility.index() || one.allow != other.allow ||
      one.travel_time != other.travel_time)
    return false;
  if (const auto* own = std::get_if<FormulaUtility>(&one.utility))
    return own->formula == std::get<FormulaUtility>(other.utility).formula;
  const auto* surplus = std::get_if<SurplusUtility>(&one.utility);
  if (surplus == nullptr) return true;
  const auto& others = std::get<SurplusUtility>(other.utility);
  return surplus->distance_cost == others.distance_cost &&
         surplus->max_distance == others.max_distance;
}

}  // namespace matcher::internal
