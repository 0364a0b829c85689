#include "tests/matcher/market/oracle/naive_pairs.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "matcher/pool/geometry.h"

namespace matcher::test {
namespace {

using internal::ToUnitVector;

bool Has(const std::vector<std::string>& names, const std::string& name) {
  return std::count(names.begin(), names.end(), name) > 0;
}

bool Accepts(const Agent& a, const Agent& b) {
  return a.accepts.empty() || Has(a.accepts, b.agent_class);
}

bool Refuses(const Visit& a, const Visit& b) {
  return Has(a.agent.excludes, b.agent.id) || Has(a.declined, b.agent.id);
}

template <typename Point>
double Euclidean(const Point& a, const Point& b) {
  double sum = 0;
  for (size_t i = 0; i < a.size(); ++i) {
    const double difference = double{a[i]} - double{b[i]};
    sum += difference * difference;
  }
  return std::sqrt(sum);
}

// The sphere's arithmetic is shared with the market; geometry_test.cc checks it.
double Distance(const Agent& a, const Agent& b) {
  if (!a.location) return Euclidean(a.features, b.features);
  return internal::ArcKm(Euclidean(ToUnitVector(*a.location), ToUnitVector(*b.location)));
}

}  // namespace

bool ClassesAgree(const Agent& a, const Agent& b) { return Accepts(a, b) && Accepts(b, a); }

bool Compatible(const Visit& a, const Visit& b) {
  return ClassesAgree(a.agent, b.agent) && !Refuses(a, b) && !Refuses(b, a);
}

std::optional<double> PairUtility(const Utility& utility, const Agent& buyer, const Agent& seller) {
  double result = 0;
  if (const auto* surplus = std::get_if<SurplusUtility>(&utility)) {
    const double distance = Distance(buyer, seller);
    if (distance > surplus->max_distance.value_or(kNever)) return std::nullopt;
    result = buyer.value - seller.value - surplus->distance_cost * distance;
  } else if (const auto* custom = std::get_if<CustomUtility>(&utility)) {
    result = custom->function(buyer, seller);
  } else {
    for (size_t i = 0; i < buyer.features.size(); ++i)
      result += double{buyer.features[i]} * double{seller.features[i]};
  }
  return std::isfinite(result) ? std::optional(result) : std::nullopt;
}

double Price(const Policy& policy, const Agent& agent) {
  const auto* priced = std::get_if<Priced>(&policy);
  if (priced == nullptr) return 0;
  const PriceFunction& f = agent.side == Side::kBuyer ? priced->model.buyer : priced->model.seller;
  std::vector<double> inputs = {agent.value, 0, 0, 0, 0};
  if (agent.location) std::ranges::copy(ToUnitVector(*agent.location), inputs.begin() + 1);
  inputs[4] = Euclidean(agent.features, std::vector<float>(agent.features.size()));
  for (float feature : agent.features) inputs.push_back(feature);
  inputs.resize(f.input_centers.size());
  double sum = 0;
  for (const PriceFunction::Unit& unit : f.units) {
    double level = unit.bias;
    for (size_t i = 0; i < inputs.size(); ++i) {
      const double standard = (inputs[i] - f.input_centers[i]) / f.input_scales[i];
      level += unit.weights[i] * std::clamp(standard, -8.0, 8.0);
    }
    if (level > 0) sum += unit.output * level;
  }
  const auto extra = f.class_prices.find(agent.agent_class);
  return std::max(0.0,
                  f.base + f.scale * sum + (extra == f.class_prices.end() ? 0 : extra->second));
}

}  // namespace matcher::test
