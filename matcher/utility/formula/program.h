// A market's formulas for one seeker against many mates.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "matcher/formula/lanes.h"
#include "matcher/pool/geometry.h"
#include "matcher/utility/formula/box_tree.h"
#include "matcher/utility/formula/pair_values.h"

namespace matcher::internal {

// What to store of the mates on one side, and which nodes differ between them. Immutable.
class Program {
 public:
  enum FixedColumn : uint8_t { kToken, kPrice };

  // `formulas` must outlive it.
  Program(const CompiledFormulas& formulas, Side mates_side);

  const std::vector<BoxTree::Column>& columns() const { return columns_; }
  std::vector<double> PointOf(const Waiter& mate) const;

 private:
  friend class Evaluation;

  struct Step {
    formula::NodeId node = 0;
    formula::Op op = formula::Op::kConstant;
    std::array<formula::NodeId, 3> operands{};
    size_t column = 0;    // The first that it reads.
    bool spread = false;  // A fixed step's value is needed in every lane.
  };

  const CompiledFormulas& formulas_;
  const Side mates_side_;
  std::vector<Step> fixed_;    // These are the same for every mate,
  std::vector<Step> varying_;  // and these are not.
  std::vector<BoxTree::Column> columns_;
};

// One search's work. It takes every pair to have no score.
class Evaluation {
 public:
  // A lane for each member of a node. They stay valid until the next call.
  struct Lanes {
    const double* utility;
    const double* priority;  // Null if there is none.
    const double* compatible;
  };

  Evaluation(const Program& program, const OpenVisit& seeker, double now);

  // Unset unless there is a priority, and it is the same whoever the mate.
  std::optional<double> FixedPriority() const;

  Lanes Values(const BoxTree::Node& leaf, const Slots& slots);
  // For each child, the most that any of its mates can have.
  Lanes Bounds(const BoxTree::Node& branch);

 private:
  struct Register {
    const double* values = nullptr;
    formula::Interval bounds;
  };

  double* Scratch(formula::NodeId node) { return &scratch_[node * BoxTree::kLeafLanes]; }
  void Fix(const Program::Step& step, double now);

  const Program& program_;
  const OpenVisit& seeker_;
  UnitVector point_{};
  double norm_ = 0;
  std::unique_ptr<double[]> scratch_;
  std::vector<Register> registers_;
};

}  // namespace matcher::internal
