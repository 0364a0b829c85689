#include "matcher/engine/snapshot_copy.h"

#include <algorithm>
#include <utility>
#include <variant>
#include <vector>

#include "matcher/engine/state.h"

namespace matcher::internal {

SnapshotCopy::SnapshotCopy(const State& state)
    : state_(state),
      snapshot_{.config = state.config(),
                .sequence = state.sequence(),
                .time = state.time(),
                .last_event_time = state.last_event_time(),
                .last_event_was_batch = state.last_event_was_batch(),
                .first_arrival_time = state.first_arrival_time(),
                .uses_locations = state.shape_.locations,
                .dimensions = state.shape_.dimensions,
                .classes = state.classes_.SortedNames(),
                .stats = state.stats()} {
  const auto& [buyers, sellers] = state.stats().sides;
  snapshot_.waiting.reserve(buyers.waiting + sellers.waiting);
  snapshot_.matches.reserve(state.match_count());
  if (state.first_arrival_time() && state.rules().has_memory()) {
    const std::vector<Waiter*> waiters = state.AllWaiters();
    snapshot_.learned = state.rules().Find(Arm::kControl)->Save(waiters);
    if (const Rule* tried = state.rules().Find(Arm::kTrial))
      snapshot_.trial_learned = tried->Save(waiters);
  }
  if (state.ledger()) snapshot_.trial_ledger = state.ledger()->Save();
}

bool SnapshotCopy::HasCopied(const Waiter& waiter) const {
  return waiter.token <= passed_token_ || waiter.token > snapshot_.sequence ||
         early_.contains(waiter.token);
}

void SnapshotCopy::Preserve(const Waiter& waiter) {
  const auto copy = [&](const Waiter& one) {
    if (HasCopied(one)) return;
    CopyTies(one);
    early_.emplace(one.token, one.matched ? OpenVisit() : one.visit);
  };
  if (!waiter.matched) return copy(waiter);
  for (const Side side : kSides) copy(*state_.MatchOf(waiter).waiters[side]);
}

void SnapshotCopy::Preserve(const Event& event) {
  const Roster& roster = state_.roster();
  // An arrival has no waiter yet, and changes the last one that had its id.
  const auto preserve = [&](const VisitPtr& visit) {
    const Waiter* waiter = roster.Find(visit->token);
    if (waiter == nullptr) waiter = roster.Find(visit->agent.id);
    if (waiter != nullptr) Preserve(*waiter);
  };
  std::visit(
      [&](const auto& what) {
        if constexpr (requires { what.visit; }) preserve(what.visit);
        if constexpr (requires { what.buyer; }) {
          preserve(what.buyer);
          preserve(what.seller);
        }
      },
      event.what);
}

void SnapshotCopy::CopyTies(const Waiter& waiter) {
  const bool is_buyer = waiter.side() == Side::kBuyer;
  if (waiter.scores != nullptr) {
    for (const auto& [other, score] : *waiter.scores) {
      if (HasCopied(*other)) continue;
      snapshot_.scores.push_back(
          {{is_buyer ? waiter.token : other->token, is_buyer ? other->token : waiter.token},
           score.utility,
           score.deadline});
    }
  }
  if (!waiter.matched || !is_buyer) return;
  const OpenMatch& match = state_.MatchOf(waiter);
  const auto& [buyer, seller] = match.waiters;
  snapshot_.matches.push_back(
      {waiter.match_id,
       {buyer->visit, seller->visit},
       match.utility,
       match.cause,
       match.time,
       {buyer->id_came_back, seller->id_came_back},
       {buyer->withdrew, seller->withdrew},
       match.offer ? std::optional(*match.offer) : std::nullopt,
       match.start_time != match.time ? std::optional(match.start_time) : std::nullopt});
}

void SnapshotCopy::TakeEarly(uint64_t last_token) {
  for (; !early_.empty() && early_.begin()->first <= last_token; early_.erase(early_.begin())) {
    if (PackedVisit& visit = early_.begin()->second; !visit.empty())
      snapshot_.waiting.push_back(std::move(visit));
  }
}

std::optional<Snapshot> SnapshotCopy::Continue(size_t count) {
  state_.roster().ForEachAfter(passed_token_, [&](const Waiter& waiter) {
    if (waiter.token > snapshot_.sequence) return false;
    const bool copied = HasCopied(waiter);
    TakeEarly(passed_token_ = waiter.token);
    if (!copied) CopyTies(waiter);
    if (!copied && !waiter.matched) snapshot_.waiting.push_back(waiter.visit);
    return --count > 0;
  });
  if (count == 0) return std::nullopt;
  TakeEarly(snapshot_.sequence);
  return std::move(snapshot_);
}

void Arrange(Snapshot& snapshot) {
  std::ranges::sort(snapshot.matches, {}, [](const Snapshot::DeclinableMatch& match) {
    return std::pair(match.offer.has_value(), match.match_id);
  });
  std::ranges::sort(snapshot.scores, {}, [](const Snapshot::PairScore& score) {
    return std::pair(score.tokens.buyer, score.tokens.seller);
  });
}

}  // namespace matcher::internal
