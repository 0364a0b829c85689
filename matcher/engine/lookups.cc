// Questions that change nothing: who would suit an agent, and why it waits.
#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <utility>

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
uint64_t RuledOut::*CauseOf(const State& state, const Waiter& seeker, const Waiter& other,
                            double now) {
  const Conflict conflict = ConflictBetween(seeker, other, now);
  if (conflict == Conflict::kClass) return &RuledOut::by_class;
  if (conflict == Conflict::kDistance || state.utility().IsTooFar(seeker.visit, other.visit))
    return &RuledOut::by_distance;
  if (conflict == Conflict::kTags) return &RuledOut::by_tags;
  if (conflict == Conflict::kRanges) return &RuledOut::by_ranges;
  if (conflict == Conflict::kExclusion) return &RuledOut::by_exclusion;
  const UtilityFunction& utility = state.utility();
  const Appraisal pair =
      utility.may_refuse() ? utility.AppraiseWaiters(seeker, other, now) : Appraisal{};
  if (pair.unscored) return &RuledOut::unscored;
  if (pair.forbidden) return &RuledOut::by_allow;
  return pair.late || conflict == Conflict::kStartTime ? &RuledOut::by_start_time : nullptr;
}

// Calls `use` with at most kMaxExplained agents of the pool, and how many each stands for.
template <typename Use>
void ForEachSample(const Pool& pool, Use use) {
  const uint64_t samples = std::min<uint64_t>(pool.size(), kMaxExplained);
  for (uint64_t i = 0; i < samples; ++i) {
    const uint64_t slot = i * pool.size() / samples;
    use(pool.at(slot), (i + 1) * pool.size() / samples - slot);
  }
}

RuledOut CountRuledOut(const State& state, const Waiter& seeker, const Pool& pool, double now) {
  RuledOut counts;
  ForEachSample(pool, [&](const Waiter& other, uint64_t count) {
    if (const auto cause = CauseOf(state, seeker, other, now)) counts.*cause += count;
  });
  return counts;
}

// What an agent asks of a mate, beside its class.
auto DemandsOf(const OpenVisit& visit) {
  std::pair<std::set<std::string>, std::map<std::string, Range>> demands;
  if (!visit.has_filters()) return demands;
  const VisitPtr whole = visit.Unpack();
  demands.first.insert(whole->agent.required_tags.begin(), whole->agent.required_tags.end());
  demands.second = whole->agent.ranges;
  return demands;
}

uint64_t PlaceInLine(const State& state, const Waiter& seeker, double now) {
  const auto standing = [&](const Waiter& waiter) {
    return std::pair(-state.utility().OwnPriority(waiter.visit, now).value_or(0), waiter.token);
  };
  const auto own_standing = standing(seeker);
  const auto own_demands = DemandsOf(seeker.visit);
  uint64_t place = 1;
  ForEachSample(state.pools()[seeker.side()], [&](const Waiter& other, uint64_t count) {
    if (other.classes.accepts == seeker.classes.accepts && standing(other) < own_standing &&
        DemandsOf(other.visit) == own_demands)
      place += count;
  });
  return place;
}

}  // namespace

