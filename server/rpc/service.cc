#include "server/rpc/service.h"

#include <atomic>
#include <cstddef>
#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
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
#include "server/transport/buffers.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

namespace handlers = grpc::internal;

using Bytes = grpc::ByteBuffer;
using Stream = grpc::ServerReaderWriter<Bytes, Bytes>;

// A watch keeps its request for as long as it lasts.
constexpr size_t kMaxWatchRequestBytes = 1024;

absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

// Runs a handler, and counts its status if that is a refusal.
grpc::Status Handle(CallMeter& meter, absl::FunctionRef<absl::Status()> handler) {
  grpc::Status answer;
  const absl::Status failure = CatchOutOfMemory([&] {
    const absl::Status status = handler();
    answer = ToGrpc(status);
    meter.CountRefusal(status);
    return absl::OkStatus();
  });
  meter.CountRefusal(failure);
  if (!failure.ok()) return ToGrpc(failure);
  return answer;
}

// Synchronous, which is quickest, except for watches: they last, and must not each hold a thread.
// It registers its methods as the generated service would, but to take each request as bytes.
class GrpcService final : public server::Service, private grpc::Service {
 public:
  explicit GrpcService(Parts parts)
      : parts_(parts),
        router_(parts.markets, parts.node, parts.feeder.resume_points()),
        watches_(parts.markets, parts.feeder, parts.node, meters_["WatchEvents"]) {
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
    parts_.feeder.Drain(ShuttingDown());
  }

 private:
  using Unary = std::function<absl::Status(grpc::ServerContext&, Bytes& request, Bytes& response)>;

  void Add(const char* name, handlers::RpcMethod::RpcType type, handlers::MethodHandler* handler) {
    paths_.push_back(absl::StrCat("/", v1::MatcherService::service_full_name(), "/", name));
    AddMethod(new handlers::RpcServiceMethod(paths_.back().c_str(), type, handler));
  }

  void AddBidi(const char* name, std::function<absl::Status(grpc::ServerContext&, Stream&)> serve) {
    const auto handler = [serve = std::move(serve), &meter = meters_[name]](
                             GrpcService*, grpc::ServerContext* context, Stream* stream) {
      return Handle(meter, [&] { return serve(*context, *stream); });
    };
    Add(name, handlers::RpcMethod::BIDI_STREAMING,
        new handlers::BidiStreamingHandler<GrpcService, Bytes, Bytes>(handler, this));
  }

  // gRPC reads the whole request of a unary method before it calls the handler. So with tokens, the
  // method is registered as a stream, which is the same on the wire, and an unauthenticated request
  // is never read.
  void AddUnary(const char* name, Role needed, const Unary& answer) {
    if (parts_.access.has_tokens()) {
      return AddBidi(name, [this, needed, answer](grpc::ServerContext& context, Stream& stream) {
        Bytes request;
        {
          const Access::Pass pass(parts_.access, context, needed);
          RETURN_IF_ERROR(pass.status());
          stream.Read(&request);
          RETURN_IF_ERROR(pass.status());
        }
        Bytes response;
        RETURN_IF_ERROR(answer(context, request, response));
        stream.WriteLast(response, {});
        return absl::OkStatus();
      });
    }
    const auto handler = [this, needed, answer, &meter = meters_[name]](
                             GrpcService*, grpc::ServerContext* context, const Bytes* request,
                             Bytes* response) {
      return Handle(meter, [&] {
        RETURN_IF_ERROR(parts_.access.Check(*context, needed));
        return answer(*context, const_cast<Bytes&>(*request), *response);
      });
    };
    Add(name, handlers::RpcMethod::NORMAL_RPC,
        new handlers::RpcMethodHandler<GrpcService, Bytes, Bytes>(handler, this));
  }

  template <typename Request, typename Response>
  void AddUnary(const char* name, Role needed, Router::Method<Request, Response> method) {
    AddUnary(name, needed,
             Unary([this, method, &meter = meters_[name]](grpc::ServerContext& context,
                                                          Bytes& bytes, Bytes& answer) {
               Request request;
               const Received received = Receive(bytes, parts_.requests, request);
               RETURN_IF_ERROR(received.status);
               const Stopwatch stopwatch;
               Response response;
               RETURN_IF_ERROR(router_.Run(context, method, request, response));
               meter.Record(absl::OkStatus(), stopwatch);
               ToBuffer(response.SerializeAsString()).Swap(&answer);
               return absl::OkStatus();
             }));
  }

