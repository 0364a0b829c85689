#include "server/rpc/service.h"

#include <atomic>
#include <cstddef>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/v1/matcher.grpc.pb.h"
#include "proto/convert/status.h"
#include "server/cluster/watch_relay.h"
#include "server/rpc/item_stream.h"
#include "server/rpc/router.h"

namespace matcher::server {
namespace {

// Not UTF-8, so no request has it.
constexpr char kUnread[] = "\xff unread";

absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

class WatchReactor final : public grpc::ServerWriteReactor<v1::WatchEventsResponse>,
                           public Watcher {
 public:
  explicit WatchReactor(WatchFeeder& feeder) : feeder_(feeder), id_(feeder.NewId()) {}

  // After an error, the caller must End it.
  absl::Status Start(Markets& markets, const v1::WatchEventsRequest& request) {
    ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> market, markets.Find(request.market()));
    if (markets.journal().shared()) RETURN_IF_ERROR(market->Confirm());
    return feeder_.Add(id_, *this, market->durable_events(), request);
  }

  void Send(std::shared_ptr<const v1::WatchEventsResponse> page) override {
    page_ = std::move(page);
    StartWrite(page_.get());
  }
  void End(const absl::Status& status) override { Finish(ToGrpc(status)); }

  void OnWriteDone(bool ok) override {
    page_.reset();
    if (!ok) feeder_.Cancel(id_);
    feeder_.Sent(id_);
  }
  void OnCancel() override { feeder_.Cancel(id_); }
  void OnDone() override { delete this; }

 private:
  WatchFeeder& feeder_;
  const uint64_t id_;
  std::shared_ptr<const v1::WatchEventsResponse> page_;
};

// Synchronous, which is quickest, except for watches: they last, and must not each hold a thread.
using GeneratedService =
    v1::MatcherService::WithCallbackMethod_WatchEvents<v1::MatcherService::Service>;

class GrpcService final : public server::Service, private GeneratedService {
 public:
  GrpcService(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
              std::optional<Tokens> tokens)
      : markets_(markets), router_(markets, node), feeder_(feeder), tokens_(std::move(tokens)) {}

  grpc::Service& grpc_service() override { return *this; }
  const CallMeters& meters() const override { return meters_; }

  void Drain() override {
    draining_ = true;
    feeder_.Drain(ShuttingDown());
  }

  void ReplaceTokens(Tokens tokens) override {
    const std::lock_guard lock(tokens_mutex_);
    *tokens_ = std::move(tokens);
  }

  absl::Status Authorize(const grpc::ServerContextBase& context, Role needed) const override {
    if (!tokens_) return absl::OkStatus();
    const std::shared_lock lock(tokens_mutex_);
    const auto& metadata = context.client_metadata();
    const auto found = metadata.find(kAuthorizationKey);
    if (found == metadata.end()) return tokens_->Check("", needed);
    return tokens_->Check({found->second.data(), found->second.size()}, needed);
  }

 private:
  template <typename Request, typename Response>
  grpc::Status Answer(const grpc::ServerContext& context, Role needed, CallMeter& meter,
                      Router::Method<Request, Response> method, const Request& request,
                      Response& response) {
    const Stopwatch stopwatch;
    absl::Status status = Authorize(context, needed);
    if (status.ok()) status = router_.Run(context, method, request, response);
    meter.Record(status, stopwatch);
    return ToGrpc(status);
  }

