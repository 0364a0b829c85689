#include "server/rpc/router.h"

#include <vector>

#include "server/rpc/call_steps.h"

namespace matcher::server {

// The journal knows every name, and each owner whether its market still exists.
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
    RETURN_IF_ERROR(status);
    if (EndsPage(request, bytes, response)) break;
    bytes += (*response.add_markets() = market.config()).ByteSizeLong();
  }
  return absl::OkStatus();
}

}  // namespace matcher::server
