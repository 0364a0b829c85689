#include <algorithm>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "google/protobuf/util/message_differencer.h"
#include "matcher/base/checks.h"
#include "matcher/host.h"
#include "matcher/trial/estimate.h"
#include "proto/convert/agents.h"
#include "proto/convert/trial.h"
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
  if (!request.etag().empty() && request.etag() != market.etag()) {
    return absl::AbortedError(
        absl::StrCat("etag ", Quote(request.etag()), " is stale: the config of market ",
                     Quote(market.config().name()), " has changed since it was read"));
  }
  RETURN_IF_ERROR(request.validate_only()
                      ? market.CheckNextConfig(response.config())
                      : market.Reconfigure(response.config(),
                                           !request.has_rematch() || request.rematch(), time));
  response.set_etag(market.etag());
  if (!request.validate_only()) response.set_match_count(market.config_matches());
  return absl::OkStatus();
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
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(config.name()));
  HostedMarket::Turn turn(*hosted);
  RETURN_IF_ERROR(turn.status());
  if (request.validate_only()) {
    JournaledMarket& market = turn.market();
    return turn.Commit(market.exists() ? DecideNewConfig(market, request, response)
                                       : market.CheckExists());
  }
  // The answer is remembered with the config, so that a retry never applies it twice. A long
  // rematch then raises its count.
  const absl::Status status =
      DecideOnce(turn, WriteKind::kUpdateMarket, request, response, DecideNewConfig);
  const auto is_current = [&] { return turn.market().etag() == response.etag(); };
  if (status.ok() && is_current() && turn.WorkUntil({.new_config = true}) && is_current() &&
      turn.market().config_matches() > response.match_count()) {
    response.set_match_count(turn.market().config_matches());
    return turn.Commit(
        turn.market().FinishWrite({WriteKind::kUpdateMarket, request.request_id(), request,
                                   response, Fingerprint(WriteKind::kUpdateMarket, request)},
                                  status));
  }
  return turn.Commit(status);
}

absl::Status Call(Markets& markets, const v1::GetMarketRequest& request,
                  v1::GetMarketResponse& response) {
  RETURN_IF_ERROR(ReadIn(markets, request.market(), [&](const JournaledMarket& market) {
    *response.mutable_config() = market.config();
    response.set_etag(market.etag());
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
  absl::Status status = WriteIn(markets, request.market(), WriteKind::kDeleteMarket, request,
                                response, DecideDeletion);
  const std::shared_ptr<HostedMarket> market = markets.Held(MarketName(request.market()));
  return !status.ok() && market != nullptr && market->unloadable() ? market->Erase() : status;
}

absl::Status ListMarkets(Markets& markets, const MarketScope& scope,
                         const v1::ListMarketsRequest& request, v1::ListMarketsResponse& response) {
  std::string name = request.page_token();
  size_t bytes = 0;
  while (const std::shared_ptr<HostedMarket> market = markets.After(name)) {
    if (!market->exists() || !scope.Has(name)) continue;
    if (EndsPage(request, bytes, response)) break;
    if (market->unloadable()) {  // It must not hide the others.
      response.add_markets()->set_name(name);
      continue;
    }
    HostedMarket::Turn turn(*market, HostedMarket::Access::kRead);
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

// The estimate is made from a copy, after the turn at the market.
absl::Status Call(Markets& markets, const v1::GetTrialRequest& request,
                  v1::GetTrialResponse& response) {
  ASSIGN_OR_RETURN(const auto from,
                   SecondsIf(request.has_from_time(), "from_time", request.from_time()));
  ASSIGN_OR_RETURN(auto to, SecondsIf(request.has_to_time(), "to_time", request.to_time()));
  std::optional<host::TrialLedger> ledger;
  Costs costs;
  RETURN_IF_ERROR(ReadIn(markets, request.market(), [&](const JournaledMarket& market) {
    if (!market.market().config().trial) {
      return absl::FailedPreconditionError(
          absl::StrCat("market ", Quote(market.config().name()), " has no trial"));
    }
    ledger = host::LedgerOf(market.market());
    costs = market.market().config().costs;
    to = std::min(to.value_or(kNever), market.now());
    return absl::OkStatus();
  }));
  ToProto(ledger ? EstimateTrial(*ledger, costs, from.value_or(-kNever), *to) : TrialResult(),
          &response);
  return absl::OkStatus();
}

absl::StatusOr<bool> EnsureMarket(Markets& markets, const v1::MarketConfig& config) {
  v1::CreateMarketRequest create;
  *create.mutable_config() = config;
  v1::UpdateMarketRequest update;
  ASSIGN_OR_RETURN(*update.mutable_config(), ConfigOf(create));
  const uint64_t hash = HashOf(update.config());
  const absl::Status creation = markets.Create(update.config().name(), [&](HostedMarket& fresh) {
    HostedMarket::Turn first(fresh);
    v1::CreateMarketResponse created;
    const absl::Status outcome =
        DecideOnce(first, WriteKind::kCreateMarket, create, created, DecideCreation);
    if (outcome.ok()) first.market().SetFileHash(hash);
    return first.Commit(outcome);
  });
  if (creation.ok()) return true;
  // It has been reported, and must not keep the others from being served.
  if (const auto held = markets.Held(update.config().name()); held != nullptr && held->unloadable())
    return true;
  if (!absl::IsAlreadyExists(creation)) return creation;

  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(config.name()));
  HostedMarket::Turn turn(*hosted);
  RETURN_IF_ERROR(turn.status());
  JournaledMarket& market = turn.market();
  const bool same =
      google::protobuf::util::MessageDifferencer::Equals(market.config(), update.config());
  const bool seen = market.file_hash() == hash;
  absl::Status status = market.CheckExists();
  v1::UpdateMarketResponse updated;
  if (status.ok() && !seen && !same)
    status = DecideOnce(turn, WriteKind::kUpdateMarket, update, updated, DecideNewConfig);
  if (status.ok() && !seen) turn.market().SetFileHash(hash);
  RETURN_IF_ERROR(turn.Commit(status));
  return same || !seen;
}

}  // namespace matcher::server
