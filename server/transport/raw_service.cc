#include "server/transport/raw_service.h"

#include <utility>

#include "grpcpp/impl/codegen/server_callback_handlers.h"
#include "grpcpp/support/method_handler.h"

namespace matcher::server {

namespace rpc = grpc::internal;

void RawService::AddUnary(
    std::string path, std::function<grpc::Status(grpc::ServerContext&, Bytes&, Bytes&)> handler) {
  const auto run = [handler = std::move(handler)](RawService*, grpc::ServerContext* context,
                                                  const Bytes* request, Bytes* response) {
    return handler(*context, const_cast<Bytes&>(*request), *response);
  };
  AddMethod(new rpc::RpcServiceMethod(
      paths_.emplace_back(std::move(path)).c_str(), rpc::RpcMethod::NORMAL_RPC,
      new rpc::RpcMethodHandler<RawService, Bytes, Bytes>(run, this)));
}

void RawService::AddStream(std::string path,
                           std::function<grpc::Status(grpc::ServerContext&, Stream&)> handler) {
  const auto run = [handler = std::move(handler)](RawService*, grpc::ServerContext* context,
                                                  Stream* stream) {
    return handler(*context, *stream);
  };
  AddMethod(new rpc::RpcServiceMethod(
      paths_.emplace_back(std::move(path)).c_str(), rpc::RpcMethod::BIDI_STREAMING,
      new rpc::BidiStreamingHandler<RawService, Bytes, Bytes>(run, this)));
}

void RawService::AddFeed(
    std::string path,
    std::function<grpc::ServerWriteReactor<Bytes>*(grpc::CallbackServerContext&, Bytes&)> handler) {
  const auto run = [handler = std::move(handler)](grpc::CallbackServerContext* context,
                                                  const Bytes* request) {
    return handler(*context, const_cast<Bytes&>(*request));
  };
  AddMethod(new rpc::RpcServiceMethod(paths_.emplace_back(std::move(path)).c_str(),
                                      rpc::RpcMethod::SERVER_STREAMING, nullptr));
  MarkMethodCallback(static_cast<int>(paths_.size()) - 1,
                     new rpc::CallbackServerStreamingHandler<Bytes, Bytes>(run));
}

}  // namespace matcher::server
