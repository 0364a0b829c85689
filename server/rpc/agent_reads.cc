#include <algorithm>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "absl/strings/numbers.h"
#include "matcher/base/checks.h"
#include "matcher/host.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

v1::WaitReason ReasonOf(WaitReason reason) {
  switch (reason) {
    case WaitReason::kNobodyWaits:
      return v1::WAIT_REASON_NOBODY_WAITS;
    case WaitReason::kNoneCompatible:
      return v1::WAIT_REASON_NONE_COMPATIBLE;
    case WaitReason::kBelowMinUtility:
      return v1::WAIT_REASON_BELOW_MIN_UTILITY;
    case WaitReason::kBelowThreshold:
      return v1::WAIT_REASON_BELOW_THRESHOLD;
    case WaitReason::kPoolTooSmall:
      return v1::WAIT_REASON_POOL_TOO_SMALL;
    case WaitReason::kNextBatch:
      return v1::WAIT_REASON_NEXT_BATCH;
    case WaitReason::kPaused:
      return v1::WAIT_REASON_PAUSED;
    case WaitReason::kAwaitsRematch:
      return v1::WAIT_REASON_AWAITS_REMATCH;
    case WaitReason::kScheduled:
      return v1::WAIT_REASON_SCHEDULED;
    case WaitReason::kPlanned:
      return v1::WAIT_REASON_PLANNED;
  }
  return v1::WAIT_REASON_UNSPECIFIED;
}

void SetExplanation(const Explanation& explanation, v1::ExplainAgentResponse& response) {
  response.set_reason(ReasonOf(explanation.reason));
  if (explanation.best) ToProto(*explanation.best, response.mutable_best());
  response.set_shortfall(explanation.shortfall);
  response.set_other_side(explanation.other_side);
  v1::RuledOut& counts = *response.mutable_ruled_out();
  counts.set_by_class(explanation.ruled_out.by_class);
  counts.set_by_distance(explanation.ruled_out.by_distance);
  counts.set_by_tags(explanation.ruled_out.by_tags);
  counts.set_by_ranges(explanation.ruled_out.by_ranges);
  counts.set_by_exclusion(explanation.ruled_out.by_exclusion);
  counts.set_unscored(explanation.ruled_out.unscored);
  counts.set_by_allow(explanation.ruled_out.by_allow);
  counts.set_by_start_time(explanation.ruled_out.by_start_time);
  response.set_place_in_line(explanation.place_in_line);
  if (explanation.next_look_time != kNever)
    SetSeconds(explanation.next_look_time, response.mutable_next_look_time());
}

// Whether nothing holds the agent back but the want of a mate.
bool AwaitsOnlyAMate(WaitReason reason, const Policy& policy) {
  return (reason == WaitReason::kNobodyWaits || reason == WaitReason::kNoneCompatible) &&
         !std::holds_alternative<Batch>(policy) && !std::holds_alternative<BatchRandom>(policy) &&
         !std::holds_alternative<Plan>(policy);
}

// An offer may outlast the request window, and its parties may have changed since.
std::optional<v1::GetAgentResponse> FindParty(const Market& market, VisitRef visit) {
  const std::optional<Matched> offer = market.FindOffer(visit.id);
  if (!offer) return std::nullopt;
  const Visit& party = offer->buyer->agent.id == visit.id ? *offer->buyer : *offer->seller;
  if (visit.token != 0 && visit.token != party.token) return std::nullopt;
  const double time = host::OfferTime(market, offer->match_id);
  v1::GetAgentResponse response;
  response.set_state(v1::AGENT_STATE_MATCHED);
  ToProto(party, response.mutable_party());
  ToProto(party, response.mutable_visit());
  ToProto(*offer, time, response.mutable_match());
  SetSeconds(time, response.mutable_departure_time());
  return response;
}

}  // namespace

absl::StatusOr<v1::GetAgentResponse> FindDeparture(const JournaledMarket& market, VisitRef visit) {
  std::optional<v1::GetAgentResponse> departure = FindParty(market.market(), visit);
  if (!departure) departure = market.FindDeparture(visit);
  if (departure) return *std::move(departure);
  return absl::NotFoundError(
      absl::StrCat("agent_id ", Quote({visit.id.data(), visit.id.size()}),
                   visit.token == 0 ? "" : absl::StrCat(" with token ", visit.token),
                   " is not waiting, and has not left within the request_window"));
}

