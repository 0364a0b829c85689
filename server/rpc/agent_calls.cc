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

// What a write takes from its call, which may have many.
struct Setting {
  absl::StatusOr<double> time;
  size_t ignored_bytes = kPageBytes;  // How much of its ignored scores the answer may list.
};

// Null if the command gave no such event.
template <typename Entry, typename Response>
const Entry* AnswerEntry(const JournaledMarket& market, const Setting& setting,
                         Response& response) {
  const auto* entry = ReadOutcome<Entry>(market.events(), [&] { return response.mutable_match(); });
  if (entry == nullptr) return nullptr;
  response.set_token(entry->visit->token);
  size_t bytes = 0;
  for (const std::string& id : entry->ignored_scores) {
    if ((bytes += id.size()) > setting.ignored_bytes) break;
    response.add_ignored_scores(id);
  }
  response.set_more_ignored_scores(entry->ignored_scores.size() - response.ignored_scores_size());
  return entry;
}

template <typename Request, typename Response>
absl::Status Arrive(JournaledMarket& market, const Request& request, const Setting& setting,
                    Response& response) {
  ASSIGN_OR_RETURN(Agent agent, AgentOf(request));
  ASSIGN_OR_RETURN(const double time, setting.time);
  ASSIGN_OR_RETURN(const std::optional<double> observed_time, ObservedTime(request));
  RETURN_IF_ERROR(market.Arrive(std::move(agent), observed_time, time));
  AnswerEntry<Arrived>(market, setting, response);
  return absl::OkStatus();
}

template <typename Response>
absl::Status Withdraw(JournaledMarket& market, const v1::WithdrawRequest& request,
                      const Setting& setting, Response& response) {
  ASSIGN_OR_RETURN(const double time, setting.time);
  const VisitRef visit{request.agent_id(), request.token()};
  response.set_state(v1::AGENT_STATE_WITHDRAWN);
  if (absl::Status status = market.Withdraw(visit, time); !absl::IsNotFound(status)) return status;
  ASSIGN_OR_RETURN(const v1::GetAgentResponse departure, FindDeparture(market, visit));
  response.set_state(departure.state());
  if (departure.has_match()) *response.mutable_match() = departure.match();
  return absl::OkStatus();
}

template <typename Request, typename Response>
absl::Status Update(JournaledMarket& market, const Request& request, const Setting& setting,
                    Response& response) {
  const v1::Agent& agent = request.agent();
  RETURN_IF_ERROR(CheckId("agent.id", agent.id()));
  ASSIGN_OR_RETURN(AgentUpdate update, FromProto(agent, request.update_mask()));
  ASSIGN_OR_RETURN(const std::optional<double> observed_time, ObservedTime(request));
  update.observed_time = observed_time;
  ASSIGN_OR_RETURN(const double time, setting.time);
  if (agent.side() != v1::SIDE_UNSPECIFIED) {
    const std::optional<host::Presence> known = host::FindPresent(market.market(), agent.id());
    if (known && (request.token() == 0 || request.token() == known->token) &&
        agent.side() != ToProto(known->side))
      return Invalid("agent.side cannot change");
  }
  RETURN_IF_ERROR(market.Update({agent.id(), request.token()}, std::move(update), time));
  const auto* updated = AnswerEntry<Updated>(market, setting, response);
  response.set_ignored(updated == nullptr ||
                       (observed_time && updated->visit->observed_time != observed_time));
  if (updated == nullptr) response.set_token(host::FindPresent(market.market(), agent.id())->token);
  return absl::OkStatus();
}

template <typename Request, typename Response>
absl::Status Decide(JournaledMarket& market, const Request& request, const Setting& setting,
                    Response& response) {
  if constexpr (requires { request.update_mask(); }) {
    return Update(market, request, setting, response);
  } else if constexpr (requires { request.agent(); }) {
    return Arrive(market, request, setting, response);
  } else {
    return Withdraw(market, request, setting, response);
  }
}

template <typename Request, typename Response>
absl::Status DecideAlone(JournaledMarket& market, const Request& request, Response& response) {
  return Decide(market, request, {TimeOf(market, request)}, response);
}

