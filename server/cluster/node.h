// One server's part in a cluster: it hosts the markets that it owns, and routes calls for the rest.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "absl/status/statusor.h"
#include "server/cluster/membership.h"
#include "server/cluster/ownership.h"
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

  // `markets` must stay alive until Leave. `cut_off` is called with the reason whenever this server
  // loses contact with the cluster.
  absl::Status Join(const std::string& address, server::Markets& markets,
                    std::function<void(absl::Status)> cut_off);
  // Hands this server's markets over. Calls are still forwarded for a short time afterwards.
  void Leave();

  // The server to pass a call on to, or empty if the market is this one's own. A call that was
  // `forwarded` is not passed on again, and waits a moment for the market to come here.
  absl::StatusOr<std::string> Route(const std::string& market, bool forwarded) const;

  const std::string& address() const { return membership_.address(); }
  const Ownership& ownership() const { return ownership_; }
  Peers& peers() { return peers_; }

 private:
  void FollowView(const std::function<void(absl::Status)>& cut_off);

  Membership membership_;
  Ownership ownership_;
  Peers peers_;
  server::Markets* markets_ = nullptr;
  std::atomic<bool> join_started_ = false;
  std::atomic<bool> leaving_ = false;
  // These are separate threads because loading markets can be slow, and must not delay health
  // updates or forwarded calls.
  std::thread follower_;
  std::thread keeper_;
};

}  // namespace matcher::cluster
