// Questions that change nothing: who would suit an agent, and why it waits.
#include <algorithm>
#include <cmath>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/pool/compatibility.h"
#include "matcher/pool/geometry.h"

namespace matcher::internal {
namespace {

Candidate CandidateOf(const Mate& mate) {
  return {mate.waiter->visit.Unpack(), mate.utility, mate.waiter->price};
}

bool BeyondMarketsReach(const State& state, const OpenVisit& a, const OpenVisit& b) {
  const auto* surplus = std::get_if<SurplusUtility>(&state.config().utility);
  if (surplus == nullptr || !surplus->max_distance) return false;
  if (state.shape().locations)
    return DistanceKm(*a.location(), *b.location()) > *surplus->max_distance;
  double sum = 0;
  for (size_t i = 0; i < state.shape().dimensions; ++i) {
    const double gap = double{a.features()[i]} - double{b.features()[i]};
    sum += gap * gap;
  }
  return std::sqrt(sum) > *surplus->max_distance;
}

// Null if nothing rules the pair out.
uint64_t RuledOut::*CauseOf(const State& state, const Waiter& seeker, const Waiter& other) {
  const Conflict conflict = ConflictBetween(seeker, other);
  if (conflict == Conflict::kClass) return &RuledOut::by_class;
  if (conflict == Conflict::kDistance || BeyondMarketsReach(state, seeker.visit, other.visit))
    return &RuledOut::by_distance;
  if (conflict == Conflict::kTags) return &RuledOut::by_tags;
  if (conflict == Conflict::kRanges) return &RuledOut::by_ranges;
  if (conflict == Conflict::kExclusion) return &RuledOut::by_exclusion;
  const bool unscored = std::holds_alternative<ScoresUtility>(state.config().utility) &&
                        (seeker.scores == nullptr || !seeker.scores->contains(&other));
  return unscored ? &RuledOut::unscored : nullptr;
}

RuledOut CountRuledOut(const State& state, const Waiter& seeker, const Pool& pool) {
  RuledOut counts;
  const uint64_t samples = std::min<uint64_t>(pool.size(), kMaxExplained);
  for (uint64_t i = 0; i < samples; ++i) {
    const uint64_t slot = i * pool.size() / samples;
    if (const auto cause = CauseOf(state, seeker, pool.at(slot)))
      counts.*cause += (i + 1) * pool.size() / samples - slot;
  }
  return counts;
}

}  // namespace

absl::StatusOr<std::vector<Candidate>> Engine::FindCandidates(const Agent& agent, size_t k) const {
  if (k == 0 || k > kMaxCandidates)
    return Invalid("k must be from 1 to ", kMaxCandidates, ", not ", k);
  RETURN_IF_ERROR(CheckAtMost("agent.id", agent.id.size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(state_->CheckNewcomer(agent));
  std::vector<Candidate> candidates;
  const std::optional<Waiter> seeker = state_->MakeSeeker(agent);
  if (!seeker) return candidates;
  Shortlist shortlist;
  shortlist.Reset(*seeker, {.size = k, .min_utility = state_->config().min_utility});
  state_->pools()[Opposite(agent.side)].Search(shortlist);
  for (const Mate& mate : shortlist.Ranked()) candidates.push_back(CandidateOf(mate));
  return candidates;
}

absl::StatusOr<Explanation> Engine::Explain(VisitRef visit) const {
  ASSIGN_OR_RETURN(const Waiter* seeker, FindVisit("agent_id", visit));
  if (seeker->matched) return NotWaiting("agent_id", visit.id);
  const MarketConfig& config = state_->config();
  const Pool& pool = state_->pools()[Opposite(seeker->side())];
  Explanation explanation{.other_side = pool.size(),
                          .ruled_out = CountRuledOut(*state_, *seeker, pool)};
  Shortlist shortlist;
  const auto finds = [&](const Shortlist::Rules& rules) {
    shortlist.Reset(*seeker, rules);
    pool.Search(shortlist);
    if (!shortlist.Unordered().empty())
      explanation.best = CandidateOf(shortlist.Unordered().front());
    return explanation.best.has_value();
  };
  if (finds({.min_utility = config.min_utility})) {
    FindReason(*seeker, shortlist.Unordered().front(), explanation);
  } else if (finds({.min_utility = -kNever, .order = Shortlist::Order::kUtility})) {
    explanation.reason = WaitReason::kBelowMinUtility;
    explanation.shortfall = config.min_utility - explanation.best->utility;
  } else if (pool.size() > 0) {
    explanation.reason = WaitReason::kNoneCompatible;
  }
  if (config.paused) {
    explanation.reason = WaitReason::kPaused;
    return explanation;
  }
  const std::optional<LastCallRule> call = state_->rule().last_call();
  const double deadline = seeker->visit.deadline();
  explanation.next_look_time = NextBatch(batch_done_).second;
  for (const double time : {call ? deadline - call->lead_time : kNever, state_->WaitLimit(*seeker),
                            seeker->visit.first_rest_end()}) {
    if (time > state_->time())
      explanation.next_look_time = std::min(explanation.next_look_time, time);
  }
  if (explanation.next_look_time > deadline) explanation.next_look_time = kNever;
  return explanation;
}

// Either party's arrival may have been the last look at the pair, so it can fail either's test.
void Engine::FindReason(const Waiter& seeker, const Mate& best, Explanation& explanation) const {
  if (const std::optional<BatchRule> batch = state_->rule().batch()) {
    explanation.reason =
        best.utility > batch->floor ? WaitReason::kNextBatch : WaitReason::kBelowThreshold;
    explanation.shortfall = std::max(0.0, batch->floor - best.utility);
    return;
  }
  explanation.reason = WaitReason::kAwaitsRematch;
  const Waiter& mate = *best.waiter;
  for (const auto& [one, other] : {std::pair(&seeker, &mate), std::pair(&mate, &seeker)}) {
    const double rank = best.utility - other->price;
    const double min_rank = MinRank(*one);
    if (rank >= min_rank) continue;
    if (const auto* population = std::get_if<PopulationThreshold>(&state_->config().policy)) {
      const uint64_t needed = one->side() == Side::kBuyer
                                  ? population->buyer
                                  : population->seller.value_or(population->buyer);
      explanation.reason = WaitReason::kPoolTooSmall;
      explanation.shortfall = static_cast<double>(
          needed - state_->pools()[other->side()].CountCompatibleClasses(one->classes));
    } else {
      explanation.reason = WaitReason::kBelowThreshold;
      explanation.shortfall = std::nextafter(min_rank, -kNever) - rank;  // It must be exceeded.
    }
    return;
  }
}

}  // namespace matcher::internal
