#include "tests/matcher/market/oracle/naive_pairs.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "absl/strings/match.h"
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

// The sphere's arithmetic is shared with the market; geometry_test.cc checks it.
double Kilometres(const Agent& a, const Agent& b) {
  if (!a.location || !b.location) return kNever;
  return internal::ArcKm(Euclidean(ToUnitVector(*a.location), ToUnitVector(*b.location)));
}

double DotProduct(const Agent& a, const Agent& b) {
  double sum = 0;
  for (size_t i = 0; i < a.features.size(); ++i)
    sum += double{a.features[i]} * double{b.features[i]};
  return sum;
}

bool Tried(const Visit& a, const Visit& b) {
  return Has(a.tried, b.agent.id) || Has(b.tried, a.agent.id);
}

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
    result = DotProduct(buyer, seller);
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
  for (const std::string& name : f.attributes)
    inputs.push_back(agent.attributes.contains(name) ? agent.attributes.at(name) : 0);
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

NaivePairs::NaivePairs(const MarketConfig& config, const Phrasebook& book)
    : utility_(config.utility) {
  const auto find = [&](const std::string& text) {
    return text.empty() ? nullptr : all_.emplace_back(&book.at(text));
  };
  if (const auto* own = std::get_if<FormulaUtility>(&utility_)) formula_ = find(own->formula);
  allow_ = find(config.allow);
  priority_ = find(config.priority);
  travel_time_ = find(config.travel_time);
}

Verdict NaivePairs::Judge(const Visit& a, const Visit& b, std::optional<double> score,
                          double now) const {
  if (a.agent.side != Side::kBuyer) return Judge(b, a, score, now);
  const Agent& buyer = a.agent;
  const Agent& seller = b.agent;
  PairFacts facts{{&a, &b}, score, now};
  Verdict verdict{.objection = Objection(utility_, a, b)};
  facts.travel_time = TravelTime(facts);
  const bool has_trip = !std::isnan(facts.travel_time);
  verdict.travel_time = has_trip ? facts.travel_time : 0;
  const double departure = std::max(now, seller.ready_time.value_or(now));
  verdict.start_time = std::max(buyer.ready_time.value_or(now), departure + verdict.travel_time);
  facts.start_in = has_trip ? verdict.start_time - now : std::nan("");

  const bool by_scores = std::holds_alternative<ScoresUtility>(utility_);
  const bool unscored = !score && (by_scores || Requires("score"));
  const double allowed = allow_ != nullptr ? allow_->value(facts) : 1;
  const bool late = verdict.start_time > buyer.latest_start_time.value_or(kNever) ||
                    verdict.start_time > seller.latest_start_time.value_or(kNever);
  if (verdict.objection != nullptr) return verdict;
  verdict.lacks_only_a_score = unscored && allowed != 0 && !late;
  verdict.objection = unscored       ? &RuledOut::unscored
                      : allowed != 1 ? &RuledOut::by_allow
                      : late         ? &RuledOut::by_start_time
                                     : nullptr;
  if (verdict.objection != nullptr) return verdict;
  if (priority_ != nullptr) verdict.priority = priority_->value(facts);
  const double utility = formula_ != nullptr ? formula_->value(facts)
                         : by_scores         ? *score
                                     : PairUtility(utility_, buyer, seller).value_or(kNever);
  if (has_trip && std::isfinite(verdict.priority) && std::isfinite(utility))
    verdict.utility = utility;
  return verdict;
}

double NaivePairs::OwnPriority(const Visit& visit, double now) const {
  const auto reads_mate = [&](const Expression* one) {
    return one != nullptr && std::ranges::any_of(one->names, [&](const std::string& name) {
             return absl::StrContains(name,
                                      visit.agent.side == Side::kBuyer ? "seller." : "buyer.") ||
                    name == "distance" || name == "dot" || name == "start_in";
           });
  };
  if (priority_ == nullptr || reads_mate(priority_)) return 0;
  PairFacts facts{{&visit, &visit}, std::nullopt, now};
  if (priority_->names.contains("travel_time")) {
    if (reads_mate(travel_time_)) return 0;
    facts.travel_time = TravelTime(facts);
  }
  const double priority = priority_->value(facts);
  return std::isfinite(priority) ? priority : 0;
}

double NaivePairs::TravelTime(const PairFacts& facts) const {
  const double given = travel_time_ != nullptr ? travel_time_->value(facts) : 0;
  return std::isfinite(given) ? std::max(0.0, given) : std::nan("");
}

bool NaivePairs::Requires(const std::string& name) const {
  return std::ranges::any_of(all_, [&](const Expression* one) { return one->Requires(name); });
}

bool NaivePairs::CanRead(const Agent& agent) const {
  return agent.attributes.contains("seats") ||
         !Requires(agent.side == Side::kBuyer ? "buyer.seats" : "seller.seats");
}

bool NaivePairs::Reads(const std::string& name) const {
  return std::ranges::any_of(all_,
                             [&](const Expression* one) { return one->names.contains(name); });
}

bool NaivePairs::ReadsScores() const {
  return std::holds_alternative<ScoresUtility>(utility_) || Reads("score") || Reads("has(score)");
}

bool NaivePairs::ReadsTime() const {
  return Reads("buyer.waited") || Reads("seller.waited") || Reads("buyer.ready_in") ||
         Reads("seller.ready_in") || Reads("start_in");
}

std::string NaivePairs::Texts() const {
  const auto line = [](const std::string& field, const Expression* one) {
    return one != nullptr ? "\n" + field + ": " + one->text : "";
  };
  return line("utility", formula_) + line("allow", allow_) + line("priority", priority_) +
         line("travel_time", travel_time_);
}

}  // namespace matcher::test
