#include <algorithm>
#include <memory>
#include <string>
#include <vector>

#include "google/protobuf/util/message_differencer.h"
#include "matcher/base/checks.h"
#include "proto/convert/agents.h"
#include "server/rpc/call_steps.h"
#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

// Unknown fields are dropped, since they would be stored and have no limit.
template <typename Request>
absl::StatusOr<v1::MarketConfig> ConfigOf(const Request& request) {
  if (!request.has_config()) return Invalid("config is missing");
  v1::MarketConfig config = request.config();
  config.DiscardUnknownFields();
  config.set_name(MarketName(request.config().name()));
  RETURN_IF_ERROR(CheckAtMost("config.name", config.name().size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(CheckAtMost("config", config.ByteSizeLong(), kPageBytes, "bytes"));
  return config;
}

absl::Status DecideCreation(JournaledMarket& market, const v1::CreateMarketRequest& request,
                            v1::CreateMarketResponse& response) {
  ASSIGN_OR_RETURN(*response.mutable_config(), ConfigOf(request));
  return market.Create(response.config());
}

absl::Status DecideNewConfig(JournaledMarket& market, const v1::UpdateMarketRequest& request,
                             v1::UpdateMarketResponse& response) {
  double time = std::max(market.market().time(), kEarliestTime);
  if (!market.on_event_time() || request.has_event_time()) {
    ASSIGN_OR_RETURN(time, TimeOf(market, request));
  }
  ASSIGN_OR_RETURN(*response.mutable_config(), ConfigOf(request));
  return market.Reconfigure(response.config(), time);
}

absl::Status DecideDeletion(JournaledMarket& market, const v1::DeleteMarketRequest& /*request*/,
                            v1::DeleteMarketResponse& /*response*/) {
  return market.Delete();
}

absl::Status DecideAdvance(JournaledMarket& market, const v1::AdvanceTimeRequest& request,
                           v1::AdvanceTimeResponse& response) {
  if (!market.on_event_time())
    return Invalid("event_time cannot be set: this market's clock is the server's");
  ASSIGN_OR_RETURN(const double time, TimeOf(market, request));
  RETURN_IF_ERROR(market.AdvanceTime(time));
  response.set_last_sequence(market.sequence());
  return absl::OkStatus();
}

}  // namespace

absl::Status Call(Markets& markets, const v1::CreateMarketRequest& request,
                  v1::CreateMarketResponse& response) {
  ASSIGN_OR_RETURN(const v1::MarketConfig config, ConfigOf(request));
  return markets.Create(config.name(), [&](HostedMarket& hosted) {
    return WriteOnce(hosted, WriteKind::kCreateMarket, request, response, DecideCreation);
  });
}

absl::Status Call(Markets& markets, const v1::UpdateMarketRequest& request,
                  v1::UpdateMarketResponse& response) {
  ASSIGN_OR_RETURN(const v1::MarketConfig config, ConfigOf(request));
  return WriteIn(markets, config.name(), WriteKind::kUpdateMarket, request, response,
                 DecideNewConfig);
}

absl::Status Call(Markets& markets, const v1::GetMarketRequest& request,
                  v1::GetMarketResponse& response) {
  RETURN_IF_ERROR(ReadIn(markets, request.market(), [&](const JournaledMarket& market) {
    *response.mutable_config() = market.config();
    response.set_last_sequence(market.sequence());
    const double time = market.on_event_time() ? market.market().time() : market.wall_time();
    if (time > kEarliestTime) SetSeconds(time, response.mutable_market_time());
    return absl::OkStatus();
  }));
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> market, markets.Find(request.market()));
  ASSIGN_OR_RETURN(const DurableEvents::Span span, market->durable_events()->span());
  response.set_first_sequence(std::min(span.first_sequence, response.last_sequence() + 1));
  return absl::OkStatus();
}

absl::Status Call(Markets& markets, const v1::DeleteMarketRequest& request,
                  v1::DeleteMarketResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kDeleteMarket, request, response,
                 DecideDeletion);
}

absl::Status Call(Markets& markets, const v1::ListMarketsRequest& request,
                  v1::ListMarketsResponse& response) {
  std::string name = request.page_token();
  size_t bytes = 0;
  while (const std::shared_ptr<HostedMarket> market = markets.After(name)) {
    if (!market->exists()) continue;
    if (EndsPage(request, bytes, response)) break;
    HostedMarket::Turn turn(*market);
    RETURN_IF_ERROR(turn.status());
    if (turn.market().exists())
      bytes += (*response.add_markets() = turn.market().config()).ByteSizeLong();
    RETURN_IF_ERROR(turn.Commit(absl::OkStatus()));
  }
  return absl::OkStatus();
}

absl::Status Call(Markets& markets, const v1::AdvanceTimeRequest& request,
                  v1::AdvanceTimeResponse& response) {
  return WriteIn(markets, request.market(), WriteKind::kAdvanceTime, request, response,
                 DecideAdvance);
}

absl::Status Call(Markets& markets, const v1::GetStatsRequest& request,
                  v1::GetStatsResponse& response) {
  return ReadIn(markets, request.market(), [&](const JournaledMarket& market) {
    ToProto(market.market().stats(), &response);
    response.set_last_sequence(market.sequence());
    return absl::OkStatus();
  });
}

absl::Status EnsureMarket(Markets& markets, const v1::MarketConfig& config) {
  v1::CreateMarketRequest create;
  *create.mutable_config() = config;
  v1::CreateMarketResponse created;
  if (absl::Status status = Call(markets, create, created); !absl::IsAlreadyExists(status))
    return status;

  v1::UpdateMarketRequest update;
  ASSIGN_OR_RETURN(*update.mutable_config(), ConfigOf(create));
  bool same = false;
  RETURN_IF_ERROR(ReadIn(markets, config.name(), [&](const JournaledMarket& market) {
    same = google::protobuf::util::MessageDifferencer::Equals(market.config(), update.config());
    return absl::OkStatus();
  }));
  v1::UpdateMarketResponse updated;
  return same ? absl::OkStatus() : Call(markets, update, updated);
}

}  // namespace matcher::server
