// What each unary RPC means, free of gRPC. Each returns once its answer is durable; after an error
// the response is to be ignored.
#pragma once

#include "absl/status/status.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/journaled_market.h"
#include "server/hosting/markets.h"
#include "server/security/tokens.h"

namespace matcher::server {

// market_calls.cc
absl::Status Call(Markets& markets, const v1::CreateMarketRequest& request,
                  v1::CreateMarketResponse& response);
absl::Status Call(Markets& markets, const v1::UpdateMarketRequest& request,
                  v1::UpdateMarketResponse& response);
absl::Status Call(Markets& markets, const v1::GetMarketRequest& request,
                  v1::GetMarketResponse& response);
absl::Status Call(Markets& markets, const v1::DeleteMarketRequest& request,
                  v1::DeleteMarketResponse& response);
absl::Status ListMarkets(Markets& markets, const MarketScope& scope,
                         const v1::ListMarketsRequest& request, v1::ListMarketsResponse& response);
absl::Status Call(Markets& markets, const v1::AdvanceTimeRequest& request,
                  v1::AdvanceTimeResponse& response);
absl::Status Call(Markets& markets, const v1::GetStatsRequest& request,
                  v1::GetStatsResponse& response);
absl::Status Call(Markets& markets, const v1::GetTrialRequest& request,
                  v1::GetTrialResponse& response);

// agent_calls.cc
absl::Status Call(Markets& markets, const v1::ArriveRequest& request, v1::ArriveResponse& response);
absl::Status Call(Markets& markets, const v1::WithdrawRequest& request,
                  v1::WithdrawResponse& response);
absl::Status Call(Markets& markets, const v1::UpdateAgentRequest& request,
                  v1::UpdateAgentResponse& response);
absl::Status Call(Markets& markets, const v1::WriteManyRequest& request,
                  v1::WriteManyResponse& response);

// agent_reads.cc
absl::Status Call(Markets& markets, const v1::ExplainAgentRequest& request,
                  v1::ExplainAgentResponse& response);
absl::Status Call(Markets& markets, const v1::GetAgentRequest& request,
                  v1::GetAgentResponse& response);
absl::Status Call(Markets& markets, const v1::ListAgentsRequest& request,
                  v1::ListAgentsResponse& response);
absl::Status Call(Markets& markets, const v1::FindCandidatesRequest& request,
                  v1::FindCandidatesResponse& response);

// match_calls.cc
absl::Status Call(Markets& markets, const v1::DeclineMatchRequest& request,
                  v1::DeclineMatchResponse& response);
absl::Status Call(Markets& markets, const v1::AcceptMatchRequest& request,
                  v1::AcceptMatchResponse& response);
absl::Status Call(Markets& markets, const v1::MatchAgentsRequest& request,
                  v1::MatchAgentsResponse& response);

// For an item of a stream or of WriteMany. A refused one keeps nothing else of its answer.
template <typename Answer>
void SetItemStatus(const absl::Status& status, Answer& answer) {
  if (!status.ok()) {
    answer.Clear();
    answer.mutable_status()->set_message(std::string(status.message()));
  }
  answer.mutable_status()->set_code(static_cast<int>(status.code()));
}

// Decides one item of a stream. The caller must Await the decision before it answers.
HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::ArriveStreamRequest& request,
                                  v1::ArriveStreamResponse& response);
HostedMarket::Decision DecideItem(HostedMarket& hosted, const v1::UpdateAgentStreamRequest& request,
                                  v1::UpdateAgentStreamResponse& response);

// Applies a config file by creating or updating its market. If the file has not changed since it
// was last applied, the market is left alone; the result is then false if the market's config
// differs.
absl::StatusOr<bool> EnsureMarket(Markets& markets, const v1::MarketConfig& config);

}  // namespace matcher::server
