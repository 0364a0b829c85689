#include "server/rpc/service.h"

#include <atomic>
#include <cstddef>
#include <deque>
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
#include "server/rpc/received.h"
#include "server/rpc/router.h"
#include "server/rpc/watch_starter.h"

namespace matcher::server {
namespace {

namespace handlers = grpc::internal;

template <typename Request>
using Stream = grpc::ServerReaderWriter<grpc::ByteBuffer, Received<Request>>;

absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

// Synchronous, which is quickest, except for watches: they last, and must not each hold a thread.
// It registers its methods as the generated service would, but to take each request as Received.
class GrpcService final : public server::Service, private grpc::Service {
 public:
  GrpcService(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
              std::optional<Tokens> tokens)
      : markets_(markets),
        router_(markets, node),
        feeder_(feeder),
        tokens_(std::move(tokens)),
        watches_(markets, feeder, node, meters_["WatchEvents"]) {
    AddWatch();
    AddUnary("CreateMarket", Role::kAdmin, &Router::Stub::CreateMarket);
    AddUnary("UpdateMarket", Role::kAdmin, &Router::Stub::UpdateMarket);
    AddUnary("GetMarket", Role::kRead, &Router::Stub::GetMarket);
    AddUnary("DeleteMarket", Role::kAdmin, &Router::Stub::DeleteMarket);
    AddUnary("ListMarkets", Role::kRead, &Router::Stub::ListMarkets);
    AddUnary("Arrive", Role::kWrite, &Router::Stub::Arrive);
    AddUnary("Withdraw", Role::kWrite, &Router::Stub::Withdraw);
    AddUnary("UpdateAgent", Role::kWrite, &Router::Stub::UpdateAgent);
    AddUnary("GetAgent", Role::kRead, &Router::Stub::GetAgent);
    AddUnary("ExplainAgent", Role::kRead, &Router::Stub::ExplainAgent);
    AddUnary("ListAgents", Role::kRead, &Router::Stub::ListAgents);
    AddUnary("FindCandidates", Role::kRead, &Router::Stub::FindCandidates);
    AddUnary("DeclineMatch", Role::kWrite, &Router::Stub::DeclineMatch);
    AddUnary("AcceptMatch", Role::kWrite, &Router::Stub::AcceptMatch);
    AddUnary("MatchAgents", Role::kWrite, &Router::Stub::MatchAgents);
    AddUnary("AdvanceTime", Role::kWrite, &Router::Stub::AdvanceTime);
    AddUnary("GetStats", Role::kRead, &Router::Stub::GetStats);
    AddStream<v1::ArriveStreamRequest, v1::ArriveStreamResponse>("ArriveStream",
                                                                 &Router::Stub::Arrive);
    AddStream<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>(
        "UpdateAgentStream", &Router::Stub::UpdateAgent);
  }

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
  void Add(const char* name, handlers::RpcMethod::RpcType type, handlers::MethodHandler* handler) {
    paths_.push_back(absl::StrCat("/", v1::MatcherService::service_full_name(), "/", name));
    AddMethod(new handlers::RpcServiceMethod(paths_.back().c_str(), type, handler));
  }

  template <typename Request, typename Response>
  void AddUnary(const char* name, Role needed, Router::Method<Request, Response> method) {
    const auto answer = [this, needed, method, &meter = meters_[name]](
                            GrpcService*, grpc::ServerContext* context,
                            const Received<Request>* received, Response* response) {
      const Stopwatch stopwatch;
      absl::Status status = Authorize(*context, needed);
      status.Update(received->status);
      if (status.ok()) status = router_.Run(*context, method, received->request, *response);
      meter.Record(status, stopwatch);
      return ToGrpc(status);
    };
    Add(name, handlers::RpcMethod::NORMAL_RPC,
        new handlers::RpcMethodHandler<GrpcService, Received<Request>, Response, Received<Request>,
                                       google::protobuf::MessageLite>(answer, this));
  }

  template <typename Request, typename Response, typename Method>
  void AddStream(const char* name, Method unary) {
    const auto serve = [this, unary, &meter = meters_[name]](
                           GrpcService*, grpc::ServerContext* context, Stream<Request>* stream) {
      const absl::Status status = Serve<Response>(*context, meter, unary, stream);
      meter.CountRefusal(status);
      return ToGrpc(status);
    };
    Add(name, handlers::RpcMethod::BIDI_STREAMING,
        new handlers::BidiStreamingHandler<GrpcService, Received<Request>, grpc::ByteBuffer>(serve,
                                                                                             this));
  }

  void AddWatch() {
    using Request = Received<v1::WatchEventsRequest>;
    Add("WatchEvents", handlers::RpcMethod::SERVER_STREAMING, nullptr);
    MarkMethodCallback(
        static_cast<int>(paths_.size()) - 1,
        new handlers::CallbackServerStreamingHandler<Request, v1::WatchEventsResponse>(
            [this](grpc::CallbackServerContext* context, const Request* received) {
              return Watch(*context, *received);
            }));
  }

  template <typename Response, typename Method, typename Request>
  absl::Status Serve(const grpc::ServerContext& context, CallMeter& meter, Method unary,
                     Stream<Request>* stream) {
    RETURN_IF_ERROR(Authorize(context, Role::kWrite));
    const absl::Cleanup leave = [&] { --streams_; };
    if (const size_t limit = markets_.limits().arrival_streams; ++streams_ > limit) {
      return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ", limit,
                                                       " arrival streams and update streams"));
    }
    // A buffered write that carried the headers would never complete.
    stream->SendInitialMetadata();
    absl::Status status;
    Received<Request> received;
    const auto read = [&](Request& request) -> std::optional<size_t> {
      if (!stream->Read(&received)) return std::nullopt;
      request.Swap(&received.request);
      status = draining_ ? ShuttingDown() : received.status;
      return status.ok() ? std::optional(received.bytes) : std::nullopt;
    };
    const auto write = [&](std::string_view response, bool more) {
      const grpc::Slice slice(response.data(), response.size());
      return stream->Write(grpc::ByteBuffer(&slice, 1),
                           more ? grpc::WriteOptions().set_buffer_hint() : grpc::WriteOptions());
    };
    const auto forward = [&](const Request& item, Response& answer) {
      return router_.ForwardItem(context, unary, item, answer);
    };
    ServeItems<Request, Response>(markets_, meter, {read, write, forward});
    return status;
  }

  WatchStarter::Reactor* Watch(const grpc::CallbackServerContext& context,
                               const Received<v1::WatchEventsRequest>& received) {
    absl::Status status = Authorize(context, Role::kRead);
    status.Update(received.status);
    if (status.ok() && !cluster::WasForwarded(context)) {
      absl::StatusOr<Router::Forward> call = router_.Open(received.request.market(), context);
      if (call.ok() && *call != nullptr)
        return cluster::RelayWatch(*std::move(call), received.request);
      status = call.status();
    }
    return status.ok() ? watches_.Start(received.request) : watches_.Refuse(status);
  }

  std::deque<std::string> paths_;
  CallMeters meters_;  // Fixed once all methods are added.
  Markets& markets_;
  Router router_;
  WatchFeeder& feeder_;
  mutable std::shared_mutex tokens_mutex_;
  std::optional<Tokens> tokens_;
  WatchStarter watches_;
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace

std::unique_ptr<Service> Service::Create(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
                                         std::optional<Tokens> tokens) {
  return std::make_unique<GrpcService>(markets, feeder, node, std::move(tokens));
}

}  // namespace matcher::server
