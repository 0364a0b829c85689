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
  return Has(a.agent.excludes, b.agent.id) || Has(a.declined, b.agent.id) ||
         std::ranges::count(a.rests, b.agent.id, &Rest::agent_id) > 0;
}

bool MissesATag(const Agent& a, const Agent& b) {
  return std::ranges::any_of(a.required_tags, [&](const auto& tag) { return !Has(b.tags, tag); });
}

bool MissesARange(const Agent& a, const Agent& b) {
  return std::ranges::any_of(a.ranges, [&](const auto& named) {
    const auto& [name, range] = named;
    return !b.attributes.contains(name) || b.attributes.at(name) < range.min.value_or(-kNever) ||
           b.attributes.at(name) > range.max.value_or(kNever);
  });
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
double Kilometres(const Agent& a, const Agent& b) {
  if (!a.location || !b.location) return kNever;
  return internal::ArcKm(Euclidean(ToUnitVector(*a.location), ToUnitVector(*b.location)));
}

double Distance(const SurplusUtility& surplus, const Agent& a, const Agent& b) {
  if (surplus.distance_cost == 0 && !surplus.max_distance) return 0;
  const bool by_place = a.location && surplus.distance != DistanceKind::kFeatures;
  return by_place ? Kilometres(a, b) : Euclidean(a.features, b.features);
}

bool OutOfReach(const Utility& utility, const Agent& a, const Agent& b) {
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  return (surplus != nullptr &&
          Distance(*surplus, a, b) > surplus->max_distance.value_or(kNever)) ||
         (a.max_distance && Kilometres(a, b) > a.max_distance) ||
         (b.max_distance && Kilometres(a, b) > b.max_distance);
}

}  // namespace

bool ClassesAgree(const Agent& a, const Agent& b) { return Accepts(a, b) && Accepts(b, a); }

uint64_t RuledOut::*Objection(const Utility& utility, const Visit& a, const Visit& b) {
  if (!ClassesAgree(a.agent, b.agent)) return &RuledOut::by_class;
  if (OutOfReach(utility, a.agent, b.agent)) return &RuledOut::by_distance;
  if (MissesATag(a.agent, b.agent) || MissesATag(b.agent, a.agent)) return &RuledOut::by_tags;
  if (MissesARange(a.agent, b.agent) || MissesARange(b.agent, a.agent)) return &RuledOut::by_ranges;
  return Refuses(a, b) || Refuses(b, a) ? &RuledOut::by_exclusion : nullptr;
}

std::optional<double> PairUtility(const Utility& utility, const Agent& buyer, const Agent& seller) {
  double result = 0;
  if (const auto* surplus = std::get_if<SurplusUtility>(&utility)) {
    const double distance = Distance(*surplus, buyer, seller);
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