absl::Status Call(Markets& markets, const v1::ExplainAgentRequest& request,
                  v1::ExplainAgentResponse& response) {
  WaitQuestion question;
  RETURN_IF_ERROR(
      ReadIn(markets, request.market(), [&](const JournaledMarket& journaled) -> absl::Status {
        const Market& market = journaled.market();
        const double now = journaled.now();
        ASSIGN_OR_RETURN(const Explanation explanation,
                         host::Explain(market, {request.agent_id(), request.token()}, now));
        SetExplanation(explanation, response);
        const VisitPtr visit = market.FindWaiting(request.agent_id());
        const double waited = now - StartOfWait(*visit);
        SetSeconds(std::max(0.0, waited), response.mutable_waited());
        if (explanation.reason == WaitReason::kPaused || waited < 0) return absl::OkStatus();
        const bool in_line = AwaitsOnlyAMate(explanation.reason, host::DecidingPolicy(market));
        question =
            journaled.recent_waits().Ask(*visit, in_line ? explanation.place_in_line : 0, now);
        return absl::OkStatus();
      }));
  if (const std::optional<double> wait = EstimateWait(question))
    SetSeconds(*wait, response.mutable_estimated_wait());
  return absl::OkStatus();
}

absl::Status Call(Markets& markets, const v1::GetAgentRequest& request,
                  v1::GetAgentResponse& response) {
  RETURN_IF_ERROR(CheckId("agent_id", request.agent_id()));
  return ReadIn(markets, request.market(), [&](const JournaledMarket& market) -> absl::Status {
    const VisitPtr visit = market.market().FindWaiting(request.agent_id());
    if (visit != nullptr && (request.token() == 0 || request.token() == visit->token)) {
      response.set_state(StartOfWait(*visit) > market.now() ? v1::AGENT_STATE_SCHEDULED
                                                            : v1::AGENT_STATE_WAITING);
      ToProto(*visit, response.mutable_party());
      ToProto(*visit, response.mutable_visit());
      response.set_price(market.market().PriceOf(request.agent_id()));
    } else {
      ASSIGN_OR_RETURN(response, FindDeparture(market, {request.agent_id(), request.token()}));
    }
    return absl::OkStatus();
  });
}

absl::Status Call(Markets& markets, const v1::ListAgentsRequest& request,
                  v1::ListAgentsResponse& response) {
  uint64_t after_token = 0;
  if (!request.page_token().empty() && !absl::SimpleAtoi(request.page_token(), &after_token)) {
    return Invalid("page_token ", Quote(request.page_token()), " is not one that ListAgents gave");
  }
  const int size = PageSize(request.page_size());
  std::vector<VisitPtr> visits;
  RETURN_IF_ERROR(ReadIn(markets, request.market(), [&](const JournaledMarket& market) {
    visits = market.market().ListWaiting(after_token, size + 1);
    return absl::OkStatus();
  }));
  size_t bytes = 0;
  for (const VisitPtr& visit : visits) {
    if (response.visits_size() == size || bytes >= kPageBytes) {
      response.set_next_page_token(absl::StrCat(response.visits().rbegin()->token()));
      break;
    }
    v1::Visit* message = response.add_visits();
    ToProto(*visit, message);
    bytes += message->ByteSizeLong();
  }
  return absl::OkStatus();
}

absl::Status Call(Markets& markets, const v1::FindCandidatesRequest& request,
                  v1::FindCandidatesResponse& response) {
  ASSIGN_OR_RETURN(const Agent agent, AgentOf(request));
  std::vector<Candidate> candidates;
  RETURN_IF_ERROR(
      ReadIn(markets, request.market(), [&](const JournaledMarket& market) -> absl::Status {
        ASSIGN_OR_RETURN(candidates,
                         host::FindCandidates(market.market(), agent, request.k(), market.now()));
        return absl::OkStatus();
      }));
  for (const Candidate& candidate : candidates) ToProto(candidate, response.add_candidates());
  return absl::OkStatus();
}

}  // namespace matcher::server
