#include "matcher/utility/formula/formula_function.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/utility/formula/formula_index.h"

namespace matcher::internal {
namespace {

BySide<const OpenVisit*> InOrder(const OpenVisit& one, const OpenVisit& other) {
  return one.side() == Side::kBuyer ? BySide<const OpenVisit*>{&one, &other}
                                    : BySide<const OpenVisit*>{&other, &one};
}

class FormulaFunction final : public UtilityFunction {
 public:
  FormulaFunction(CompiledFormulas formulas, Shape shape)
      : UtilityFunction(shape),
        formulas_(std::move(formulas)),
        base_(formulas_.base_function.get()),
        programs_{Program(formulas_, Side::kBuyer), Program(formulas_, Side::kSeller)} {}

  double Value(const Pair& pair) const override {
    const Appraisal appraisal =
        Appraise(OpenVisit(Visit{pair.buyer}), OpenVisit(Visit{pair.seller}), pair.score, 0);
    return appraisal.compatible() ? appraisal.utility : -kNever;
  }

  Appraisal Appraise(const OpenVisit& one, const OpenVisit& other, std::optional<double> score,
                     double now) const override {
    const PairValues values(formulas_, InOrder(one, other), score, now);
    Appraisal result{.utility = values[formulas_.utility], .unscored = requires_scores() && !score};
    if (formulas_.priority) result.priority = values[*formulas_.priority];
    // A condition with no value fails, unless the missing score may be the cause.
    const auto fails = [&](std::optional<formula::NodeId> condition) {
      return condition && (result.unscored ? values[*condition] == 0 : values[*condition] != 1);
    };
    result.forbidden = fails(formulas_.allow);
    result.late = formulas_.on_time && values[*formulas_.on_time] == 0;
    if (fails(formulas_.compatible) || std::isnan(result.priority.value_or(0)))
      result.utility = -kNever;
    if (formulas_.travel_time && std::isfinite(values[*formulas_.travel_time]))
      result.travel_time = values[*formulas_.travel_time];
    return result;
  }

  double MostUntil(const OpenVisit& one, const OpenVisit& other, std::optional<double> score,
                   double now, double until) const override {
    if (requires_scores() && !score) return -kNever;
    return MostUtility(formulas_, InOrder(one, other), score, now, until);
  }

  std::optional<double> OwnPriority(const OpenVisit& visit, double now) const override {
    const std::optional<double> priority =
        Evaluation(programs_[Opposite(visit.side())], visit, now).FixedPriority();
    return std::isfinite(priority.value_or(kNever)) ? priority : std::nullopt;
  }

  std::unique_ptr<Index> NewIndex() const override {
    if (requires_scores()) return MakeScoredIndex(shared_from_this());
    // The tree cannot bound features as the tuned indexes do.
    if (base_ != nullptr && base_->shape().dimensions != 0 && !formulas_.priority &&
        !reads_scores())
      return MakeVetoIndex(shared_from_this(), base_->NewIndex());
    return MakeFormulaIndex(shared_from_this(), {&programs_.buyer, &programs_.seller});
  }

  bool reads_scores() const override { return formulas_.inputs.score || requires_scores(); }
  bool requires_scores() const override {
    return formulas_.inputs.requires_score || (base_ != nullptr && base_->requires_scores());
  }
  bool reads_time() const override { return formulas_.inputs.time; }
  bool may_refuse() const override { return true; }
  bool has_travel_time() const override { return formulas_.travel_time.has_value(); }

  absl::Status CheckTraits(const Agent& agent) const override {
    const formula::Inputs& inputs = formulas_.inputs;
    if (inputs.distance && !agent.location)
      return Invalid("agent.location is missing; this market's formulas read `distance`");
    if (inputs.dot && shape().dimensions == 0)
      return Invalid("agent.features is empty; this market's formulas read `dot`");
    RETURN_IF_ERROR(UtilityFunction::CheckTraits(agent));
    if (base_ != nullptr) RETURN_IF_ERROR(base_->CheckTraits(agent));
    for (const std::string& name : inputs.required_attributes[agent.side]) {
      if (agent.attributes.contains(name)) continue;
      std::vector<std::string> known = {"value", "waited", "ready_in", "class", "tags"};
      for (const auto& attribute : agent.attributes) known.push_back(attribute.first);
      return Invalid(
          "agent.attributes lacks ", Quote(name), ", which this market's formulas read of each ",
          agent.side == Side::kBuyer ? "buyer" : "seller",
          " without has(); the nearest name that it has is ", Quote(Nearest(name, known)));
    }
    return absl::OkStatus();
  }

  bool IsTooFar(const OpenVisit& one, const OpenVisit& other) const override {
    return base_ != nullptr && base_->IsTooFar(one, other);
  }

 private:
  const CompiledFormulas formulas_;
  const UtilityFunction* const base_;
  const BySide<Program> programs_;  // By the mates' side.
};

}  // namespace

UtilityPtr MakeFormulaFunction(CompiledFormulas formulas, Shape shape) {
  return std::make_shared<FormulaFunction>(std::move(formulas), shape);
}

}  // namespace matcher::internal
