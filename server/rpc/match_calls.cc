#include <optional>
#include <variant>

#include "matcher/host.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

absl::Status DecideDecline(JournaledMarket& market, const v1::DeclineMatchRequest& request,
                           v1::DeclineMatchResponse& response) {
  DeclineTerms terms;
  ASSIGN_OR_RETURN(terms.retry_after,
                   SecondsIf(request.has_retry_after(), "retry_after", request.retry_after()));
  ASSIGN_OR_RETURN(terms.ttl, SecondsIf(request.has_ttl(), "ttl", request.ttl()));
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(market.Decline(request.match_id(),
                                 {request.return_buyer(), request.return_seller()}, terms, time));
  const auto* declined =
      ReadOutcome<Declined>(market.events(), [&] { return response.add_matches(); });
  response.set_buyer_returned(declined->returned.buyer);
  response.set_seller_returned(declined->returned.seller);
  return absl::OkStatus();
}

absl::Status DecideAcceptance(JournaledMarket& market, const v1::AcceptMatchRequest& request,
                              v1::AcceptMatchResponse& response) {
  ASSIGN_OR_RETURN(const Side side, FromProto("side", request.side()));
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(market.Accept(request.match_id(), side, time));
  response.set_confirmed(!host::IsOpenOffer(market.market(), request.match_id(), time));
  return absl::OkStatus();
}

absl::Status DecidePairing(JournaledMarket& market, const v1::MatchAgentsRequest& request,
                           v1::MatchAgentsResponse& response) {
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(market.Match(
      {{request.buyer_id(), request.buyer_token()}, {request.seller_id(), request.seller_token()}},
      request.has_utility() ? std::optional(request.utility()) : std::nullopt, time));
  const Event& event = market.events().back();
  ToProto(std::get<Matched>(event.what), event.time, response.mutable_match());
  return absl::OkStatus();
}

}  // namespace

absl::Status Call(Markets& markets, const v1::DeclineMatchRequest& request,
                  v1::DeclineMatchResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kDeclineMatch, request, response,
                 DecideDecline);
}

absl::Status Call(Markets& markets, const v1::AcceptMatchRequest& request,
                  v1::AcceptMatchResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kAcceptMatch, request, response,
                 DecideAcceptance);
}

absl::Status Call(Markets& markets, const v1::MatchAgentsRequest& request,
                  v1::MatchAgentsResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kMatchAgents, request, response,
                 DecidePairing);
}

}  // namespace matcher::server
