#include "server/rpc/service.h"

#include <atomic>
#include <cstddef>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/status.h"
#include "server/cluster/watch_relay.h"
#include "server/rpc/item_stream.h"
#include "server/rpc/methods.h"
#include "server/rpc/received.h"
#include "server/rpc/watch_starter.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"
#include "server/transport/raw_service.h"

namespace matcher::server {
namespace {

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

template <typename Context>
class GrpcCaller final : public cluster::Caller {
 public:
  explicit GrpcCaller(const Context& context) : context_(context) {}

  bool forwarded() const override {
    return context_.client_metadata().contains(cluster::kForwardedKey);
  }
  absl::string_view authorization() const override { return AuthorizationOf(context_); }
  std::unique_ptr<grpc::ClientContext> NewPeerContext() const override {
    if constexpr (std::is_same_v<Context, grpc::ServerContext>) {
      return grpc::ClientContext::FromServerContext(context_);
    } else {
      return grpc::ClientContext::FromCallbackServerContext(context_);
    }
  }

 private:
  const Context& context_;
};

// Synchronous, which is quickest, except for watches: they last, and must not each hold a thread.
class GrpcService final : public server::Service, private RawService {
 public:
  explicit GrpcService(Parts parts)
      : parts_(parts),
        watches_(parts.markets, parts.feeder, parts.node, parts.methods["WatchEvents"].meter) {
    const Methods& methods = parts.methods;
    ServeWatches(methods["WatchEvents"]);
    for (const Method& method : methods.all()) {
      if (method.answer) ServeUnary(method);
    }
    ServeStreams<v1::ArriveStreamRequest, v1::ArriveStreamResponse>(methods["ArriveStream"],
                                                                    methods["Arrive"]);
    ServeStreams<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>(
        methods["UpdateAgentStream"], methods["UpdateAgent"]);
  }

  grpc::Service& grpc_service() override { return *this; }

  void Drain() override {
    draining_ = true;
    parts_.feeder.Drain(ShuttingDown());
  }

 private:
  using Method = Methods::Method;

  // gRPC reads the whole request of a unary method before it calls the handler. So with tokens, the
  // method is registered as a stream, which is the same on the wire, and an unauthenticated request
  // is never read.
  void ServeUnary(const Method& method) {
    if (parts_.access.has_tokens()) {
      return AddStream(method.path, [this, &method](grpc::ServerContext& context, Stream& stream) {
        return Handle(method.meter, [&] { return AnswerOnStream(method, context, stream); });
      });
    }
    AddUnary(method.path,
             [this, &method](grpc::ServerContext& context, Bytes& request, Bytes& response) {
               return Handle(method.meter, [&] {
                 RETURN_IF_ERROR(parts_.access.Check(context, method.role));
                 return Answer(method, context, request, response);
               });
             });
  }

  absl::Status AnswerOnStream(const Method& method, grpc::ServerContext& context, Stream& stream) {
    Bytes request;
    {
      const Access::Pass pass(parts_.access, context, method.role);
      RETURN_IF_ERROR(pass.status());
      stream.Read(&request);
      RETURN_IF_ERROR(pass.status());
    }
    Bytes response;
    RETURN_IF_ERROR(Answer(method, context, request, response));
    stream.WriteLast(response, {});
    return absl::OkStatus();
  }

  absl::Status Answer(const Method& method, const grpc::ServerContext& context, Bytes& bytes,
                      Bytes& answer) {
    const std::unique_ptr<Methods::Message> request(method.request.New());
    const Received received = Receive(bytes, parts_.requests, *request);
    RETURN_IF_ERROR(received.status);
    const std::unique_ptr<Methods::Message> response(method.response.New());
    RETURN_IF_ERROR(Methods::Run(method, GrpcCaller(context), *request, *response));
    ToBuffer(response->SerializeAsString()).Swap(&answer);
    return absl::OkStatus();
  }

  template <typename Request, typename Response>
  void ServeStreams(const Method& method, const Method& unary) {
    AddStream(method.path, [this, &method, &unary](grpc::ServerContext& context, Stream& stream) {
      return Handle(method.meter,
                    [&] { return Serve<Request, Response>(method, unary, context, stream); });
    });
  }

  void ServeWatches(const Method& method) {
    AddFeed(method.path, [this, &method](grpc::CallbackServerContext& context, Bytes& request) {
      WatchStream* watch = nullptr;
      const absl::Status failure = CatchOutOfMemory([&] {
        watch = Watch(method, context, request);
        return absl::OkStatus();
      });
      if (!failure.ok()) CallHandle(context.c_call()).End(failure);
      return watch;
    });
  }

  template <typename Request, typename Response>
  absl::Status Serve(const Method& method, const Method& unary, grpc::ServerContext& context,
                     Stream& stream) {
    const Access::Pass pass(parts_.access, context, method.role);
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
      return parts_.methods.ForwardItem(unary, GrpcCaller(context), item.market(), item, answer);
    };
    const auto abort = [&](const absl::Status& reason) {
      CallHandle(context.c_call()).End(reason);
    };
    ServeItems<Request, Response>(parts_.markets, method.meter, {read, write, forward, abort});
    status.Update(pass.status());
    return status;
  }

  WatchStream* Watch(const Method& method, grpc::CallbackServerContext& call, Bytes& bytes) {
    const WatchStream::Context context{call, parts_.access, parts_.backlog};
    const GrpcCaller caller(call);
    v1::WatchEventsRequest request;
    const auto start = [&]() -> absl::StatusOr<WatchStream*> {
      RETURN_IF_ERROR(parts_.access.Check(call, method.role));
      RETURN_IF_ERROR(Receive(bytes, parts_.requests, request, kMaxWatchRequestBytes).status);
      if (caller.forwarded()) return watches_.Start(context, request);
      ASSIGN_OR_RETURN(const std::string owner, parts_.methods.Owner(request.market(), caller));
      if (owner.empty()) return watches_.Start(context, request);
      ASSIGN_OR_RETURN(auto peer, parts_.node->peers().Begin(owner, caller, /*is_watch=*/true));
      return cluster::RelayWatch(context, std::move(peer), request);
    };
    const absl::StatusOr<WatchStream*> watch = start();
    return watch.ok() ? *watch : watches_.Refuse(context, watch.status());
  }

  const Parts parts_;
  WatchStarter watches_;
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace

std::unique_ptr<Service> Service::Create(Parts parts) {
  return std::make_unique<GrpcService>(parts);
}

}  // namespace matcher::server
