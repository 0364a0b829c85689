// Calls that this server passes on to the others of its cluster.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "absl/status/statusor.h"
#include "google/protobuf/message.h"
#include "grpcpp/channel.h"
#include "grpcpp/client_context.h"
#include "server/cluster/membership.h"
#include "server/security/exposure.h"
#include "server/transport/caller.h"

namespace matcher::cluster {

// Thread-safe.
class Peers {
 public:
  // One call to one peer, with the caller's deadline and token. It must not outlive the Peers.
  class Call {
   public:
    ~Call();

    // Makes the unary call that has this path, and waits for its answer.
    absl::Status Run(const std::string& path, const google::protobuf::Message& request,
                     google::protobuf::Message& response) const;

    const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
    grpc::ClientContext* context() const { return context_.get(); }
    // Converts the peer's status into the one to return to the original caller.
    absl::Status Conclude(const grpc::Status& status) const;

   private:
    friend class Peers;
    explicit Call(Peers& peers) : peers_(peers) {}

    Peers& peers_;
    std::string address_;
    bool is_watch_ = false;
    std::shared_ptr<grpc::Channel> channel_;
    std::shared_ptr<grpc::ClientContext> context_;
  };

  // With a certificate in `tls`, connections are encrypted.
  Peers(Tls tls, size_t max_calls) : max_calls_(max_calls), tls_(std::move(tls)) {}
  // Waits for its calls to end, which they do on threads of gRPC.
  ~Peers();

  absl::StatusOr<std::unique_ptr<Call>> Begin(const std::string& address,
                                              const server::Caller& caller, bool is_watch);

  // Cancels the calls to servers that are not in `view`, since a frozen one would never end them.
  void KeepOnly(const View& view);
  void CancelWatches();
  // Affects only calls that begin afterwards.
  void ReplaceTls(Tls tls);

 private:
  void CancelIf(const std::function<bool(const Call&)>& wanted);

  const size_t max_calls_;
  std::mutex mutex_;
  std::condition_variable idle_;
  Tls tls_;
  std::map<std::string, std::shared_ptr<grpc::Channel>> channels_;
  std::set<Call*> calls_;
};

}  // namespace matcher::cluster
