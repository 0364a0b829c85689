// Questions that change nothing: who would suit an agent, and why it waits.
#include <algorithm>
#include <cmath>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/pool/compatibility.h"

namespace matcher::internal {
namespace {

Candidate CandidateOf(const Mate& mate) {
  return {mate.waiter->visit.Unpack(), mate.utility, mate.waiter->price};
}

// Null if nothing rules the pair out.
uint64_t RuledOut::*CauseOf(const State& state, const Waiter& seeker, const Waiter& other) {
  const Conflict conflict = ConflictBetween(seeker, other);
  if (conflict == Conflict::kClass) return &RuledOut::by_class;
  if (conflict == Conflict::kDistance || state.utility().IsTooFar(seeker.visit, other.visit))
    return &RuledOut::by_distance;
  if (conflict == Conflict::kTags) return &RuledOut::by_tags;
  if (conflict == Conflict::kRanges) return &RuledOut::by_ranges;
  if (conflict == Conflict::kExclusion) return &RuledOut::by_exclusion;
  const bool unscored = state.utility().reads_scores() &&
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
  const std::optional<double> lead = state_->rule().last_call_lead();
  const double deadline = seeker->visit.deadline();
  explanation.next_look_time = NextBatch(batch_done_).second;
  for (const double time : {lead ? deadline - *lead : kNever, state_->WaitLimit(*seeker),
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
    if (const uint64_t lacking = state_->rule().MatesLacking(*one, state_->pools()[other->side()]);
        lacking > 0) {
      explanation.reason = WaitReason::kPoolTooSmall;
      explanation.shortfall = static_cast<double>(lacking);
    } else {
      explanation.reason = WaitReason::kBelowThreshold;
      explanation.shortfall = std::nextafter(min_rank, -kNever) - rank;  // It must be exceeded.
    }
    return;
  }
}

}  // namespace matcher::internal
