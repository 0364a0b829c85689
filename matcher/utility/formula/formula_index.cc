#include "matcher/utility/formula/formula_index.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "matcher/base/hash_tables.h"
#include "matcher/formula/functions.h"

namespace matcher::internal {
namespace {

void OfferOne(const UtilityFunction& utility, Waiter& mate, std::optional<double> score,
              Shortlist& shortlist) {
  const Appraisal pair =
      utility.Appraise(shortlist.seeker().visit, mate.visit, score, shortlist.rules().now);
  if (pair.compatible()) shortlist.Offer(mate, pair.utility, pair.priority);
}

// One search: depth first, and the most promising child first.
class TreeSearch {
 public:
  // `skipped` are slots, in order.
  TreeSearch(const Program& program, const Slots& slots, const std::vector<uint32_t>& skipped,
             Shortlist& shortlist)
      : slots_(slots),
        skipped_(skipped),
        shortlist_(shortlist),
        evaluation_(program, shortlist.seeker().visit, shortlist.rules().now) {}

  void Visit(const BoxTree::Node& node) { node.is_leaf ? VisitLeaf(node) : VisitBranch(node); }

 private:
  // The highest rank that each lane can have, or NaN if it can hold no mate.
  void Rank(const Evaluation::Lanes& lanes, const double* prices, size_t count,
            double* ranks) const {
    const Shortlist::Rules& rules = shortlist_.rules();
    const bool by_age = rules.order == Shortlist::Order::kAge;
    for (size_t i = 0; i < count; ++i) ranks[i] = by_age ? -kNever : lanes.utility[i];
    for (size_t i = 0; lanes.priority != nullptr && i < count; ++i)
      ranks[i] = by_age ? lanes.priority[i] : ranks[i] + lanes.priority[i];
    const double priced = shortlist_.priced() ? 1 : 0;
    for (size_t i = 0; i < count; ++i) {
      const bool open = static_cast<int>(lanes.compatible[i] == 1) &
                        static_cast<int>(lanes.utility[i] > rules.min_utility);
      ranks[i] = open ? ranks[i] - priced * prices[i] : formula::kNoValue;
    }
  }

  void VisitLeaf(const BoxTree::Node& leaf) {
    const Evaluation::Lanes lanes = evaluation_.Values(leaf, slots_);
    std::array<double, BoxTree::kLeafLanes> ranks;
    Rank(lanes, leaf.values(Program::kPrice), leaf.count, ranks.data());
    for (size_t i = 0; i < leaf.count; ++i) {
      if (!(ranks[i] >= shortlist_.bar()) ||
          !shortlist_.CouldTake(lanes.utility[i], ranks[i],
                                static_cast<uint64_t>(leaf.values(Program::kToken)[i])) ||
          std::ranges::binary_search(skipped_, leaf.slots[i]))
        continue;
      shortlist_.Offer(*slots_[leaf.slots[i]], lanes.utility[i],
                       lanes.priority != nullptr ? std::optional(lanes.priority[i]) : std::nullopt);
    }
  }

  void VisitBranch(const BoxTree::Node& branch) {
    std::array<double, BoxTree::kBranchLanes> ranks;
    Rank(evaluation_.Bounds(branch), branch.lows(Program::kPrice), branch.count, ranks.data());
    const double* tokens = branch.lows(Program::kToken);
    uint32_t open = 0;
    for (size_t i = 0; i < branch.count; ++i)
      open |= static_cast<uint32_t>(ranks[i] >= shortlist_.bar()) << i;
    while (open != 0) {
      size_t best = std::countr_zero(open);
      for (uint32_t rest = open & (open - 1); rest != 0; rest &= rest - 1) {
        const size_t i = std::countr_zero(rest);
        if (ranks[i] > ranks[best] || (ranks[i] == ranks[best] && tokens[i] < tokens[best]))
          best = i;
      }
      if (ranks[best] < shortlist_.bar()) return;
      if (shortlist_.CouldTake(kNever, ranks[best], static_cast<uint64_t>(tokens[best])))
        Visit(*branch.children[best]);
      open ^= uint32_t{1} << best;
    }
  }