absl::Status DecideOneOfMany(JournaledMarket& market, const v1::WriteManyRequest& call,
                             const v1::WriteManyRequest::Write& write,
                             v1::WriteManyResponse::Result& result) {
  const auto decide = [&](const auto& request) {
    if (!request.market().empty() && request.market() != MarketName(call.market()))
      return Invalid("a write cannot name another market than its call");
    if (!request.request_id().empty())
      return Invalid("a write takes no request_id; the call's covers it");
    return Decide(market, request,
                  {request.has_event_time() ? TimeOf(market, request) : TimeOf(market, call),
                   kPageBytes / call.writes_size()},
                  result);
  };
  if (write.has_arrive()) return decide(write.arrive());
  if (write.has_update()) return decide(write.update());
  if (write.has_withdraw()) return decide(write.withdraw());
  return Invalid("a write must be one of arrive, update and withdraw");
}

std::string_view AgentIdOf(const v1::WriteManyRequest::Write& write) {
  return write.has_arrive()   ? write.arrive().agent().id()
         : write.has_update() ? write.update().agent().id()
                              : write.withdraw().agent_id();
}

// No other call may come between two writes. So the whole call is turned back if its first write
// must wait for due work, and a later one does that work without a pause.
absl::Status DecideMany(HostedMarket::Turn& turn, const v1::WriteManyRequest& call,
                        v1::WriteManyResponse& response) {
  JournaledMarket& market = turn.market();
  response.Clear();
  response.mutable_results()->Reserve(call.writes_size());
  bool begun = false;
  for (int next = 0, prefetched = 0; next < call.writes_size(); ++next) {
    if (next == prefetched) {
      prefetched += static_cast<int>(market.Prefetch(call.writes_size() - next, [&](size_t i) {
        return AgentIdOf(call.writes(next + static_cast<int>(i)));
      }));
    }
    v1::WriteManyResponse::Result& result = *response.add_results();
    absl::Status status;
    while (host::IsBehind(status = DecideOneOfMany(market, call, call.writes(next), result))) {
      if (turn.Overtake()) continue;
      if (!begun) return status;
      market.WorkWithoutPause();
    }
    begun |= status.ok();
    SetItemStatus(status, result);
    turn.NextCommand();
  }
  return absl::OkStatus();
}

template <typename Request, typename Response>
HostedMarket::Decision Defer(HostedMarket& hosted, WriteKind kind, const Request& request,
                             Response& response) {
  HostedMarket::Turn turn(hosted);
  return turn.Defer(DecideOnce(turn, kind, request, response, DecideAlone));
}

}  // namespace

absl::Status Call(Markets& markets, const v1::ArriveRequest& request,
                  v1::ArriveResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kArrive, request, response, DecideAlone);
}

absl::Status Call(Markets& markets, const v1::WithdrawRequest& request,
                  v1::WithdrawResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kWithdraw, request, response, DecideAlone);
}

absl::Status Call(Markets& markets, const v1::UpdateAgentRequest& request,
                  v1::UpdateAgentResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kUpdateAgent, request, response,
                 DecideAlone);
}

absl::Status Call(Markets& markets, const v1::WriteManyRequest& request,
                  v1::WriteManyResponse& response) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(request.market()));
  JournaledMarket::Write call{WriteKind::kWriteMany, request.request_id(), request, response};
  // This takes long enough to be worth doing before the turn.
  if (!request.request_id().empty()) call.fingerprint = Fingerprint(call.kind, request);
  HostedMarket::Turn turn(*hosted);
  return turn.Commit(turn.Decide([&] {
    if (std::optional<absl::Status> answer = turn.market().BeginWrite(call))
      return *std::move(answer);
    return turn.market().FinishWrite(call, DecideMany(turn, request, response));
  }));
}

HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::ArriveStreamRequest& request,
                                  v1::ArriveStreamResponse& response) {
  return Defer(hosted, WriteKind::kArrive, request, response);
}

HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::UpdateAgentStreamRequest& request,
                                  v1::UpdateAgentStreamResponse& response) {
  return Defer(hosted, WriteKind::kUpdateAgent, request, response);
}

}  // namespace matcher::server
