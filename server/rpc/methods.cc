#include "server/rpc/methods.h"

#include <algorithm>
#include <memory>
#include <tuple>
#include <type_traits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/cluster/node.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

template <typename Request>
const std::string& MarketOf(const Request& request) {
  if constexpr (requires { request.config(); }) {
    return request.config().name();
  } else {
    return request.market();
  }
}

}  // namespace

template <typename Request, typename Response>
Methods::Method& Methods::Add(const char* name, Role role, Kind kind) {
  CallMeter& meter = meters_[name];
  meter.on_refusal = [this, name](const absl::Status& refusal) { refusals_.Add(name, refusal); };
  return methods_.emplace_back(Method{kind, name, absl::StrCat("/matcher.v1.MatcherService/", name),
                                      role, meter, Request::default_instance(),
                                      Response::default_instance()});
}

template <typename Request, typename Response>
void Methods::AddUnary(const char* name, Role role) {
  const size_t place = methods_.size();
  Add<Request, Response>(name, role, Kind::kUnary).answer =
      [this, place](const Caller& caller, const Message& question, Message& answer) {
        const auto& request = static_cast<const Request&>(question);
        auto& response = static_cast<Response&>(answer);
        if constexpr (std::is_same_v<Request, v1::ListMarketsRequest>) {
          std::ignore = place;
          return List(caller, request, response);
        } else {
          std::optional<absl::Status> outcome =
              Forward(methods_[place], caller, MarketOf(request), request, response);
          return outcome ? *std::move(outcome) : RunHere(request, response);
        }
      };
}

template <typename Request, typename Response>
absl::Status Methods::RunHere(const Request& request, Response& response) {
  return Call(markets_, request, response);
}

Methods::Methods(Markets& markets, cluster::Node* node, ResumePoints& resume_points,
                 const Access& access, RefusalLog& refusals)
    : markets_(markets),
      node_(node),
      resume_points_(resume_points),
      access_(access),
      refusals_(refusals) {
  AddUnary<v1::CreateMarketRequest, v1::CreateMarketResponse>("CreateMarket", Role::kAdmin);
  AddUnary<v1::UpdateMarketRequest, v1::UpdateMarketResponse>("UpdateMarket", Role::kAdmin);
  AddUnary<v1::GetMarketRequest, v1::GetMarketResponse>("GetMarket", Role::kRead);
  AddUnary<v1::DeleteMarketRequest, v1::DeleteMarketResponse>("DeleteMarket", Role::kAdmin);
  AddUnary<v1::ListMarketsRequest, v1::ListMarketsResponse>("ListMarkets", Role::kRead);
  AddUnary<v1::ArriveRequest, v1::ArriveResponse>("Arrive", Role::kWrite);
  AddUnary<v1::WithdrawRequest, v1::WithdrawResponse>("Withdraw", Role::kWrite);
  AddUnary<v1::UpdateAgentRequest, v1::UpdateAgentResponse>("UpdateAgent", Role::kWrite);
  AddUnary<v1::WriteManyRequest, v1::WriteManyResponse>("WriteMany", Role::kWrite);
  AddUnary<v1::GetAgentRequest, v1::GetAgentResponse>("GetAgent", Role::kRead);
  AddUnary<v1::ExplainAgentRequest, v1::ExplainAgentResponse>("ExplainAgent", Role::kRead);
  AddUnary<v1::ListAgentsRequest, v1::ListAgentsResponse>("ListAgents", Role::kRead);
  AddUnary<v1::FindCandidatesRequest, v1::FindCandidatesResponse>("FindCandidates", Role::kRead);
  AddUnary<v1::DeclineMatchRequest, v1::DeclineMatchResponse>("DeclineMatch", Role::kWrite);
  AddUnary<v1::AcceptMatchRequest, v1::AcceptMatchResponse>("AcceptMatch", Role::kWrite);
  AddUnary<v1::MatchAgentsRequest, v1::MatchAgentsResponse>("MatchAgents", Role::kWrite);
  AddUnary<v1::AdvanceTimeRequest, v1::AdvanceTimeResponse>("AdvanceTime", Role::kWrite);
  AddUnary<v1::GetStatsRequest, v1::GetStatsResponse>("GetStats", Role::kRead);
  AddUnary<v1::GetTrialRequest, v1::GetTrialResponse>("GetTrial", Role::kRead);
  Add<v1::ArriveStreamRequest, v1::ArriveStreamResponse>("ArriveStream", Role::kWrite,
                                                         Kind::kItems);
  Add<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>("UpdateAgentStream",
                                                                   Role::kWrite, Kind::kItems);
  Add<v1::WatchEventsRequest, v1::WatchEventsResponse>("WatchEvents", Role::kRead, Kind::kWatch);
  Add<v1::ReadEventsRequest, v1::ReadEventsResponse>("ReadEvents", Role::kRead, Kind::kPoll);
}

