#include "matcher/engine/restorer.h"

#include <algorithm>
#include <cmath>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/validation.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

constexpr char kInvalidSnapshot[] = "the snapshot is not valid";

constexpr char kWrongShape[] = "uses_locations and dimensions do not fit the utility";

// Whether some first arrival could have settled on `shape`, or a new utility have left it open.
bool ShapeFits(const MarketConfig& config, Shape shape) {
  Agent agent{.features = std::vector<float>(shape.dimensions)};
  if (shape.locations) agent.location.emplace();
  if (ShapeOf(config, agent) != shape) return false;
  const Needs needs = NeedsOf(config);
  if (needs.features && shape.dimensions == 0) return true;
  agent.location.emplace();
  for (const std::string& name : needs.required_attributes[agent.side]) agent.attributes[name] = 0;
  return CompileUtility(config, shape)->Check(agent).ok();
}

absl::Status CheckOutline(const Snapshot& snapshot) {
  if (!(snapshot.last_event_time <= snapshot.time && snapshot.time < kNever))
    return Invalid("its times are out of order");
  RETURN_IF_ERROR(CheckFinite("total_utility", snapshot.stats.total_utility));
  RETURN_IF_ERROR(CheckAtMost("classes", snapshot.classes.size(), kMaxClasses, "classes"));
  RETURN_IF_ERROR(CheckAtMost("dimensions", snapshot.dimensions, kMaxFeatures, "features"));
  if (!snapshot.first_arrival_time) return absl::OkStatus();
  RETURN_IF_ERROR(CheckFinite("first_arrival_time", *snapshot.first_arrival_time));
  if (*snapshot.first_arrival_time > snapshot.last_event_time)
    return Invalid("its times are out of order");
  if (!ShapeFits(snapshot.config, {snapshot.uses_locations, snapshot.dimensions}))
    return Invalid(kWrongShape);
  return absl::OkStatus();
}

absl::Status CheckTerms(const Snapshot::DeclinableMatch& match, const Snapshot& snapshot) {
  RETURN_IF_ERROR(CheckFinite("matches.utility", match.utility));
  RETURN_IF_ERROR(CheckFinite("matches.time", match.time));
  RETURN_IF_ERROR(CheckFinite("matches.start_time", match.start_time.value_or(0)));
  if (match.match_id > snapshot.sequence || match.time > snapshot.last_event_time)
    return Invalid("match ", match.match_id, " comes after its last event");
  if (match.offer &&
      !(match.offer->deadline > snapshot.time && match.offer->retry_after.value_or(0) >= 0))
    return Invalid("offer ", match.match_id, " has timed out, or has a negative rest");
  return absl::OkStatus();
}

}  // namespace

absl::Status Restorer::CatchUp(const Snapshot& snapshot) {
  if (state_ == nullptr) RETURN_IF_ERROR(At(kInvalidSnapshot, Start(snapshot)));
  return At(kInvalidSnapshot, AddWaiting(snapshot));
}

absl::StatusOr<std::unique_ptr<State>> Restorer::Finish(const Snapshot& snapshot) && {
  RETURN_IF_ERROR(CatchUp(snapshot));
  RETURN_IF_ERROR(At(kInvalidSnapshot, AddTheRest(snapshot)));
  return std::move(state_);
}

absl::Status Restorer::Start(const Snapshot& snapshot) {
  ASSIGN_OR_RETURN(state_, State::Create(snapshot.config));
  RETURN_IF_ERROR(CheckOutline(snapshot));
  state_->sequence_ = snapshot.sequence;
  state_->time_ = snapshot.time;
  state_->last_event_time_ = snapshot.last_event_time;
  state_->last_event_was_batch_ = snapshot.last_event_was_batch;
  state_->first_arrival_time_ = snapshot.first_arrival_time;
  state_->stats_ = snapshot.stats;
  for (Side side : kSides) state_->stats_.sides[side].offered = 0;  // The offers count themselves.
  state_->SettleShape({snapshot.uses_locations, snapshot.dimensions});
  for (Side side : kSides) state_->pools_[side].PutOffIndexing();
  return absl::OkStatus();
}

absl::Status Restorer::AddWaiting(const Snapshot& snapshot) {
  const bool learns = state_->rules_.has_memory();
  // In groups, whose cache misses overlap.
  while (waiting_count_ < snapshot.waiting.size()) {
    const auto coming = std::span(snapshot.waiting).subspan(waiting_count_);
    const auto group = coming.first(std::min(coming.size(), Roster::kPrefetchedIds));
    waiting_count_ += group.size();
    state_->roster_.PrefetchIds(
        group.size(), [&](size_t i) { return group[i].empty() ? "" : OpenVisit(group[i]).id(); });
    for (const PackedVisit& visit : group) {
      ASSIGN_OR_RETURN(Waiter* const waiter,
                       AddVisit(visit, /*id_came_back=*/false, /*holds_classes=*/true));
      if (waiter->visit.has_times() && waiter->visit.active_time() > snapshot.time) {
        state_->Park(*waiter);
        continue;
      }
      learns ? unpriced_.push_back(waiter) : state_->EnterPool(*waiter);
    }
  }
  return absl::OkStatus();
}