  CallMeters meters_;  // Filled by the members below, and then fixed.

#define MATCHER_UNARY(Name, role)                                                       \
  CallMeter& meter_of_##Name = meters_[#Name];                                          \
  grpc::Status Name(grpc::ServerContext* context, const v1::Name##Request* request,     \
                    v1::Name##Response* response) override {                            \
    return Answer(*context, Role::role, meter_of_##Name, &Router::Stub::Name, *request, \
                  *response);                                                           \
  }
  MATCHER_UNARY(CreateMarket, kAdmin)
  MATCHER_UNARY(UpdateMarket, kAdmin)
  MATCHER_UNARY(GetMarket, kRead)
  MATCHER_UNARY(DeleteMarket, kAdmin)
  MATCHER_UNARY(ListMarkets, kRead)
  MATCHER_UNARY(Arrive, kWrite)
  MATCHER_UNARY(Withdraw, kWrite)
  MATCHER_UNARY(UpdateAgent, kWrite)
  MATCHER_UNARY(GetAgent, kRead)
  MATCHER_UNARY(ExplainAgent, kRead)
  MATCHER_UNARY(ListAgents, kRead)
  MATCHER_UNARY(FindCandidates, kRead)
  MATCHER_UNARY(DeclineMatch, kWrite)
  MATCHER_UNARY(AcceptMatch, kWrite)
  MATCHER_UNARY(MatchAgents, kWrite)
  MATCHER_UNARY(AdvanceTime, kWrite)
  MATCHER_UNARY(GetStats, kRead)
#undef MATCHER_UNARY

#define MATCHER_STREAM(Name)                                                               \
  CallMeter& meter_of_##Name##Stream = meters_[#Name "Stream"];                            \
  grpc::Status Name##Stream(                                                               \
      grpc::ServerContext* context,                                                        \
      grpc::ServerReaderWriter<v1::Name##StreamResponse, v1::Name##StreamRequest>* stream) \
      override {                                                                           \
    const absl::Status status =                                                            \
        Serve(*context, meter_of_##Name##Stream, &Router::Stub::Name, stream);             \
    meter_of_##Name##Stream.CountRefusal(status);                                          \
    return ToGrpc(status);                                                                 \
  }
  MATCHER_STREAM(Arrive)
  MATCHER_STREAM(UpdateAgent)
#undef MATCHER_STREAM

  template <typename Method, typename Request, typename Response>
  absl::Status Serve(const grpc::ServerContext& context, CallMeter& meter, Method unary,
                     grpc::ServerReaderWriter<Response, Request>* stream) {
    RETURN_IF_ERROR(Authorize(context, Role::kWrite));
    const absl::Cleanup leave = [&] { --streams_; };
    if (const size_t limit = markets_.limits().arrival_streams; ++streams_ > limit) {
      return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ", limit,
                                                       " arrival streams and update streams"));
    }
    // A buffered write that carried the headers would never complete.
    stream->SendInitialMetadata();
    absl::Status status;
    const auto read = [&](Request& request) {
      // Read fails alike at the end and on a garbled request, but only the latter clears this.
      request.set_market(kUnread);
      if (!stream->Read(&request)) {
        if (request.market() != kUnread)
          status = Invalid("a request is not a valid ", Request::descriptor()->name());
        return false;
      }
      if (draining_) status = ShuttingDown();
      return status.ok();
    };
    const auto write = [&](const Response& response, bool more) {
      return stream->Write(response,
                           more ? grpc::WriteOptions().set_buffer_hint() : grpc::WriteOptions());
    };
    const auto forward = [&](const Request& item, Response& answer) {
      return router_.ForwardItem(context, unary, item, answer);
    };
    ServeItems<Request, Response>(markets_, meter, {read, write, forward});
    return status;
  }

  grpc::ServerWriteReactor<v1::WatchEventsResponse>* WatchEvents(
      grpc::CallbackServerContext* context, const v1::WatchEventsRequest* request) override {
    absl::Status status = Authorize(*context, Role::kRead);
    if (status.ok()) {
      absl::StatusOr<Router::Forward> call = router_.Open(request->market(), *context);
      if (call.ok() && *call != nullptr) return cluster::RelayWatch(*std::move(call), *request);
      status = call.status();
    }
    auto* reactor = new WatchReactor(feeder_);
    if (status.ok()) status = reactor->Start(markets_, *request);
    watch_meter_.CountRefusal(status);
    if (!status.ok()) reactor->End(status);
    return reactor;
  }

  Markets& markets_;
  Router router_;
  WatchFeeder& feeder_;
  mutable std::shared_mutex tokens_mutex_;
  std::optional<Tokens> tokens_;
  CallMeter& watch_meter_ = meters_["WatchEvents"];
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace

std::unique_ptr<Service> Service::Create(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
                                         std::optional<Tokens> tokens) {
  return std::make_unique<GrpcService>(markets, feeder, node, std::move(tokens));
}

}  // namespace matcher::server