absl::StatusOr<std::vector<Candidate>> Engine::FindCandidates(const Agent& agent, size_t k,
                                                              double time) const {
  if (k == 0 || k > kMaxCandidates)
    return Invalid("k must be from 1 to ", kMaxCandidates, ", not ", k);
  RETURN_IF_ERROR(CheckAtMost("agent.id", agent.id.size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(state_->CheckNewcomer(agent));
  std::vector<Candidate> candidates;
  const double now = std::max(time, state_->time());
  const std::optional<Waiter> seeker = state_->MakeSeeker(agent, now);
  if (!seeker) return candidates;
  Shortlist shortlist;
  shortlist.Reset(*seeker, {.size = k, .min_utility = state_->config().min_utility, .now = now});
  state_->pools()[Opposite(agent.side)].Search(shortlist);
  for (const Mate& mate : shortlist.Ranked()) candidates.push_back(CandidateOf(mate));
  return candidates;
}

absl::StatusOr<Explanation> Engine::Explain(VisitRef visit, double time) const {
  ASSIGN_OR_RETURN(const Waiter* seeker, FindVisit("agent_id", visit));
  if (seeker->matched) return NotWaiting("agent_id", visit.id);
  const MarketConfig& config = state_->config();
  const Pool& pool = state_->pools()[Opposite(seeker->side())];
  if (seeker->scheduled)
    return Explanation{.reason = WaitReason::kScheduled,
                       .other_side = pool.size(),
                       .next_look_time = seeker->visit.active_time()};
  const double now = std::max(time, state_->time());
  Explanation explanation{.other_side = pool.size(),
                          .ruled_out = CountRuledOut(*state_, *seeker, pool, now),
                          .place_in_line = PlaceInLine(*state_, *seeker, now)};
  Shortlist shortlist;
  const auto finds = [&](Shortlist::Rules rules) {
    rules.now = now;
    shortlist.Reset(*seeker, rules);
    pool.Search(shortlist);
    if (!shortlist.Unordered().empty())
      explanation.best = CandidateOf(shortlist.Unordered().front());
    return explanation.best.has_value();
  };
  if (finds({.min_utility = config.min_utility})) {
    FindReason(*seeker, shortlist.Unordered().front(), explanation);
    if (state_->batch_rule() && state_->batch_rule()->plans)
      FindPlannedMate(*seeker, now, explanation);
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
  explanation.next_look_time = NextLook(*seeker, now);
  return explanation;
}

double Engine::NextLook(const Waiter& seeker, double now) const {
  const std::optional<double> lead = state_->rule().last_call_lead();
  const double deadline = seeker.visit.deadline();
  double next = std::min(NextBatch(batch_done_).second, state_->turn_end());
  if (state_->next_recheck_time() != kNever)
    next =
        std::min(next, Rechecks::After(seeker.visit.active_time(), state_->config().recheck, now));
  for (const double time : {lead ? deadline - *lead : kNever, state_->WaitLimit(seeker),
                            seeker.visit.first_rest_end()}) {
    if (time > now) next = std::min(next, time);
  }
  return next > deadline ? kNever : next;
}

// A small market is planned afresh. In a large one that would hold up the market, so the last plan
// stands in.
void Engine::FindPlannedMate(const Waiter& seeker, double now, Explanation& explanation) const {
  constexpr size_t kMostPairsPlannedAfresh = 100'000;
  Waiter* mate = nullptr;
  if (state_->pools().buyer.size() * state_->pools().seller.size() <= kMostPairsPlannedAfresh) {
    for (const BatchPair& pair : SolveBatchAt(0, now).pairs) {
      if (pair.waiters[seeker.side()] == &seeker) mate = pair.waiters[Opposite(seeker.side())];
    }
  } else if (const auto found = planned_.find(seeker.token); found != planned_.end()) {
    mate = state_->roster().Find(found->second);
  }
  if (mate == nullptr || !mate->pooled() || ConflictBetween(seeker, *mate, now) != Conflict::kNone)
    return;
  const Appraisal pair = state_->utility().AppraiseWaiters(seeker, *mate, now);
  if (!pair.compatible()) return;
  explanation.reason = WaitReason::kPlanned;
  explanation.best = CandidateOf({mate, pair.utility});
  explanation.shortfall = 0;
}

// Either party's arrival may have been the last look at the pair, so it can fail either's test.
void Engine::FindReason(const Waiter& seeker, const Mate& best, Explanation& explanation) const {
  if (const std::optional<BatchRule> batch = state_->rule().batch()) {
    explanation.reason =
        best.rank > batch->floor ? WaitReason::kNextBatch : WaitReason::kBelowThreshold;
    explanation.shortfall = std::max(0.0, batch->floor - best.rank);
    return;
  }
  explanation.reason = WaitReason::kAwaitsRematch;
  const Waiter& mate = *best.waiter;
  const double merit = state_->config().priority.empty() ? best.utility : best.rank + mate.price;
  for (const auto& [one, other] : {std::pair(&seeker, &mate), std::pair(&mate, &seeker)}) {
    const double rank = other == &mate ? best.rank : merit - other->price;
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
