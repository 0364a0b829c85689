// What happens to a call between its protocol and the table of methods. Here the protocols share
// their limits, so a caller gains nothing by using both.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <string>

#include "absl/functional/function_ref.h"
#include "grpcpp/support/byte_buffer.h"
#include "server/rpc/methods.h"
#include "server/rpc/received.h"
#include "server/rpc/watch_starter.h"

namespace matcher::server {

// Thread-safe. Requests and responses are in protobuf's binary form.
class Dispatcher {
 public:
  using Method = Methods::Method;
  using Bytes = grpc::ByteBuffer;

  // All must outlive the dispatcher.
  struct Parts {
    const Methods& methods;
    Markets& markets;
    WatchFeeder& feeder;
    Backlog& backlog;
    RequestBudget& requests;
    Access& access;
    cluster::Node* node;  // Null outside a cluster.
  };
  // A protocol's ends of a stream of items. `read` and `write` block, on different threads, and
  // return false at the end. `more` says that the next answer follows at once.
  struct ItemEnds {
    absl::FunctionRef<void()> begin;  // Called once the stream is admitted.
    absl::FunctionRef<bool(Bytes&)> read;
    absl::FunctionRef<bool(std::string, bool more)> write;
  };

  explicit Dispatcher(Parts parts)
      : parts_(parts), watches_(parts.markets, parts.feeder, parts.node) {}

  const Parts& parts() const { return parts_; }

  // Runs a protocol's whole handling of a call, and counts its status if that is a refusal.
  static absl::Status Handle(const Method& method, absl::FunctionRef<absl::Status()> handler);

  // For a unary method. The protocol checks the caller's role, before it reads the request.
  absl::Status Answer(const Method& method, const Caller& caller, Bytes& request,
                      std::string& response);
  absl::Status ServeItems(const Method& method, const Caller& caller, ItemEnds ends);
  // Starts a watch or a poll without blocking, and counts its own refusals. If it throws, the sink
  // has been deleted unused.
  void Watch(const Method& method, std::unique_ptr<WatchSink> sink, Bytes& request);

  // Ends watches with UNAVAILABLE, and streams of items at their next request.
  void Drain();

 private:
  template <typename Request, typename Response>
  absl::Status Serve(const Method& method, const Method& unary, const Caller& caller,
                     ItemEnds ends);
  // Takes the context's sink, unless it fails.
  absl::Status StartWatch(const Method& method, WatchStream::Context& context, Bytes& bytes);

  const Parts parts_;
  WatchStarter watches_;
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace matcher::server
