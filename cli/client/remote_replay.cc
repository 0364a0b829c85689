#include "cli/client/remote_replay.h"

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/agents.h"
#include "proto/convert/config.h"
#include "proto/convert/events.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

using Stub = Connection::Stub;

class RemoteVenue final : public Venue {
 public:
  RemoteVenue(const Connection& connection, v1::MarketConfig config, std::vector<Return> returns,
              double slowness)
      : connection_(connection),
        slowness_(slowness),
        returns_(std::move(returns)),
        config_(std::move(config)),
        context_(connection.NewContext()),
        arrivals_(connection.stub().ArriveStream(context_.get())) {}

  ~RemoteVenue() override {
    if (arrivals_ != nullptr) CloseStream().IgnoreError();
  }

  absl::StatusOr<uint64_t> Arrive(size_t /*row*/, Agent&& agent, double time,
                                  std::vector<Event>& events) override {
    if (arrival_count_ == 0) first_time_ = time;
    std::this_thread::sleep_until(start_ +
                                  std::chrono::duration<double>(slowness_ * (time - first_time_)));
    // Often enough that the server's retention never drops one unread.
    if (++arrival_count_ % 256 == 0) RETURN_IF_ERROR(CatchUp(events));
    auto request = NewRequest<v1::ArriveStreamRequest>(time);
    ToProto(agent, request.mutable_agent());
    v1::ArriveStreamResponse response;
    if (!arrivals_->Write(request) || !arrivals_->Read(&response)) {
      RETURN_IF_ERROR(CloseStream());
      return absl::UnavailableError("the server ended the stream");
    }
    RETURN_IF_ERROR(absl::Status(static_cast<absl::StatusCode>(response.status().code()),
                                 response.status().message()));
    return response.token();
  }

  absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& /*events*/) override {
    auto request = NewRequest<v1::WithdrawRequest>(time);
    request.set_agent_id(std::string(visit.id));
    request.set_token(visit.token);
    return connection_.Call(&Stub::Withdraw, request).status();
  }

  absl::Status Update(size_t /*row*/, VisitRef visit, AgentUpdate update, double time,
                      std::vector<Event>& /*events*/) override {
    auto request = NewRequest<v1::UpdateAgentRequest>(time);
    ToProto(update, &request);
    request.mutable_agent()->set_id(std::string(visit.id));
    request.set_token(visit.token);
    return connection_.Call(&Stub::UpdateAgent, request).status();
  }

  absl::Status Decline(uint64_t match_id, const LogChange& decline,
                       std::vector<Event>& /*events*/) override {
    auto request = NewRequest<v1::DeclineMatchRequest>(decline.time);
    request.set_match_id(match_id);
    request.set_return_buyer(decline.returns.buyer);
    request.set_return_seller(decline.returns.seller);
    if (decline.retry_after) SetSeconds(*decline.retry_after, request.mutable_retry_after());
    if (decline.ttl) SetSeconds(*decline.ttl, request.mutable_ttl());
    return connection_.Call(&Stub::DeclineMatch, request).status();
  }

  absl::Status Match(BySide<VisitRef> visits, const LogChange& match,
                     std::vector<Event>& /*events*/) override {
    auto request = NewRequest<v1::MatchAgentsRequest>(match.time);
    request.set_buyer_id(std::string(visits.buyer.id));
    request.set_buyer_token(visits.buyer.token);
    request.set_seller_id(std::string(visits.seller.id));
    request.set_seller_token(visits.seller.token);
    request.set_utility(match.utility);
    return connection_.Call(&Stub::MatchAgents, request).status();
  }

  absl::Status Rematch(double time, std::vector<Event>& /*events*/) override {
    return SendConfig(time, /*rematch=*/true);
  }

  absl::Status SetPaused(bool paused, double time, std::vector<Event>& /*events*/) override {
    config_.set_paused(paused);
    return SendConfig(time, /*rematch=*/false);
  }

  absl::Status AdvanceTime(double time, std::vector<Event>& events) override {
    RETURN_IF_ERROR(
        connection_.Call(&Stub::AdvanceTime, NewRequest<v1::AdvanceTimeRequest>(time)).status());
    return CatchUp(events);
  }

  absl::Status CatchUp(std::vector<Event>& events) override {
    v1::WatchEventsRequest request;
    request.set_market(config_.name());
    request.set_after_sequence(last_sequence_);
    return connection_.ReadEvents(request, [&](const v1::Event& message) {
      last_sequence_ = message.sequence();
      ASSIGN_OR_RETURN(events.emplace_back(), FromProto(message));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<TrialResult> MeasureTrial(double time) override {
    return connection_.MeasureTrial(config_.name(), -kNever, time);
  }

  const std::vector<Return>* known_returns() const override { return &returns_; }

 private:
  template <typename Request>
  Request NewRequest(double time) {
    if constexpr (!std::is_same_v<Request, v1::AdvanceTimeRequest>) PassLongGap(time);
    last_time_ = time;
    Request request;
    request.set_market(config_.name());
    SetSeconds(time, request.mutable_event_time());
    return request;
  }

  // Advances the clock across a long gap. The server rejects any other write that far ahead.
  void PassLongGap(double time) {
    if (time - last_time_ < kMaxClockLead - 1) return;
    connection_.Call(&Stub::AdvanceTime, NewRequest<v1::AdvanceTimeRequest>(time - 1))
        .IgnoreError();  // The write then fails too.
  }

  absl::Status SendConfig(double time, bool rematch) {
    PassLongGap(time);
    v1::UpdateMarketRequest request;
    *request.mutable_config() = config_;
    request.set_rematch(rematch);
    SetSeconds(time, request.mutable_event_time());
    return connection_.Call(&Stub::UpdateMarket, request).status();
  }

  absl::Status CloseStream() {
    const auto stream = std::move(arrivals_);
    stream->WritesDone();
    return connection_.Check(stream->Finish());
  }

  const Connection& connection_;
  const double slowness_;  // Real seconds for each of the log's.
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  double first_time_ = 0;
  double last_time_ = kNever;
  const std::vector<Return> returns_;
  v1::MarketConfig config_;
  const std::unique_ptr<grpc::ClientContext> context_;
  std::unique_ptr<grpc::ClientReaderWriter<v1::ArriveStreamRequest, v1::ArriveStreamResponse>>
      arrivals_;
  size_t arrival_count_ = 0;
  uint64_t last_sequence_ = 0;
};

}  // namespace

absl::StatusOr<Replayed> ReplayOnServer(const Connection& connection, const std::string& name,
                                        const Scenario& scenario, const MarketConfig& given,
                                        const v1::Conditions* tuned_on, double least_seconds,
                                        const ReplayProgress& progress) {
  MarketConfig config = ConfigForReplay(scenario.log(), given);
  if (!name.empty()) config.decline_window = std::max(config.decline_window, given.decline_window);
  // The server reports matches too late to schedule returning sellers, so take the schedule from a
  // local replay, which makes the same matches.
  Replayed rehearsal;
  if (scenario.options().sellers_return) {
    ASSIGN_OR_RETURN(rehearsal, Replay(scenario, scenario.all(), config));
  }
  v1::CreateMarketRequest create;
  v1::MarketConfig& message = *create.mutable_config() = ToProto(config);
  message.set_name(name.empty() ? FreshMarketName("replay") : name);
  message.set_clock(v1::CLOCK_EVENT_TIME);
  if (tuned_on != nullptr) *message.mutable_tuned_on() = *tuned_on;
  RETURN_IF_ERROR(connection.Call(&Stub::CreateMarket, create).status());
  const absl::Cleanup remove_market = [&] {
    if (name.empty()) connection.CallOn(&Stub::DeleteMarket, message.name()).IgnoreError();
  };
  const double span =
      scenario.log().rows.back().arrival_time - scenario.log().rows.front().arrival_time;
  RemoteVenue venue(connection, message, std::move(rehearsal.returns),
                    span > 0 ? least_seconds / span : 0);
  return Replay(scenario, scenario.all(), config, venue, progress);
}

}  // namespace matcher::cli
