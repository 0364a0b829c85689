#include "matcher/formula/formulas.h"

#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::formula {
namespace {

NodeId Gain(Graph& graph) {
  const NodeId buyers = graph.Read(Side::kBuyer, {Field::kValue});
  return graph.Add(Op::kSubtract, buyers, graph.Read(Side::kSeller, {Field::kValue}));
}

// The built-in utility that gives the very bits of the node, if there is one.
std::optional<Utility> BuiltInFor(NodeId id, Graph graph) {
  const Node node = graph[id];
  if (node.op == Op::kDot) return DotUtility{};
  if (node.op == Op::kScore) return ScoresUtility{};
  const NodeId gain = Gain(graph);
  if (id == gain) return SurplusUtility{};
  if (node.op != Op::kSubtract || node.operands[0] != gain) return std::nullopt;
  const Node& cost = graph[node.operands[1]];
  if (cost.op == Op::kDistance) return SurplusUtility{1, {}, DistanceKind::kLocation};
  for (size_t i = 0; cost.op == Op::kMultiply && i < 2; ++i) {
    const Node& factor = graph[cost.operands[i]];
    if (graph[cost.operands[1 - i]].op == Op::kDistance && factor.op == Op::kConstant &&
        factor.constant > 0 && factor.constant <= 1e300)
      return SurplusUtility{factor.constant, {}, DistanceKind::kLocation};
  }
  return std::nullopt;
}

class Compiler {
 public:
  absl::StatusOr<Formulas> Run(const MarketConfig& config) && {
    RETURN_IF_ERROR(AddTrip(config.travel_time));
    if (const auto* own = std::get_if<FormulaUtility>(&config.utility)) {
      ASSIGN_OR_RETURN(result_.utility, Add("utility.formula", own->formula, Type::kNumber));
      result_.base = BuiltInFor(result_.utility, graph_);
    } else {
      result_.base = config.utility;
      AddBase(config.utility);
    }
    if (!config.allow.empty()) {
      ASSIGN_OR_RETURN(result_.allow, Add("allow", config.allow, Type::kCondition));
      Require(*result_.allow);
    }
    if (!config.priority.empty()) {
      ASSIGN_OR_RETURN(const NodeId priority, Add("priority", config.priority, Type::kNumber));
      result_.priority = graph_.Add(Op::kFinite, priority);
    }
    result_.compatible = compatible_ ? *compatible_ : graph_.Constant(1);
    return std::move(result_);
  }

 private:
  absl::StatusOr<NodeId> Add(absl::string_view field, const std::string& text, Type type) {
    absl::StatusOr<NodeId> node = Parse(text, type, trip_, graph_, result_.inputs);
    RETURN_IF_ERROR(At(field, node.status()));
    return node;
  }

  void Require(NodeId condition) {
    compatible_ = compatible_ ? graph_.Add(Op::kAnd, *compatible_, condition) : condition;
  }

  absl::Status AddTrip(const std::string& text) {
    NodeId travel = graph_.Constant(0);
    if (!text.empty()) {
      ASSIGN_OR_RETURN(const NodeId given, Add("travel_time", text, Type::kNumber));
      travel = graph_.Add(Op::kMax, graph_.Add(Op::kFinite, given), travel);
    }
    BySide<NodeId> ready;
    for (const Side side : kSides) ready[side] = graph_.Read(side, {Field::kReadyTime});
    const NodeId now = graph_.Add(Op::kNow);
    const NodeId start =
        graph_.Add(Op::kMax, ready.buyer,
                   graph_.Add(Op::kAdd, graph_.Add(Op::kMax, now, ready.seller), travel));
    trip_ = {travel, graph_.Add(Op::kSubtract, start, now)};
    if (text.empty()) return absl::OkStatus();  // Then the shortlist's own check is enough.
    BySide<NodeId> latest;
    for (const Side side : kSides) latest[side] = graph_.Read(side, {Field::kLatestStart});
    result_.travel_time = travel;
    result_.on_time =
        graph_.Add(Op::kLessOrEqual, start, graph_.Add(Op::kMin, latest.buyer, latest.seller));
    Require(*result_.on_time);
    return absl::OkStatus();
  }

  // Where a built-in utility can be spelt in nodes, the index can bound it.
  void AddBase(const Utility& utility) {
    const auto* surplus = std::get_if<SurplusUtility>(&utility);
    const bool measures =
        surplus != nullptr && (surplus->distance_cost != 0 || surplus->max_distance);
    if (surplus == nullptr || (measures && surplus->distance == DistanceKind::kFeatures)) {
      result_.utility =
          graph_.Add(std::holds_alternative<DotUtility>(utility)      ? Op::kDot
                     : std::holds_alternative<ScoresUtility>(utility) ? Op::kScore
                                                                      : Op::kBaseUtility);
      return;
    }
    result_.utility = Gain(graph_);
    if (!measures) return;
    const NodeId distance = graph_.Add(Op::kDistance);
    result_.utility =
        graph_.Add(Op::kSubtract, result_.utility,
                   graph_.Add(Op::kMultiply, graph_.Constant(surplus->distance_cost), distance));
    if (surplus->max_distance)
      Require(graph_.Add(Op::kLessOrEqual, distance, graph_.Constant(*surplus->max_distance)));
  }

  Formulas result_;
  Graph& graph_ = result_.graph;
  std::optional<Trip> trip_;
  std::optional<NodeId> compatible_;
};

}  // namespace

absl::StatusOr<Formulas> Formulas::Compile(const MarketConfig& config) {
  return Compiler().Run(config);
}

}  // namespace matcher::formula