  template <typename Request, typename Response, typename Method>
  void AddStream(const char* name, Method unary) {
    AddBidi(name,
            [this, unary, &meter = meters_[name]](grpc::ServerContext& context, Stream& stream) {
              return Serve<Request, Response>(context, meter, unary, stream);
            });
  }

  void AddWatch() {
    Add("WatchEvents", handlers::RpcMethod::SERVER_STREAMING, nullptr);
    const auto handler = [this](grpc::CallbackServerContext* context, const Bytes* request) {
      WatchStream* watch = nullptr;
      const absl::Status failure = CatchOutOfMemory([&] {
        watch = Watch(*context, const_cast<Bytes&>(*request));
        return absl::OkStatus();
      });
      if (!failure.ok()) CallHandle(context->c_call()).End(failure);
      return watch;
    };
    MarkMethodCallback(static_cast<int>(paths_.size()) - 1,
                       new handlers::CallbackServerStreamingHandler<Bytes, Bytes>(handler));
  }

  template <typename Request, typename Response, typename Method>
  absl::Status Serve(grpc::ServerContext& context, CallMeter& meter, Method unary, Stream& stream) {
    const Access::Pass pass(parts_.access, context, Role::kWrite);
    RETURN_IF_ERROR(pass.status());
    const absl::Cleanup leave = [&] { --streams_; };
    if (const size_t limit = parts_.markets.limits().arrival_streams; ++streams_ > limit) {
      return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ", limit,
                                                       " arrival streams and update streams"));
    }
    // A buffered write that carried the headers would never complete.
    stream.SendInitialMetadata();
    absl::Status status;
    const auto read = [&](Request& request) -> std::optional<Received> {
      Bytes bytes;
      if (!stream.Read(&bytes)) return std::nullopt;
      Received received = Receive(bytes, parts_.requests, request);
      if (!draining_ && !received.garbled) return received;
      status = draining_ ? ShuttingDown() : received.status;
      return std::nullopt;
    };
    const auto write = [&](std::string response, bool more) {
      return stream.Write(ToBuffer(std::move(response)),
                          more ? grpc::WriteOptions().set_buffer_hint() : grpc::WriteOptions());
    };
    const auto forward = [&](const Request& item, Response& answer) -> std::optional<absl::Status> {
      RETURN_IF_ERROR(pass.status());
      return router_.ForwardItem(context, unary, item, answer);
    };
    const auto abort = [&](const absl::Status& reason) {
      CallHandle(context.c_call()).End(reason);
    };
    ServeItems<Request, Response>(parts_.markets, meter, {read, write, forward, abort});
    status.Update(pass.status());
    return status;
  }

  WatchStream* Watch(grpc::CallbackServerContext& caller, Bytes& bytes) {
    const WatchStream::Context context{caller, parts_.access, parts_.backlog};
    v1::WatchEventsRequest request;
    absl::Status status = parts_.access.Check(caller, Role::kRead);
    if (status.ok())
      status = Receive(bytes, parts_.requests, request, kMaxWatchRequestBytes).status;
    if (status.ok() && !cluster::WasForwarded(caller)) {
      absl::StatusOr<Router::Forward> call = router_.Open(request.market(), caller);
      if (call.ok() && *call != nullptr)
        return cluster::RelayWatch(context, *std::move(call), std::move(request));
      status = call.status();
    }
    return status.ok() ? watches_.Start(context, request) : watches_.Refuse(context, status);
  }

  const Parts parts_;
  std::deque<std::string> paths_;
  CallMeters meters_;  // Fixed once all methods are added.
  Router router_;
  WatchStarter watches_;
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace

std::unique_ptr<Service> Service::Create(Parts parts) {
  return std::make_unique<GrpcService>(parts);
}

}  // namespace matcher::server
