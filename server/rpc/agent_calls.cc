#include <cstddef>
#include <string>
#include <utility>

#include "matcher/base/checks.h"
#include "matcher/host.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

template <typename Request>
absl::StatusOr<std::optional<double>> ObservedTime(const Request& request) {
  return SecondsIf(request.has_observed_time(), "observed_time", request.observed_time());
}

// Null if the command gave no such event.
template <typename Entry, typename Response>
const Entry* AnswerEntry(const JournaledMarket& market, Response& response) {
  const auto* entry = ReadOutcome<Entry>(market.events(), [&] { return response.mutable_match(); });
  if (entry == nullptr) return nullptr;
  response.set_token(entry->visit->token);
  size_t bytes = 0;
  for (const std::string& id : entry->ignored_scores) {
    if ((bytes += id.size()) > kPageBytes) break;
    response.add_ignored_scores(id);
  }
  response.set_more_ignored_scores(entry->ignored_scores.size() - response.ignored_scores_size());
  return entry;
}

template <typename Request, typename Response>
absl::Status DecideArrival(JournaledMarket& market, const Request& request, Response& response) {
  ASSIGN_OR_RETURN(Agent agent, AgentOf(request));
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  ASSIGN_OR_RETURN(const std::optional<double> observed_time, ObservedTime(request));
  RETURN_IF_ERROR(market.Arrive(std::move(agent), observed_time, time));
  AnswerEntry<Arrived>(market, response);
  return absl::OkStatus();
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

template <typename Request, typename Response>
absl::Status DecideUpdate(JournaledMarket& market, const Request& request, Response& response) {
  const v1::Agent& agent = request.agent();
  RETURN_IF_ERROR(CheckId("agent.id", agent.id()));
  ASSIGN_OR_RETURN(AgentUpdate update, FromProto(agent, request.update_mask()));
  ASSIGN_OR_RETURN(const std::optional<double> observed_time, ObservedTime(request));
  update.observed_time = observed_time;
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  if (agent.side() != v1::SIDE_UNSPECIFIED) {
    const std::optional<host::Presence> known = host::FindPresent(market.market(), agent.id());
    if (known && (request.token() == 0 || request.token() == known->token) &&
        agent.side() != ToProto(known->side))
      return Invalid("agent.side cannot change");
  }
  RETURN_IF_ERROR(market.Update({agent.id(), request.token()}, std::move(update), time));
  const auto* updated = AnswerEntry<Updated>(market, response);
  response.set_ignored(updated == nullptr ||
                       (observed_time && updated->visit->observed_time != observed_time));
  if (updated == nullptr) response.set_token(host::FindPresent(market.market(), agent.id())->token);
  return absl::OkStatus();
}

template <typename Request, typename Response>
HostedMarket::Decision Defer(HostedMarket& hosted, WriteKind kind, const Request& request,
                             Response& response,
                             absl::Status (*decide)(JournaledMarket&, const Request&, Response&)) {
  HostedMarket::Turn turn(hosted);
  if (!turn.status().ok()) return {turn.status()};
  return turn.Defer(DecideOnce(turn.market(), kind, request, response, decide));
}

}  // namespace

absl::Status Call(Markets& markets, const v1::ArriveRequest& request,
                  v1::ArriveResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kArrive, request, response, DecideArrival);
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

HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::ArriveStreamRequest& request,
                                  v1::ArriveStreamResponse& response) {
  return Defer(hosted, WriteKind::kArrive, request, response, DecideArrival);
}

HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::UpdateAgentStreamRequest& request,
                                  v1::UpdateAgentStreamResponse& response) {
  return Defer(hosted, WriteKind::kUpdateAgent, request, response, DecideUpdate);
}

}  // namespace matcher::server