  const Slots& slots_;
  const std::vector<uint32_t>& skipped_;
  Shortlist& shortlist_;
  Evaluation evaluation_;
};

class FormulaIndex final : public Index {
 public:
  FormulaIndex(UtilityPtr utility, BySide<const Program*> programs)
      : utility_(std::move(utility)), programs_(programs) {}

  void Append(const Waiter& waiter) override {
    const Program& program = *programs_[waiter.side()];
    if (!tree_) tree_.emplace(program.columns());
    tree_->Append(program.PointOf(waiter));
    if (utility_->reads_scores()) slots_by_token_[waiter.token] = waiter.slot;
  }

  void Remove(const Waiter& waiter, const Waiter& last) override {
    tree_->Remove(waiter.slot);
    if (!utility_->reads_scores()) return;
    slots_by_token_[last.token] = waiter.slot;
    slots_by_token_.erase(waiter.token);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const Waiter& seeker = shortlist.seeker();
    std::vector<uint32_t> scored;
    if (seeker.scores != nullptr) {
      // By token, because a batch searches copies of the waiters.
      for (const auto& [other, score] : *seeker.scores) {
        const auto found = slots_by_token_.find(other->token);
        if (found == slots_by_token_.end() || !score.HoldsAt(shortlist.rules().now)) continue;
        OfferOne(*utility_, *slots[scored.emplace_back(found->second)], score.utility, shortlist);
      }
      std::ranges::sort(scored);
    }
    TreeSearch(*programs_[Opposite(seeker.side())], slots, scored, shortlist).Visit(tree_->root());
  }

  bool ReadsTime() const override { return utility_->reads_time(); }
  size_t CostPerAgent() const override { return 16; }

 private:
  const UtilityPtr utility_;
  const BySide<const Program*> programs_;
  std::optional<BoxTree> tree_;  // Its columns depend on the side, which the first agent tells.
  HashMap<uint64_t, uint32_t> slots_by_token_;
};

class ScoredIndex final : public Index {
 public:
  explicit ScoredIndex(UtilityPtr utility) : utility_(std::move(utility)) {}

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    ForEachScoredMate(slots, shortlist, [&](Waiter& mate, double score) {
      OfferOne(*utility_, mate, score, shortlist);
    });
  }
  size_t CostPerAgent() const override { return 0; }

 private:
  const UtilityPtr utility_;
};

class VetoIndex final : public Index {
 public:
  VetoIndex(UtilityPtr utility, std::unique_ptr<Index> base)
      : utility_(std::move(utility)), base_(std::move(base)) {}

  void Append(const Waiter& waiter) override { base_->Append(waiter); }
  void Build(const Slots& slots) override { base_->Build(slots); }
  void Remove(const Waiter& waiter, const Waiter& last) override { base_->Remove(waiter, last); }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const auto passes = [&](const Waiter& mate) {
      return utility_->Appraise(shortlist.seeker().visit, mate.visit, {}, shortlist.rules().now)
          .compatible();
    };
    const Shortlist::Filter filter = passes;
    shortlist.set_filter(&filter);
    base_->Search(slots, shortlist);
    shortlist.set_filter(nullptr);
  }
  bool ReadsTime() const override { return utility_->reads_time(); }
  size_t CostPerAgent() const override { return base_->CostPerAgent(); }

 private:
  const UtilityPtr utility_;
  const std::unique_ptr<Index> base_;
};

}  // namespace

std::unique_ptr<Index> MakeFormulaIndex(UtilityPtr utility, BySide<const Program*> programs) {
  return std::make_unique<FormulaIndex>(std::move(utility), programs);
}

std::unique_ptr<Index> MakeScoredIndex(UtilityPtr utility) {
  return std::make_unique<ScoredIndex>(std::move(utility));
}

std::unique_ptr<Index> MakeVetoIndex(UtilityPtr utility, std::unique_ptr<Index> base) {
  return std::make_unique<VetoIndex>(std::move(utility), std::move(base));
}

}  // namespace matcher::internal
