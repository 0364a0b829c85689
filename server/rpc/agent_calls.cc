#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "absl/strings/numbers.h"
#include "matcher/base/checks.h"
#include "proto/convert/agents.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

using Events = std::vector<Event>;

// A command's own event follows whatever was due, and precedes the matches that it made.
template <typename Own, typename OnOwn, typename OnMatch>
void ReadOutcome(const Events& events, OnOwn on_own, OnMatch on_match) {
  bool after_own = false;
  for (const Event& event : events) {
    if (const Own* own = std::get_if<Own>(&event.what)) {
      on_own(*own);
      after_own = true;
    } else if (const Matched* matched = std::get_if<Matched>(&event.what);
               matched != nullptr && after_own) {
      ToProto(*matched, event.time, on_match());
    }
  }
}

template <typename Entry, typename Response>
void AnswerEntry(const Events& events, Response& response) {
  const auto on_entry = [&](const Entry& entry) {
    response.set_token(entry.visit->token);
    response.mutable_ignored_scores()->Add(entry.ignored_scores.begin(),
                                           entry.ignored_scores.end());
  };
  ReadOutcome<Entry>(events, on_entry, [&] { return response.mutable_match(); });
}

template <typename Request>
absl::StatusOr<Agent> AgentOf(const Request& request) {
  if (!request.has_agent()) return Invalid("agent is missing");
  return FromProto(request.agent());
}

template <typename Request, typename Response>
absl::Status DecideNewArrival(JournaledMarket& market, const Request& request, Response& response) {
  ASSIGN_OR_RETURN(Agent agent, AgentOf(request));
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(market.Arrive(std::move(agent), time));
  AnswerEntry<Arrived>(market.events(), response);
  return absl::OkStatus();
}

// The unary and the streamed messages number their fields alike, so they share fingerprints and
// remembered answers.
template <typename Request, typename Response>
absl::Status DecideArrivalOnce(JournaledMarket& market, const Request& request,
                               Response& response) {
  JournaledMarket::Write write{WriteKind::kArrive, request.request_id(), request, response};
  if (std::optional<absl::Status> answer = market.BeginWrite(write)) return *std::move(answer);
  return market.FinishWrite(write, DecideNewArrival(market, request, response));
}

absl::StatusOr<v1::GetAgentResponse> FindDeparture(const JournaledMarket& market, VisitRef visit) {
  if (std::optional<v1::GetAgentResponse> departure = market.FindDeparture(visit))
    return *std::move(departure);
  return absl::NotFoundError(
      absl::StrCat("agent_id ", Quote({visit.id.data(), visit.id.size()}),
                   visit.token == 0 ? "" : absl::StrCat(" with token ", visit.token),
                   " is not waiting, and has not left within the request_window"));
}

absl::Status DecideWithdrawal(JournaledMarket& market, const v1::WithdrawRequest& request,
                              v1::WithdrawResponse& response) {
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  const VisitRef visit{request.agent_id(), request.token()};
  response.set_state(v1::AGENT_STATE_WITHDRAWN);
  if (absl::Status status = market.Withdraw(visit, time); !absl::IsNotFound(status)) return status;
  ASSIGN_OR_RETURN(const v1::GetAgentResponse departure, FindDeparture(market, visit));
  response.set_state(departure.state());
  if (departure.has_match()) *response.mutable_match() = departure.match();
  return absl::OkStatus();
}

absl::Status DecideUpdate(JournaledMarket& market, const v1::UpdateAgentRequest& request,
                          v1::UpdateAgentResponse& response) {
  const v1::Agent& agent = request.agent();
  RETURN_IF_ERROR(CheckId("agent.id", agent.id()));
  ASSIGN_OR_RETURN(AgentUpdate update, FromProto(request));
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  if (const VisitPtr waiting = market.market().FindWaiting(agent.id());
      waiting != nullptr && agent.side() != v1::SIDE_UNSPECIFIED &&
      (request.token() == 0 || request.token() == waiting->token) &&
      agent.side() != ToProto(waiting->agent.side)) {
    return Invalid("agent.side cannot change");
  }
  RETURN_IF_ERROR(market.Update({agent.id(), request.token()}, std::move(update), time));
  AnswerEntry<Updated>(market.events(), response);
  return absl::OkStatus();
}

absl::Status DecideDecline(JournaledMarket& market, const v1::DeclineMatchRequest& request,
                           v1::DeclineMatchResponse& response) {
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(
      market.Decline(request.match_id(), {request.return_buyer(), request.return_seller()}, time));
  const auto on_decline = [&](const Declined& declined) {
    response.set_buyer_returned(declined.returned.buyer);
    response.set_seller_returned(declined.returned.seller);
  };
  ReadOutcome<Declined>(market.events(), on_decline, [&] { return response.add_matches(); });
  return absl::OkStatus();
}

}  // namespace

absl::Status Call(Markets& markets, const v1::ArriveRequest& request,
                  v1::ArriveResponse& response) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(request.market()));
  HostedMarket::Turn turn(*hosted);
  RETURN_IF_ERROR(turn.status());
  return turn.Commit(DecideArrivalOnce(turn.market(), request, response));
}

HostedMarket::Decision DecideArrival(HostedMarket& hosted, const v1::ArriveStreamRequest& request,
                                     v1::ArriveStreamResponse& response) {
  HostedMarket::Turn turn(hosted);
  if (!turn.status().ok()) return {turn.status()};
  return turn.Defer(DecideArrivalOnce(turn.market(), request, response));
}

absl::Status Call(Markets& markets, const v1::WithdrawRequest& request,
                  v1::WithdrawResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kWithdraw, request, response,
                 DecideWithdrawal);
}

absl::Status Call(Markets& markets, const v1::UpdateAgentRequest& request,
                  v1::UpdateAgentResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kUpdateAgent, request, response,
                 DecideUpdate);
}

absl::Status Call(Markets& markets, const v1::GetAgentRequest& request,
                  v1::GetAgentResponse& response) {
  RETURN_IF_ERROR(CheckId("agent_id", request.agent_id()));
  return ReadIn(markets, request.market(), [&](const JournaledMarket& market) -> absl::Status {
    const VisitPtr visit = market.market().FindWaiting(request.agent_id());
    if (visit != nullptr && (request.token() == 0 || request.token() == visit->token)) {
      response.set_state(v1::AGENT_STATE_WAITING);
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
        ASSIGN_OR_RETURN(candidates, market.market().FindCandidates(agent, request.k()));
        return absl::OkStatus();
      }));
  for (const Candidate& candidate : candidates) {
    v1::Candidate* message = response.add_candidates();
    message->set_agent_id(candidate.visit->agent.id);
    message->set_utility(candidate.utility);
    message->set_token(candidate.visit->token);
    message->set_price(candidate.price);
  }
  return absl::OkStatus();
}

absl::Status Call(Markets& markets, const v1::DeclineMatchRequest& request,
                  v1::DeclineMatchResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kDeclineMatch, request, response,
                 DecideDecline);
}

}  // namespace matcher::server
