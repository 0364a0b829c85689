#include "matcher/utility/formula/pair_values.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numeric>

#include "matcher/formula/functions.h"
#include "matcher/formula/lanes.h"
#include "matcher/pool/geometry.h"

namespace matcher::internal {
namespace {

using formula::Field;
using formula::kLaneGroup;
using formula::Op;

// For a node with no operands.
double ReadInput(const CompiledFormulas& formulas, const formula::Node& node,
                 BySide<const OpenVisit*> pair, std::optional<double> score, double now) {
  if (node.op == Op::kConstant) return node.constant;
  if (node.op == Op::kNow) return now;
  if (node.op == Op::kField) return ReadField(node.field, *pair[node.side]);
  return node.op == Op::kScore ? score.value_or(formula::kNoValue)
                               : ReadPairInput(formulas, node, pair);
}

}  // namespace

double ReadField(const Field& field, const OpenVisit& visit) {
  switch (field.kind) {
    case Field::kValue:
      return visit.value();
    case Field::kActiveTime:
      return visit.active_time();
    case Field::kReadyTime:
      return visit.ready_time();
    case Field::kLatestStart:
      return visit.latest_start_time();
    case Field::kAttribute:
      return visit.attribute(field.name).value_or(formula::kNoValue);
    case Field::kHasAttribute:
      return visit.attribute(field.name) ? 1 : 0;
    case Field::kHasClass:
      return visit.agent_class() == field.name ? 1 : 0;
    case Field::kHasTag:
      return visit.HasTag(field.name) ? 1 : 0;
  }
  return formula::kNoValue;
}

double ReadPairInput(const CompiledFormulas& formulas, const formula::Node& node,
                     BySide<const OpenVisit*> pair) {
  const OpenVisit& buyer = *pair.buyer;
  const OpenVisit& seller = *pair.seller;
  switch (node.op) {
    case Op::kDistance:
      return DistanceKm(*buyer.location(), *seller.location());
    case Op::kDot:
      return std::inner_product(buyer.features().begin(), buyer.features().end(),
                                seller.features().begin(), 0.0, std::plus<>(),
                                std::multiplies<double>());
    case Op::kSameClass:
      return buyer.agent_class() == seller.agent_class() ? 1 : 0;
    case Op::kClassInTags:
      return pair[Opposite(node.side)]->HasTag(pair[node.side]->agent_class()) ? 1 : 0;
    default:
      return formulas.base_function->Value({buyer.Unpack()->agent, seller.Unpack()->agent});
  }
}

PairValues::PairValues(const CompiledFormulas& formulas, BySide<const OpenVisit*> pair,
                       std::optional<double> score, double now)
    : lanes_(formulas.graph.size() * kLaneGroup) {
  const auto at = [&](size_t node) { return &lanes_[node * kLaneGroup]; };
  for (size_t id = 0; id < formulas.graph.size(); ++id) {
    const formula::Node& node = formulas.graph[id];
    const auto [a, b, c] = node.operands;
    if (OperandCount(node.op) == 0) {
      *at(id) = ReadInput(formulas, node, pair, score, now);
    } else {
      formula::Compute(node.op, {at(a), at(b), at(c)}, at(id), kLaneGroup);
    }
  }
}

double PairValues::operator[](formula::NodeId node) const { return lanes_[node * kLaneGroup]; }

// Each lane takes a part of the span, since a bound is tighter over a shorter one.
double MostUtility(const CompiledFormulas& formulas, BySide<const OpenVisit*> pair,
                   std::optional<double> score, double from, double until) {
  constexpr size_t kParts = 4 * kLaneGroup;
  std::vector<double> ends(2 * formulas.graph.size() * kParts);
  const auto lows = [&](size_t node) { return &ends[2 * node * kParts]; };
  const auto at = [&](size_t node) { return formula::Interval{lows(node), lows(node) + kParts}; };
  for (size_t id = 0; id < formulas.graph.size(); ++id) {
    const formula::Node& node = formulas.graph[id];
    const auto [a, b, c] = node.operands;
    double* const low = lows(id);
    double* const high = low + kParts;
    if (OperandCount(node.op) > 0) {
      formula::Bound(node.op, {at(a), at(b), at(c)}, low, high, kParts);
    } else if (node.op == Op::kNow) {
      for (size_t part = 0; part < kParts; ++part) {
        low[part] = part == 0 ? from : high[part - 1];
        high[part] = part + 1 == kParts ? until : low[part] + (until - from) / kParts;
      }
    } else {
      const double value = ReadInput(formulas, node, pair, score, from);
      std::fill_n(low, kParts, std::isnan(value) ? kNever : value);
      std::fill_n(high, kParts, std::isnan(value) ? -kNever : value);
    }
  }
  double most = -kNever;
  for (size_t part = 0; part < kParts; ++part) {
    if (at(formulas.compatible).high[part] == 1)
      most = std::max(most, at(formulas.utility).high[part]);
  }
  return most;
}

}  // namespace matcher::internal
