#include "server/rpc/grpc_service.h"

#include <functional>
#include <string>
#include <utility>

#include "matcher/base/status_macros.h"
#include "proto/convert/status.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"
#include "server/transport/grpc_caller.h"
#include "server/transport/raw_service.h"

namespace matcher::server {
namespace {

// It never throws.
grpc::Status ToGrpcOrFail(const absl::Status& status) {
  grpc::Status answer;
  const absl::Status failure = CatchOutOfMemory([&] {
    answer = ToGrpc(status);
    return absl::OkStatus();
  });
  if (!failure.ok()) return ToGrpc(failure);
  return answer;
}

class GrpcSink final : public WatchSink, public grpc::ServerWriteReactor<grpc::ByteBuffer> {
 public:
  explicit GrpcSink(grpc::CallbackServerContext& context) : caller_(context) {}

 private:
  const Caller& caller() const override { return caller_; }
  void Write(WatchPage& page) override { StartWrite(&page.bytes); }
  void Finish(const absl::Status& status) override {
    ServerWriteReactor::Finish(ToGrpcOrFail(status));
  }

  void OnWriteDone(bool ok) override { WatchSink::OnWriteDone(ok); }
  void OnCancel() override { WatchSink::OnCancel(); }
  void OnDone() override { WatchSink::OnDone(); }

  const GrpcCaller<grpc::CallbackServerContext> caller_;
};

// Synchronous, which is quickest, except for watches and polls: they last, and must not each hold a
// thread. On the wire, a poll's stream of one page is the same as a unary answer.
class GrpcService final : public RawService {
 public:
  explicit GrpcService(Dispatcher& dispatcher)
      : dispatcher_(dispatcher), access_(dispatcher.parts().access) {
    for (const Method& method : dispatcher.parts().methods.all()) {
      if (method.kind == Methods::Kind::kUnary) {
        ServeUnary(method);
      } else if (method.kind == Methods::Kind::kItems) {
        AddStream(method.path, Handler(method, &GrpcService::ServeItems));
      } else {
        AddFeed(method.path, [this, &method](grpc::CallbackServerContext& context, Bytes& request) {
          return Watch(method, context, request);
        });
      }
    }
  }

 private:
  using Method = Methods::Method;

  template <typename... Ends>
  std::function<grpc::Status(grpc::ServerContext&, Ends&...)> Handler(
      const Method& method,
      absl::Status (GrpcService::*serve)(const Method&, const Caller&, Ends&...)) {
    return [this, &method, serve](grpc::ServerContext& context, Ends&... ends) {
      return ToGrpcOrFail(Dispatcher::Handle(
          method, [&] { return (this->*serve)(method, GrpcCaller(context), ends...); }));
    };
  }

  // gRPC reads the whole request of a unary method before it calls the handler. So with tokens, the
  // method is registered as a stream, which is the same on the wire, and an unauthenticated request
  // is never read.
  void ServeUnary(const Method& method) {
    if (access_.has_tokens())
      return AddStream(method.path, Handler(method, &GrpcService::AnswerOnStream));
    AddUnary(method.path, Handler(method, &GrpcService::Answer));
  }

  absl::Status Answer(const Method& method, const Caller& caller, Bytes& request, Bytes& response) {
    RETURN_IF_ERROR(access_.Check(caller, method.role));
    std::string answer;
    RETURN_IF_ERROR(dispatcher_.Answer(method, caller, request, answer));
    ToBuffer(std::move(answer)).Swap(&response);
    return absl::OkStatus();
  }

  absl::Status AnswerOnStream(const Method& method, const Caller& caller, Stream& stream) {
    Bytes request;
    {
      const Access::Pass pass(access_, caller, method.role);
      RETURN_IF_ERROR(pass.status());
      stream.Read(&request);
      RETURN_IF_ERROR(pass.status());
    }
    std::string answer;
    RETURN_IF_ERROR(dispatcher_.Answer(method, caller, request, answer));
    stream.WriteLast(ToBuffer(std::move(answer)), {});
    return absl::OkStatus();
  }

  absl::Status ServeItems(const Method& method, const Caller& caller, Stream& stream) {
    // A buffered write that carried the headers would never complete.
    const auto begin = [&] { stream.SendInitialMetadata(); };
    const auto read = [&](Bytes& request) { return stream.Read(&request); };
    const auto write = [&](std::string response, bool more) {
      return stream.Write(ToBuffer(std::move(response)),
                          more ? grpc::WriteOptions().set_buffer_hint() : grpc::WriteOptions());
    };
    return dispatcher_.ServeItems(method, caller, {begin, read, write});
  }

  GrpcSink* Watch(const Method& method, grpc::CallbackServerContext& context, Bytes& request) {
    GrpcSink* reactor = nullptr;
    const absl::Status failure = CatchOutOfMemory([&] {
      auto sink = std::make_unique<GrpcSink>(context);
      reactor = sink.get();
      dispatcher_.Watch(method, std::move(sink), request);
      return absl::OkStatus();
    });
    if (failure.ok()) return reactor;
    GrpcHandle(context.c_call()).End(failure);
    return nullptr;
  }

  Dispatcher& dispatcher_;
  Access& access_;
};

}  // namespace

std::unique_ptr<grpc::Service> NewGrpcService(Dispatcher& dispatcher) {
  return std::make_unique<GrpcService>(dispatcher);
}

}  // namespace matcher::server