absl::Status Restorer::AddTheRest(const Snapshot& snapshot) {
  for (const Snapshot::DeclinableMatch& match : snapshot.matches) {
    RETURN_IF_ERROR(CheckTerms(match, snapshot));
    RETURN_IF_ERROR(AddMatch(match));
  }
  RETURN_IF_ERROR(AddLearned(Arm::kControl, snapshot.learned));
  RETURN_IF_ERROR(AddLearned(Arm::kTrial, snapshot.trial_learned));
  if (!snapshot.trial_ledger.empty()) {
    if (!state_->ledger_) return Invalid("it has measured a trial, but has none");
    RETURN_IF_ERROR(state_->ledger_->Restore(snapshot.trial_ledger));
  }
  for (Waiter* waiter : unpriced_) state_->EnterPool(*waiter);
  // Such a rule may search the pools as it observes events.
  if (state_->rules_.has_memory()) state_->BuildIndexes();
  for (const auto& [tokens, utility, deadline] : snapshot.scores) {
    if (std::isnan(deadline)) return Invalid("a score's deadline is not a number");
    RETURN_IF_ERROR(CheckFinite("scores.utility", utility));
    Waiter* buyer = state_->roster_.Find(tokens.buyer);
    Waiter* seller = state_->roster_.Find(tokens.seller);
    if (buyer == nullptr || seller == nullptr || buyer->side() == seller->side())
      return Invalid("a score does not join a buyer and a seller");
    State::Link(*buyer, *seller, {utility, deadline});
  }
  for (Side side : kSides) {
    const SideStats& stats = snapshot.stats.sides[side];
    if (stats.waiting != state_->pools_[side].size() + state_->scheduled_[side] ||
        stats.arrived != stats.waiting + stats.matched + stats.withdrawn + stats.expired ||
        stats.matched < snapshot.matches.size()) {
      return Invalid("its counts do not add up");
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Waiter*> Restorer::AddVisit(const PackedVisit& packed, bool id_came_back,
                                           bool holds_classes) {
  Roster& roster = state_->roster_;
  const VisitPtr visit = packed.empty() ? nullptr : packed.Unpack();
  if (!state_->first_arrival_time_) return Invalid("it has visits but no first arrival");
  RETURN_IF_ERROR(CheckStay(visit));
  // A party to a match that stands may date from before a change of utility.
  if (holds_classes && state_->shape_open_) return Invalid(kWrongShape);
  RETURN_IF_ERROR(holds_classes ? state_->CheckAdmissible(visit->agent) : CheckAgent(visit->agent));
  if (visit->token == 0 || visit->token > state_->sequence_ || roster.Has(visit->token))
    return Invalid("token ", visit->token, " is repeated or out of range");
  if (!id_came_back && roster.Find(visit->agent.id) != nullptr)
    return Invalid(Quote(visit->agent.id), " is in it twice");
  Waiter& waiter = roster.Add(OpenVisit(packed), visit->token, id_came_back);
  if (!holds_classes) return &waiter;
  RETURN_IF_ERROR(state_->classes_.CheckRoomFor(visit->agent));
  state_->Describe(waiter, *visit);
  return &waiter;
}

absl::Status Restorer::AddMatch(const Snapshot::DeclinableMatch& match) {
  OpenMatch open{.utility = match.utility,
                 .time = match.time,
                 .cause = match.cause,
                 .start_time = match.start_time.value_or(match.time)};
  if (match.offer) open.offer = std::make_unique<Offer>(*match.offer);
  for (Side side : kSides) {
    ASSIGN_OR_RETURN(open.waiters[side], AddVisit(match.visits[side], match.id_came_back[side],
                                                  match.offer.has_value()));
    if (open.waiters[side]->side() != side)
      return Invalid("a match needs one buyer and one seller");
    open.waiters[side]->withdrew = match.withdrew[side];
  }
  return state_->AddMatch(match.match_id, std::move(open)) ? absl::OkStatus()
                                                           : Invalid("a match is in it twice");
}

// A program that stores snapshots field by field may not know `learned`; its market then starts to
// learn again.
absl::Status Restorer::AddLearned(Arm arm, const Snapshot::Learned& learned) {
  if (learned.bytes.empty()) return absl::OkStatus();
  Rule* const rule = state_->rules_.Find(arm);
  if (!state_->first_arrival_time_ || rule == nullptr || !rule->has_memory())
    return Invalid("it has learned something, but its policy does not learn");
  for (const PackedVisit& packed : learned.visits) {
    if (packed.empty()) return Invalid("a visit is missing");
    // A model of scores has stand-ins with features of their own, which no utility reads.
    const VisitPtr visit = packed.Unpack();
    RETURN_IF_ERROR(state_->utility_->requires_scores() ? CheckAgent(visit->agent)
                                                        : state_->CheckAdmissible(visit->agent));
  }
  return rule->Restore(learned, state_->AllWaiters());
}

}  // namespace matcher::internal
