#include "matcher/utility/formula/program.h"

#include <algorithm>
#include <cmath>

#include "matcher/base/wide_vectors.h"
#include "matcher/formula/functions.h"

namespace matcher::internal {
namespace {

using formula::Field;
using formula::NodeId;
using formula::Op;

constexpr size_t kBranchLanes = BoxTree::kBranchLanes;

constexpr auto Filled(double number) {
  std::array<double, kBranchLanes> lanes;
  lanes.fill(number);
  return lanes;
}
constexpr auto kAllHighest = Filled(kNever);
constexpr auto kAllLowest = Filled(-kNever);

size_t WholeGroups(size_t lanes) {
  return (lanes + formula::kLaneGroup - 1) & ~(formula::kLaneGroup - 1);
}

// Slightly more than the norm, so that a product of two bounds a rounded dot product.
double NormOf(const OpenVisit& visit) {
  double squares = 0;
  for (const double feature : visit.features()) squares += feature * feature;
  return std::sqrt(squares) * (1 + 1e-9);
}

double EmphasisOf(const Field& field, bool reads_time) {
  if (field.kind == Field::kLatestStart) return 0;
  return field.kind != Field::kActiveTime && field.kind != Field::kReadyTime ? 1
         : reads_time                                                        ? 0.5
                                                                             : 0;
}

// These two keep the order of operations of Chord.

void MeasureLeaf(const BoxTree::Node& leaf, size_t column, const UnitVector& from,
                 double* __restrict km, size_t lanes) {
  const double* __restrict xs = leaf.values(column);
  const double* __restrict ys = leaf.values(column + 1);
  const double* __restrict zs = leaf.values(column + 2);
  WithWideVectors([&, from] {
    for (size_t i = 0; i < (lanes & ~size_t{3}); ++i) km[i] = Chord({xs[i], ys[i], zs[i]}, from);
  });
  ArcsKm({km, lanes});
}

// Gives the least distance to each box, and then the greatest.
void MeasureBoxes(const BoxTree::Node& branch, size_t column, const UnitVector& from,
                  double* __restrict km) {
  WithWideVectors([&, from] {
    std::fill_n(km, 2 * kBranchLanes, 0);
    for (size_t axis = 0; axis < from.size(); ++axis) {
      const double* __restrict lows = branch.lows(column + axis);
      const double* __restrict highs = branch.highs(column + axis);
      for (size_t i = 0; i < kBranchLanes; ++i) {
        const double below = lows[i] - from[axis];
        const double above = from[axis] - highs[i];
        const double near = std::max(std::max(below, above), 0.0);
        const double far = std::min(below, above);
        km[i] += near * near;
        km[kBranchLanes + i] += far * far;
      }
    }
    for (size_t i = 0; i < 2 * kBranchLanes; ++i)
      km[i] = i % kBranchLanes < branch.count ? std::sqrt(km[i]) : 0;
  });
  ArcsKm({km, 2 * kBranchLanes});
}

}  // namespace

Program::Program(const CompiledFormulas& formulas, Side mates_side)
    : formulas_(formulas), mates_side_(mates_side), columns_{{.emphasis = 0}, {}} {
  const formula::Graph& graph = formulas.graph;
  std::vector<bool> varies(graph.size());
  for (size_t id = 0; id < graph.size(); ++id) {
    const formula::Node& node = graph[id];
    varies[id] = (IsPairInput(node.op) && node.op != Op::kScore) ||
                 (node.op == Op::kField && node.side == mates_side);
    for (size_t i = 0; i < OperandCount(node.op); ++i)
      varies[id] = varies[id] || varies[node.operands[i]];
  }
  std::vector<bool> needed(graph.size());
  std::vector<bool> spread(graph.size());
  for (const NodeId root :
       {formulas.utility, formulas.compatible, formulas.priority.value_or(formulas.utility)})
    needed[root] = spread[root] = true;
  for (size_t id = graph.size(); id-- > 0;) {
    for (size_t i = 0; needed[id] && i < OperandCount(graph[id].op); ++i) {
      needed[graph[id].operands[i]] = true;
      if (varies[id]) spread[graph[id].operands[i]] = true;
    }
  }
  for (size_t id = 0; id < graph.size(); ++id) {
    if (!needed[id]) continue;
    const formula::Node& node = graph[id];
    (varies[id] ? varying_ : fixed_)
        .push_back({static_cast<NodeId>(id), node.op, node.operands, columns_.size(), spread[id]});
    if (!varies[id]) continue;
    if (node.op == Op::kField) columns_.push_back({EmphasisOf(node.field, formulas.inputs.time)});
    if (node.op == Op::kDot) columns_.emplace_back();
    if (node.op != Op::kDistance) continue;
    // Distance usually decides, and on the scale of a town even in a market that spans many.
    columns_.push_back({.emphasis = 10, .largest_unit = 5 / kEarthRadiusKm});
    columns_.insert(columns_.end(), 2, {.shares_unit = true});
  }
}

std::vector<double> Program::PointOf(const Waiter& mate) const {
  // A search may take a mate for older than it is, but never for younger.
  constexpr uint64_t kMaxExactToken = uint64_t{1} << 53;
  std::vector<double> point;
  point.reserve(columns_.size());
  point.insert(point.end(),
               {static_cast<double>(std::min(mate.token, kMaxExactToken)), mate.price});
  for (const Step& step : varying_) {
    if (step.op == Op::kField)
      point.push_back(ReadField(formulas_.graph[step.node].field, mate.visit));
    if (step.op == Op::kDot) point.push_back(NormOf(mate.visit));
    if (step.op != Op::kDistance) continue;
    const UnitVector place = ToUnitVector(*mate.visit.location());
    point.insert(point.end(), place.begin(), place.end());
  }
  return point;
}

Evaluation::Evaluation(const Program& program, const OpenVisit& seeker, double now)
    : program_(program),
      seeker_(seeker),
      scratch_(std::make_unique_for_overwrite<double[]>(program.formulas_.graph.size() *
                                                        BoxTree::kLeafLanes)),
      registers_(program.formulas_.graph.size()) {
  for (const Program::Step& step : program.fixed_) Fix(step, now);
  for (const Program::Step& step : program.varying_) {
    if (step.op == Op::kDistance) point_ = ToUnitVector(*seeker.location());
    if (step.op == Op::kDot) norm_ = NormOf(seeker);
  }
}

void Evaluation::Fix(const Program::Step& step, double now) {
  const formula::Node& node = program_.formulas_.graph[step.node];
  double* const lanes = Scratch(step.node);
  const auto [a, b, c] = step.operands;
  if (OperandCount(step.op) > 0) {
    formula::Compute(step.op, {registers_[a].values, registers_[b].values, registers_[c].values},
                     lanes, formula::kLaneGroup);
  } else {
    lanes[0] = step.op == Op::kConstant ? node.constant
               : step.op == Op::kNow    ? now
               : step.op == Op::kField  ? ReadField(node.field, seeker_)
                                        : formula::kNoValue;
  }
  std::fill_n(lanes, step.spread ? BoxTree::kLeafLanes : formula::kLaneGroup, double{lanes[0]});
  registers_[step.node] = {lanes, std::isnan(lanes[0])
                                      ? formula::Interval{kAllHighest.data(), kAllLowest.data()}
                                      : formula::Interval{lanes, lanes}};
}

std::optional<double> Evaluation::FixedPriority() const {
  const std::optional<NodeId> node = program_.formulas_.priority;
  if (!node || std::ranges::count(program_.fixed_, *node, &Program::Step::node) == 0)
    return std::nullopt;
  return *registers_[*node].values;
}

Evaluation::Lanes Evaluation::Values(const BoxTree::Node& leaf, const Slots& slots) {
  const CompiledFormulas& formulas = program_.formulas_;
  const size_t lanes = WholeGroups(leaf.count);
  for (const Program::Step& step : program_.varying_) {
    double* const out = Scratch(step.node);
    registers_[step.node].values = step.op == Op::kField ? leaf.values(step.column) : out;
    const auto [a, b, c] = step.operands;
    if (OperandCount(step.op) > 0) {
      formula::Compute(step.op, {registers_[a].values, registers_[b].values, registers_[c].values},
                       out, lanes);
    } else if (step.op == Op::kDistance) {
      MeasureLeaf(leaf, step.column, point_, out, lanes);
    } else if (step.op != Op::kField) {
      BySide<const OpenVisit*> pair{&seeker_, &seeker_};
      for (size_t lane = 0; lane < leaf.count; ++lane) {
        pair[program_.mates_side_] = &slots[leaf.slots[lane]]->visit;
        out[lane] = ReadPairInput(formulas, formulas.graph[step.node], pair);
      }
      std::fill(out + leaf.count, out + lanes, 0);
    }
  }
  return {registers_[formulas.utility].values,
          formulas.priority ? registers_[*formulas.priority].values : nullptr,
          registers_[formulas.compatible].values};
}

Evaluation::Lanes Evaluation::Bounds(const BoxTree::Node& branch) {
  const CompiledFormulas& formulas = program_.formulas_;
  const size_t lanes = WholeGroups(branch.count);
  for (const Program::Step& step : program_.varying_) {
    double* const low = Scratch(step.node);
    double* const high = low + kBranchLanes;
    formula::Interval& bounds = registers_[step.node].bounds = {low, high};
    const auto [a, b, c] = step.operands;
    if (OperandCount(step.op) > 0) {
      formula::Bound(step.op, {registers_[a].bounds, registers_[b].bounds, registers_[c].bounds},
                     low, high, lanes);
    } else if (step.op == Op::kField) {
      bounds = {branch.lows(step.column), branch.highs(step.column)};
    } else if (step.op == Op::kDistance) {
      MeasureBoxes(branch, step.column, point_, low);
    } else if (step.op == Op::kDot) {
      for (size_t i = 0; i < lanes; ++i) low[i] = -(high[i] = norm_ * branch.highs(step.column)[i]);
    } else if (step.op == Op::kBaseUtility) {
      bounds = {kAllLowest.data(), kAllHighest.data()};
    } else {
      std::fill_n(low, lanes, 0);
      std::fill_n(high, lanes, 1);
    }
  }
  return {registers_[formulas.utility].bounds.high,
          formulas.priority ? registers_[*formulas.priority].bounds.high : nullptr,
          registers_[formulas.compatible].bounds.high};
}

}  // namespace matcher::internal
