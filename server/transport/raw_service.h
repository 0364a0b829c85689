#pragma once

#include <deque>
#include <functional>
#include <string>

#include "grpcpp/impl/service_type.h"
#include "grpcpp/server_context.h"
#include "grpcpp/support/byte_buffer.h"
#include "grpcpp/support/server_callback.h"
#include "grpcpp/support/sync_stream.h"

namespace matcher::server {

// A gRPC service whose handlers take and give bytes, so that a caller and the size of its request
// can be checked before anything is parsed.
//
// gRPC's generic service also gives bytes, but never to a synchronous handler, and a handler that
// waits for a commit would have to change threads. So this class registers its methods as generated
// code does. It is the only code that uses grpc::internal.
class RawService : public grpc::Service {
 public:
  using Bytes = grpc::ByteBuffer;
  using Stream = grpc::ServerReaderWriter<Bytes, Bytes>;

  // A path has the form "/package.Service/Method". Add all methods before the server starts.
  void AddUnary(
      std::string path,
      std::function<grpc::Status(grpc::ServerContext&, Bytes& request, Bytes& response)> handler);
  // Each call holds a thread.
  void AddStream(std::string path,
                 std::function<grpc::Status(grpc::ServerContext&, Stream&)> handler);
  // A stream of responses to one request. It holds no thread, and the handler must not block.
  void AddFeed(
      std::string path,
      std::function<grpc::ServerWriteReactor<Bytes>*(grpc::CallbackServerContext&, Bytes& request)>
          handler);

 private:
  std::deque<std::string> paths_;  // gRPC keeps pointers to them.
};

}  // namespace matcher::server
