#include "server/rpc/router.h"

#include <vector>

#include "server/rpc/call_steps.h"

namespace matcher::server {

// Call this before computing the answer. If the market is replaced in between, a watch that uses
// the stale id is refused.
absl::StatusOr<uint64_t> Router::MarketId(const std::string& market) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets_.Find(market));
  return hosted->durable_events()->market_id();
}

absl::Status Router::RunHere(const v1::GetMarketRequest& request, v1::GetMarketResponse& response) {
  ASSIGN_OR_RETURN(const uint64_t id, MarketId(request.market()));
  RETURN_IF_ERROR(Call(markets_, request, response));
  response.set_market_id(id);
  if (node_ != nullptr) response.set_owner(node_->address());
  resume_points_.NoteShown({MarketName(request.market()), id, response.first_sequence() - 1});
  resume_points_.NoteShown({MarketName(request.market()), id, response.last_sequence()});
  return absl::OkStatus();
}

absl::Status Router::RunHere(const v1::GetStatsRequest& request, v1::GetStatsResponse& response) {
  ASSIGN_OR_RETURN(const uint64_t id, MarketId(request.market()));
  RETURN_IF_ERROR(Call(markets_, request, response));
  resume_points_.NoteShown({MarketName(request.market()), id, response.last_sequence()});
  return absl::OkStatus();
}

// The journal lists every name, but only a name's owner knows whether its market still exists.
absl::Status Router::ListCluster(const grpc::ServerContext& caller,
                                 const v1::ListMarketsRequest& request,
                                 v1::ListMarketsResponse& response) {
  RETURN_IF_ERROR(node_->Route("", /*forwarded=*/false).status());
  ASSIGN_OR_RETURN(const std::vector<std::string> names, markets_.journal().ListMarkets());
  size_t bytes = 0;
  for (const std::string& name : names) {
    if (name <= request.page_token()) continue;
    v1::GetMarketRequest question;
    question.set_market(name);
    v1::GetMarketResponse market;
    const absl::Status status = Run(caller, &Stub::GetMarket, question, market);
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
