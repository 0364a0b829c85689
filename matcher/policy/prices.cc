#include "matcher/policy/prices.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/pool/geometry.h"

namespace matcher::internal {
namespace {

class PricedRule final : public Rule {
 public:
  explicit PricedRule(Priced policy) : policy_(std::move(policy)) {}

  double MinRank(const Waiter& seeker, const Pool& /*opposite*/) const override {
    return Above(policy_.margin + seeker.price);
  }
  double Price(const Agent& agent) const override {
    return PriceOf(agent.side == Side::kBuyer ? policy_.model.buyer : policy_.model.seller, agent);
  }

 private:
  Priced policy_;
};

size_t SizeInBytes(const PriceFunction& function) {
  size_t bytes =
      (2 + function.input_centers.size() + function.input_scales.size()) * sizeof(double);
  for (const auto& unit : function.units) bytes += (2 + unit.weights.size()) * sizeof(float);
  for (const auto& [name, price] : function.class_prices) bytes += name.size() + sizeof(price);
  return bytes;
}

absl::Status CheckFunction(const PriceFunction& function) {
  const size_t inputs = function.input_centers.size();
  RETURN_IF_ERROR(CheckFinite("base", function.base));
  RETURN_IF_ERROR(CheckFinite("scale", function.scale));
  if (function.input_scales.size() != inputs) {
    return Invalid("input_scales has ", function.input_scales.size(),
                   " numbers, but input_centers has ", inputs);
  }
  for (double center : function.input_centers)
    RETURN_IF_ERROR(CheckFinite("input_centers", center));
  for (double scale : function.input_scales) RETURN_IF_ERROR(CheckPositive("input_scales", scale));
  for (const auto& unit : function.units) {
    if (unit.weights.size() != inputs) {
      return Invalid("units.weights has ", unit.weights.size(), " numbers, but input_centers has ",
                     inputs);
    }
    RETURN_IF_ERROR(CheckFinite("units.bias", unit.bias));
    RETURN_IF_ERROR(CheckFinite("units.output", unit.output));
    for (float weight : unit.weights) RETURN_IF_ERROR(CheckFinite("units.weights", weight));
  }
  for (const auto& [name, price] : function.class_prices)
    RETURN_IF_ERROR(CheckFinite("class_prices", price));
  return absl::OkStatus();
}

}  // namespace

std::vector<double> PriceInputs(const Agent& agent, size_t count) {
  const UnitVector point = agent.location ? ToUnitVector(*agent.location) : UnitVector{};
  double squares = 0;
  for (double feature : agent.features) squares += feature * feature;
  std::vector<double> inputs = {agent.value, point[0], point[1], point[2], std::sqrt(squares)};
  inputs.insert(inputs.end(), agent.features.begin(), agent.features.end());
  inputs.resize(count);
  return inputs;
}

double PriceOf(const PriceFunction& function, const Agent& agent) {
  std::vector<double> inputs = PriceInputs(agent, function.input_centers.size());
  for (size_t i = 0; i < inputs.size(); ++i) {
    inputs[i] = std::clamp((inputs[i] - function.input_centers[i]) / function.input_scales[i],
                           -kMaxStandardInput, kMaxStandardInput);
  }
  double sum = 0;
  for (const auto& unit : function.units) {
    double activation = unit.bias;
    for (size_t i = 0; i < inputs.size(); ++i) activation += unit.weights[i] * inputs[i];
    sum += unit.output * std::max(0.0, activation);
  }
  double price = function.base + function.scale * sum;
  if (const auto found = function.class_prices.find(agent.agent_class);
      found != function.class_prices.end()) {
    price += found->second;
  }
  return std::clamp(price, 0.0, std::numeric_limits<double>::max());
}

absl::StatusOr<std::unique_ptr<Rule>> MakePricedRule(const Priced& policy) {
  const PriceModel& model = policy.model;
  RETURN_IF_ERROR(CheckFinite("policy.priced.margin", policy.margin));
  if (model.version != 1) {
    return Invalid("policy.priced.model.version is ", model.version,
                   ", but this build reads only version 1");
  }
  RETURN_IF_ERROR(CheckAtMost("policy.priced.model",
                              SizeInBytes(model.buyer) + SizeInBytes(model.seller),
                              kMaxPriceModelBytes, "bytes"));
  RETURN_IF_ERROR(At("policy.priced.model.buyer", CheckFunction(model.buyer)));
  RETURN_IF_ERROR(At("policy.priced.model.seller", CheckFunction(model.seller)));
  return std::make_unique<PricedRule>(policy);
}

}  // namespace matcher::internal
