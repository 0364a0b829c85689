// One server's part in a cluster: it holds the markets that are its own, and knows whose the rest
// are.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "server/cluster/membership.h"
#include "server/cluster/peers.h"
#include "server/hosting/markets.h"

namespace matcher::cluster {

// Thread-safe.
class Node {
 public:
  Node(std::shared_ptr<LeaseRegister> leases, Tls peer_tls, const ServerLimits& limits);
  ~Node() { Leave(); }

  // Until it joins, a server may take any market, so that it can apply its config files.
  bool Owns(const std::string& market) const;

  // Both `markets` and `journal` must last until Leave.
  absl::Status Join(const std::string& address, server::Markets& markets, Journal& journal);
  // Hands over its markets. Calls are still passed on, for a moment.
  void Leave();

  // The server to pass a call on to, or empty if the market is this one's own.
  absl::StatusOr<std::string> Route(const std::string& market,
                                    const grpc::ServerContextBase& caller) const;

  // The markets of the other servers, each with its owner, as of a few seconds ago.
  std::vector<std::pair<std::string, std::string>> Elsewhere() const;

  const std::string& address() const { return membership_.address(); }
  Peers& peers() { return peers_; }

 private:
  void FollowView();
  void KeepMarkets(Journal& journal);
  absl::Status TakeMarkets(Journal& journal, bool confirm);
  void DropOthers();

  Membership membership_;
  Peers peers_;
  server::Markets* markets_ = nullptr;
  std::atomic<bool> join_started_ = false;
  std::atomic<bool> leaving_ = false;
  mutable std::mutex names_mutex_;
  std::vector<std::string> names_;
  // Two, since loading markets can take long, and health and forwarded calls must not wait for it.
  std::thread follower_;
  std::thread keeper_;
};

}  // namespace matcher::cluster
