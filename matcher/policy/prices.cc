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
  explicit PricedRule(const Priced& policy)
      : margin_(policy.margin), pricers_{Pricer(policy.model.buyer), Pricer(policy.model.seller)} {}

  double MinRank(const Waiter& seeker, const Pool& /*opposite*/, double /*now*/) const override {
    return Above(margin_ + seeker.price);
  }
  double Price(const Waiter& /*waiter*/, const Agent& agent, double /*now*/) const override {
    return pricers_[agent.side].PriceOf(agent);
  }

 private:
  double margin_;
  BySide<Pricer> pricers_;
};

size_t SizeInBytes(const PriceFunction& function) {
  size_t bytes =
      (2 + function.input_centers.size() + function.input_scales.size()) * sizeof(double);
  for (const auto& unit : function.units) bytes += (2 + unit.weights.size()) * sizeof(float);
  for (const auto& [name, price] : function.class_prices) bytes += name.size() + sizeof(price);
  for (const std::string& name : function.attributes) bytes += name.size() + sizeof(double);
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

std::vector<double> PriceInputs(const Agent& agent, size_t count,
                                std::span<const std::string> attributes) {
  const UnitVector point = agent.location ? ToUnitVector(*agent.location) : UnitVector{};
  double squares = 0;
  for (double feature : agent.features) squares += feature * feature;
  std::vector<double> inputs = {agent.value, point[0], point[1], point[2], std::sqrt(squares)};
  for (const std::string& name : attributes) {
    const auto found = agent.attributes.find(name);
    inputs.push_back(found != agent.attributes.end() ? found->second : 0);
  }
  inputs.insert(inputs.end(), agent.features.begin(), agent.features.end());
  inputs.resize(count);
  return inputs;
}

Pricer::Pricer(PriceFunction function) : function_(std::move(function)) {
  const size_t height = function_.input_centers.size() + 2;
  for (size_t number = 0; const PriceFunction::Unit& unit : std::exchange(function_.units, {})) {
    const size_t lane = number++ % std::tuple_size_v<Lanes>;
    if (lane == 0) rows_.resize(rows_.size() + height);
    Lanes* row = &rows_[rows_.size() - height];
    (*row++)[lane] = unit.bias;
    for (const float weight : unit.weights) (*row++)[lane] = weight;
    (*row)[lane] = unit.output;
  }
}

double Pricer::PriceOf(const Agent& agent) const {
  std::vector<double> inputs =
      PriceInputs(agent, function_.input_centers.size(), function_.attributes);
  for (size_t i = 0; i < inputs.size(); ++i) {
    inputs[i] = std::clamp((inputs[i] - function_.input_centers[i]) / function_.input_scales[i],
                           -kMaxStandardInput, kMaxStandardInput);
  }
  double sum = 0;
  for (auto row = rows_.begin(); row != rows_.end(); ++row) {
    Lanes activations = *row++;
    for (const double input : inputs) {
#pragma GCC unroll 8
      for (size_t lane = 0; lane < activations.size(); ++lane)
        activations[lane] += (*row)[lane] * input;
      ++row;
    }
#pragma GCC unroll 8
    for (size_t lane = 0; lane < activations.size(); ++lane)
      sum += (*row)[lane] * std::max(0.0, activations[lane]);
  }
  double price = function_.base + function_.scale * sum;
  if (const auto found = function_.class_prices.find(agent.agent_class);
      found != function_.class_prices.end()) {
    price += found->second;
  }
  return std::clamp(price, 0.0, std::numeric_limits<double>::max());
}

absl::StatusOr<std::unique_ptr<Rule>> MakePricedRule(const Priced& policy) {
  const PriceModel& model = policy.model;
  RETURN_IF_ERROR(CheckFinite("policy.priced.margin", policy.margin));
  if (model.version != 1 && model.version != 2) {
    return Invalid("policy.priced.model.version is ", model.version,
                   ", but this build reads only versions 1 and 2");
  }
  if (model.version == 1 && !(model.buyer.attributes.empty() && model.seller.attributes.empty()))
    return Invalid("policy.priced.model names attributes, so its version must be 2");
  RETURN_IF_ERROR(CheckAtMost("policy.priced.model",
                              SizeInBytes(model.buyer) + SizeInBytes(model.seller),
                              kMaxPriceModelBytes, "bytes"));
  RETURN_IF_ERROR(At("policy.priced.model.buyer", CheckFunction(model.buyer)));
  RETURN_IF_ERROR(At("policy.priced.model.seller", CheckFunction(model.seller)));
  return std::make_unique<PricedRule>(policy);
}

}  // namespace matcher::internal
