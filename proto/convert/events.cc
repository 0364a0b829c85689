#include "proto/convert/events.h"

#include <memory>
#include <utility>
#include <variant>

#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/agents.h"
#include "proto/convert/config.h"
#include "proto/convert/times.h"

namespace matcher {
namespace {

absl::StatusOr<VisitPtr> VisitFrom(const v1::Party& party) {
  auto visit = std::make_shared<Visit>();
  visit->agent.id = party.agent_id();
  visit->agent.metadata = party.metadata();
  visit->token = party.token();
  ASSIGN_OR_RETURN(visit->agent.side, FromProto("side", party.side()));
  ASSIGN_OR_RETURN(visit->arrival_time, Seconds("arrival_time", party.arrival_time()));
  ASSIGN_OR_RETURN(visit->active_time,
                   SecondsIf(party.has_active_time(), "active_time", party.active_time()));
  return VisitPtr(std::move(visit));
}

using Happening = decltype(Event::what);

template <typename Entry>
absl::StatusOr<Happening> EntryFrom(const v1::Event::Entry& message) {
  auto visit = std::make_shared<Visit>();
  RETURN_IF_ERROR(ReadInto(message.visit(), *visit));
  Entry entry{std::move(visit)};
  ASSIGN_OR_RETURN(entry.scores, FromProto(message.scores()));
  if constexpr (requires { entry.scores_cleared; }) entry.scores_cleared = message.scores_cleared();
  return entry;
}

template <typename What>
absl::StatusOr<Happening> OfParty(const v1::Party& party) {
  ASSIGN_OR_RETURN(VisitPtr visit, VisitFrom(party));
  return What{std::move(visit)};
}

absl::StatusOr<Offer> OfferFrom(const v1::Offer& message) {
  Offer offer;
  ASSIGN_OR_RETURN(offer.deadline, Seconds("offer.deadline", message.deadline()));
  ASSIGN_OR_RETURN(offer.awaited, FromProto("offer.awaited", message.awaited()));
  if (message.has_retry_after()) {
    ASSIGN_OR_RETURN(offer.retry_after, Seconds("offer.retry_after", message.retry_after()));
  }
  return offer;
}

absl::StatusOr<Happening> HappeningFrom(const v1::Event& message) {
  switch (message.kind_case()) {
    case v1::Event::kArrived:
      return EntryFrom<Arrived>(message.arrived());
    case v1::Event::kUpdated:
      return EntryFrom<Updated>(message.updated());
    case v1::Event::kMatched: {
      const v1::Match& match = message.matched();
      Matched matched{.match_id = match.id(), .utility = match.utility()};
      ASSIGN_OR_RETURN(matched.buyer, VisitFrom(match.buyer()));
      ASSIGN_OR_RETURN(matched.seller, VisitFrom(match.seller()));
      ASSIGN_OR_RETURN(matched.cause, FromProto(match.cause()));
      ASSIGN_OR_RETURN(matched.start_time,
                       Seconds("start_time",
                               match.has_start_time() ? match.start_time() : message.event_time()));
      if (match.has_offer()) {
        ASSIGN_OR_RETURN(matched.offer, OfferFrom(match.offer()));
      }
      if (match.arm() != v1::ARM_UNSPECIFIED)
        matched.arm = match.arm() == v1::ARM_TRIAL ? Arm::kTrial : Arm::kControl;
      return matched;
    }
    case v1::Event::kWithdrawn:
      return OfParty<Withdrawn>(message.withdrawn());
    case v1::Event::kExpired:
      return OfParty<Expired>(message.expired());
    case v1::Event::kDeclined: {
      const v1::Event::Decline& decline = message.declined();
      Declined declined{.match_id = decline.match_id(),
                        .returned = {decline.buyer_returned(), decline.seller_returned()},
                        .timed_out = decline.timed_out(),
                        .timeouts = {decline.buyer_timeouts(), decline.seller_timeouts()}};
      ASSIGN_OR_RETURN(declined.buyer, VisitFrom(decline.buyer()));
      ASSIGN_OR_RETURN(declined.seller, VisitFrom(decline.seller()));
      ASSIGN_OR_RETURN(declined.reached_max_timeouts,
                       FromProto("reached_max_timeouts", decline.reached_max_timeouts()));
      if (decline.has_retry_time()) {
        ASSIGN_OR_RETURN(declined.retry_time, Seconds("retry_time", decline.retry_time()));
      }
      ASSIGN_OR_RETURN(declined.ttl, SecondsIf(decline.has_ttl(), "ttl", decline.ttl()));
      return declined;
    }
    case v1::Event::kAccepted: {
      ASSIGN_OR_RETURN(VisitPtr visit, VisitFrom(message.accepted().party()));
      return Accepted{message.accepted().match_id(), std::move(visit),
                      message.accepted().confirmed()};
    }
    case v1::Event::kWithdrawnLate: {
      ASSIGN_OR_RETURN(VisitPtr visit, VisitFrom(message.withdrawn_late().party()));
      return WithdrawnLate{message.withdrawn_late().match_id(), std::move(visit)};
    }
    case v1::Event::kRested:
      return OfParty<Rested>(message.rested());
    case v1::Event::kActivated:
      return OfParty<Activated>(message.activated());
    case v1::Event::kReconfigured: {
      ASSIGN_OR_RETURN(MarketConfig config, FromProto(message.reconfigured()));
      return Reconfigured{std::make_shared<const MarketConfig>(std::move(config))};
    }
    case v1::Event::kRetuned:
      return Retuned{};
    case v1::Event::kDeferred: {
      ASSIGN_OR_RETURN(const double until, Seconds("until", message.deferred().until()));
      return Deferred{message.deferred().steps(), until, message.deferred().rematching()};
    }
    default:
      return absl::UnimplementedError(
          absl::StrCat("event ", message.sequence(), " is of an unknown kind"));
  }
}

}  // namespace

absl::StatusOr<Event> FromProto(const v1::Event& message) {
  Event event{.sequence = message.sequence()};
  ASSIGN_OR_RETURN(event.time, Seconds("event_time", message.event_time()));
  ASSIGN_OR_RETURN(event.what, HappeningFrom(message));
  return event;
}

absl::StatusOr<MatchCause> FromProto(v1::MatchCause cause) {
  for (MatchCause known : {MatchCause::kArrival, MatchCause::kBatch, MatchCause::kApproximateBatch,
                           MatchCause::kLastCall, MatchCause::kLowerPrice, MatchCause::kMaxWait,
                           MatchCause::kDispatcher, MatchCause::kRetry, MatchCause::kRematch,
                           MatchCause::kRecheck, MatchCause::kSwitch}) {
    if (ToProto(known) == cause) return known;
  }
  return Invalid("match cause ", static_cast<int>(cause), " is unknown");
}

v1::MatchCause ToProto(MatchCause cause) {
  switch (cause) {
    case MatchCause::kArrival:
      return v1::MATCH_CAUSE_ARRIVAL;
    case MatchCause::kBatch:
      return v1::MATCH_CAUSE_BATCH;
    case MatchCause::kApproximateBatch:
      return v1::MATCH_CAUSE_APPROXIMATE_BATCH;
    case MatchCause::kLastCall:
      return v1::MATCH_CAUSE_LAST_CALL;
    case MatchCause::kLowerPrice:
      return v1::MATCH_CAUSE_LOWER_PRICE;
    case MatchCause::kMaxWait:
      return v1::MATCH_CAUSE_MAX_WAIT;
    case MatchCause::kDispatcher:
      return v1::MATCH_CAUSE_DISPATCHER;
    case MatchCause::kRetry:
      return v1::MATCH_CAUSE_RETRY;
    case MatchCause::kRematch:
      return v1::MATCH_CAUSE_REMATCH;
    case MatchCause::kRecheck:
      return v1::MATCH_CAUSE_RECHECK;
    case MatchCause::kSwitch:
      return v1::MATCH_CAUSE_SWITCH;
  }
  return v1::MATCH_CAUSE_UNSPECIFIED;
}

void ToProto(const Visit& visit, v1::Party* message) {
  message->set_agent_id(visit.agent.id);
  message->set_side(ToProto(visit.agent.side));
  message->set_token(visit.token);
  SetSeconds(visit.arrival_time, message->mutable_arrival_time());
  if (!visit.agent.metadata.empty()) message->set_metadata(visit.agent.metadata);
  if (visit.active_time) SetSeconds(*visit.active_time, message->mutable_active_time());
}

void ToProto(const Matched& matched, double time, v1::Match* message) {
  message->set_id(matched.match_id);
  message->set_buyer_id(matched.buyer->agent.id);
  message->set_seller_id(matched.seller->agent.id);
  message->set_utility(matched.utility);
  SetSeconds(time, message->mutable_match_time());
  SetSeconds(matched.start_time, message->mutable_start_time());
  message->set_cause(ToProto(matched.cause));
  ToProto(*matched.buyer, message->mutable_buyer());
  ToProto(*matched.seller, message->mutable_seller());
  if (matched.arm) message->set_arm(matched.arm == Arm::kTrial ? v1::ARM_TRIAL : v1::ARM_CONTROL);
  if (!matched.offer) return;
  v1::Offer* offer = message->mutable_offer();
  SetSeconds(matched.offer->deadline, offer->mutable_deadline());
  ToProto(matched.offer->awaited, offer->mutable_awaited());
  if (matched.offer->retry_after)
    SetSeconds(*matched.offer->retry_after, offer->mutable_retry_after());
}

void ToProto(const Event& event, v1::Event* message) {
  message->set_sequence(event.sequence);
  SetSeconds(event.time, message->mutable_event_time());
  const auto set_entry = [](const auto& entry, v1::Event::Entry* out) {
    ToProto(*entry.visit, out->mutable_visit());
    ToProto(entry.scores, out->mutable_scores());
  };
  std::visit(
      Overloaded{
          [&](const Arrived& arrived) { set_entry(arrived, message->mutable_arrived()); },
          [&](const Updated& updated) {
            set_entry(updated, message->mutable_updated());
            message->mutable_updated()->set_scores_cleared(updated.scores_cleared);
          },
          [&](const Matched& matched) { ToProto(matched, event.time, message->mutable_matched()); },
          [&](const Withdrawn& withdrawn) {
            ToProto(*withdrawn.visit, message->mutable_withdrawn());
          },
          [&](const Expired& expired) { ToProto(*expired.visit, message->mutable_expired()); },
          [&](const Declined& declined) {
            v1::Event::Decline* out = message->mutable_declined();
            out->set_match_id(declined.match_id);
            ToProto(*declined.buyer, out->mutable_buyer());
            ToProto(*declined.seller, out->mutable_seller());
            out->set_buyer_returned(declined.returned.buyer);
            out->set_seller_returned(declined.returned.seller);
            if (declined.retry_time != kNever)
              SetSeconds(declined.retry_time, out->mutable_retry_time());
            if (declined.ttl) SetSeconds(*declined.ttl, out->mutable_ttl());
            out->set_timed_out(declined.timed_out);
            out->set_buyer_timeouts(declined.timeouts.buyer);
            out->set_seller_timeouts(declined.timeouts.seller);
            ToProto(declined.reached_max_timeouts, out->mutable_reached_max_timeouts());
          },
          [&](const Accepted& accepted) {
            message->mutable_accepted()->set_match_id(accepted.match_id);
            ToProto(*accepted.visit, message->mutable_accepted()->mutable_party());
            message->mutable_accepted()->set_confirmed(accepted.confirmed);
          },
          [&](const WithdrawnLate& late) {
            message->mutable_withdrawn_late()->set_match_id(late.match_id);
            ToProto(*late.visit, message->mutable_withdrawn_late()->mutable_party());
          },
          [&](const Rested& rested) { ToProto(*rested.visit, message->mutable_rested()); },
          [&](const Activated& activated) {
            ToProto(*activated.visit, message->mutable_activated());
          },
          [&](const Retuned&) { message->mutable_retuned(); },
          [&](const Deferred& deferred) {
            message->mutable_deferred()->set_steps(deferred.steps);
            SetSeconds(deferred.until, message->mutable_deferred()->mutable_until());
            message->mutable_deferred()->set_rematching(deferred.rematching);
          },
          [&](const Reconfigured& change) {
            *message->mutable_reconfigured() = ToProto(*change.config);
          }},
      event.what);
}

}  // namespace matcher
