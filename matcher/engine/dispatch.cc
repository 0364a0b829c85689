// The commands about matches: accepting, declining, and making one against the policy.
#include <algorithm>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/pool/compatibility.h"

namespace matcher::internal {
namespace {

constexpr BySide<absl::string_view> kIdFields{"buyer_id", "seller_id"};

absl::string_view Phrase(Conflict conflict) {
  switch (conflict) {
    case Conflict::kClass:
      return "one does not accept the other's class";
    case Conflict::kDistance:
      return "one is beyond the other's max_distance";
    case Conflict::kTags:
      return "one lacks a tag that the other requires";
    case Conflict::kRanges:
      return "one is outside the other's ranges";
    case Conflict::kStartTime:
      return "it could not start by a latest_start_time";
    default:
      return "one excludes the other, or their match was declined";
  }
}

}  // namespace

absl::StatusOr<const OpenMatch*> Engine::ReachMatch(uint64_t match_id, double time,
                                                    Events& events) {
  if (state_->FindOpenMatch(match_id, time) != nullptr)
    RETURN_IF_ERROR(RunUntil(time, false, events));
  return state_->FindOpenMatch(match_id, time);
}

absl::Status Engine::Decline(uint64_t match_id, BySide<bool> returns, const ReturnTerms& terms,
                             double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckNotNegative("retry_after", terms.retry_after.value_or(0)));
  RETURN_IF_ERROR(CheckNotNegative("ttl", terms.ttl.value_or(0)));
  ASSIGN_OR_RETURN(const OpenMatch* match, ReachMatch(match_id, time, events));
  if (match == nullptr) {
    return absl::NotFoundError(absl::StrCat("match_id ", match_id,
                                            " cannot be declined: it is unknown, declined already, "
                                            "timed out, or past the decline_window"));
  }
  EmitDecline(*match, returns, state_->time() + terms.retry_after.value_or(kNever), terms.ttl,
              /*timed_out=*/false, events);
  return absl::OkStatus();
}

void Engine::EmitDecline(const OpenMatch& match, BySide<bool> returns, double retry_time,
                         std::optional<double> ttl, bool timed_out, Events& events) {
  const auto& [buyer, seller] = match.waiters;
  Declined declined{buyer->match_id,
                    buyer->visit.Unpack(),
                    seller->visit.Unpack(),
                    state_->WhoCanReturn(match, returns, ttl.has_value(), state_->time()),
                    retry_time,
                    timed_out};
  declined.ttl = ttl;
  const uint32_t limit = state_->config().offer.value_or(OfferTerms{}).max_timeouts;
  for (Side side : kSides) {
    if (!match.offer || !match.offer->awaited[side]) continue;
    const uint32_t before = (side == Side::kBuyer ? declined.buyer : declined.seller)->timeouts;
    // It could not accept if its mate had withdrawn, or while the market was not served.
    const bool excused =
        match.waiters[Opposite(side)]->withdrew || state_->time() > match.offer->deadline;
    declined.timeouts[side] = excused ? before : timed_out ? before + 1 : 0;
    if (timed_out && limit != 0 && declined.timeouts[side] >= limit)
      declined.reached_max_timeouts[side] = std::exchange(declined.returned[side], false);
  }
  Emit(std::move(declined), events);
  Finish(events);
}

absl::Status Engine::Accept(uint64_t match_id, Side side, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  if (side != Side::kBuyer && side != Side::kSeller) return Invalid("side must be buyer or seller");
  const auto check = [&]() -> absl::Status {
    const OpenMatch* match = state_->FindOpenMatch(match_id, time);
    if (match == nullptr) {
      return absl::NotFoundError(
          absl::StrCat("match_id ", match_id,
                       " cannot be accepted: it is unknown, declined, timed out, or final"));
    }
    for (Side party : kSides) {
      if (!match->offer || !match->waiters[party]->withdrew) continue;
      return absl::FailedPreconditionError(
          absl::StrCat("match_id ", match_id, " cannot be accepted: its ",
                       party == Side::kBuyer ? "buyer" : "seller",
                       " has withdrawn; decline it, or let it time out"));
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(check());
  ASSIGN_OR_RETURN(const OpenMatch* match, ReachMatch(match_id, time, events));
  if (match == nullptr) return check();
  if (match->offer && match->offer->awaited[side]) {
    Emit(Accepted{match_id, match->waiters[side]->visit.Unpack(),
                  !match->offer->awaited[Opposite(side)]},
         events);
  }
  return absl::OkStatus();
}

absl::Status Engine::Match(BySide<VisitRef> visits, std::optional<double> utility, double time,
                           Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckFinite("utility", utility.value_or(0)));
  for (Side side : kSides)
    RETURN_IF_ERROR(CheckId(kIdFields[side], {visits[side].id.data(), visits[side].id.size()}));
  RETURN_IF_ERROR(RunIfAnyoneMayLeave(time, events));
  BySide<Waiter*> pair;
  for (Side side : kSides) {
    ASSIGN_OR_RETURN(pair[side], FindVisit(kIdFields[side], visits[side]));
    if (pair[side]->matched) return NotWaiting(kIdFields[side], visits[side].id);
  }
  const auto refuse = [&](const auto&... reason) {
    const auto quote = [](std::string_view id) { return Quote({id.data(), id.size()}); };
    return absl::FailedPreconditionError(absl::StrCat(quote(visits.buyer.id), " and ",
                                                      quote(visits.seller.id),
                                                      " cannot be matched: ", reason...));
  };
  if (pair.buyer->side() != Side::kBuyer || pair.seller->side() != Side::kSeller)
    return refuse("buyer_id must name a buyer, and seller_id a seller");
  const MarketConfig& config = state_->config();
  if (config.paused) return refuse("the market is paused");
  if (pair.buyer->scheduled || pair.seller->scheduled)
    return refuse("one is scheduled, and takes no part until its ready_time less the lookahead");
  const double now = std::max(time, state_->time());
  if (const Conflict conflict = ConflictBetween(*pair.buyer, *pair.seller, now);
      conflict != Conflict::kNone)
    return refuse(Phrase(conflict));
  const Appraisal own = state_->utility().AppraiseWaiters(*pair.buyer, *pair.seller, now);
  if (own.forbidden) return refuse("the market's `allow` rules the pair out");
  if (own.late) return refuse(Phrase(Conflict::kStartTime));
  if (own.unscored ? state_->utility().IsTooFar(pair.buyer->visit, pair.seller->visit)
                   : !own.compatible())
    return refuse("the market's utility rules the pair out");
  if (!utility && own.compatible()) utility = own.utility;
  if (!utility) return refuse("the pair has no score, so give its utility");
  if (*utility <= config.min_utility)
    return refuse("its utility of ", *utility, " is not above the min_utility of ",
                  config.min_utility);
  RETURN_IF_ERROR(RunUntil(time, false, events));  // No task is left, so nobody leaves.
  EmitMatch(pair.buyer->visit.Unpack(), pair.seller->visit.Unpack(), *utility,
            MatchCause::kDispatcher, events);
  steps_ = 0;  // As after the other commands that a replay repeats.
  return absl::OkStatus();
}

}  // namespace matcher::internal