const Methods::Method& Methods::operator[](absl::string_view name) const {
  return *std::ranges::find_if(methods_, [&](const Method& method) { return method.name == name; });
}

absl::Status Methods::Run(const Method& method, const Caller& caller, const Message& request,
                          Message& response) {
  const Stopwatch stopwatch;
  RETURN_IF_ERROR(method.answer(caller, request, response));
  method.meter.Record(absl::OkStatus(), stopwatch);
  return absl::OkStatus();
}

absl::StatusOr<std::string> Methods::Owner(const std::string& market, const Caller& caller) const {
  RETURN_IF_ERROR(access_.CheckMarket(caller, MarketName(market)));
  return node_ != nullptr ? node_->Route(market, caller.forwarded()) : std::string();
}

std::optional<absl::Status> Methods::Forward(const Method& unary, const Caller& caller,
                                             const std::string& market, const Message& request,
                                             Message& answer) const {
  ASSIGN_OR_RETURN(const std::string owner, Owner(market, caller));
  if (owner.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(const auto call, node_->peers().Begin(owner, caller, /*is_watch=*/false));
  return call->Run(unary.path, request, answer);
}

// Call this before computing the answer. If the market is replaced in between, a watch that uses
// the stale id is refused.
absl::StatusOr<uint64_t> Methods::MarketId(const std::string& market) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets_.Find(market));
  return hosted->durable_events()->market_id();
}

absl::Status Methods::RunHere(const v1::GetMarketRequest& request,
                              v1::GetMarketResponse& response) {
  ASSIGN_OR_RETURN(const uint64_t id, MarketId(request.market()));
  RETURN_IF_ERROR(Call(markets_, request, response));
  response.set_market_id(id);
  if (node_ != nullptr) response.set_owner(node_->address());
  resume_points_.NoteShown({MarketName(request.market()), id, response.first_sequence() - 1});
  resume_points_.NoteShown({MarketName(request.market()), id, response.last_sequence()});
  return absl::OkStatus();
}

absl::Status Methods::RunHere(const v1::GetStatsRequest& request, v1::GetStatsResponse& response) {
  ASSIGN_OR_RETURN(const uint64_t id, MarketId(request.market()));
  RETURN_IF_ERROR(Call(markets_, request, response));
  resume_points_.NoteShown({MarketName(request.market()), id, response.last_sequence()});
  return absl::OkStatus();
}

absl::Status Methods::List(const Caller& caller, const v1::ListMarketsRequest& request,
                           v1::ListMarketsResponse& response) {
  ASSIGN_OR_RETURN(const MarketScope scope, access_.MarketsOf(caller));
  if (node_ == nullptr) return ListMarkets(markets_, scope, request, response);
  // The journal lists every name, but only a name's owner knows whether its market still exists.
  RETURN_IF_ERROR(node_->Route("", /*forwarded=*/false).status());
  ASSIGN_OR_RETURN(const std::vector<std::string> names, markets_.journal().ListMarkets());
  size_t bytes = 0;
  for (const std::string& name : names) {
    if (name <= request.page_token() || !scope.Has(name)) continue;
    v1::GetMarketRequest question;
    question.set_market(name);
    v1::GetMarketResponse market;
    const absl::Status status = (*this)["GetMarket"].answer(caller, question, market);
    if (absl::IsNotFound(status)) continue;
    // A damaged market must not hide the others.
    if (!absl::IsDataLoss(status)) RETURN_IF_ERROR(status);
    if (EndsPage(request, bytes, response)) break;
    market.mutable_config()->set_name(name);
    bytes += (*response.add_markets() = market.config()).ByteSizeLong();
  }
  return absl::OkStatus();
}

}  // namespace matcher::server
