// Which servers of a cluster are alive, and so which one owns each market.
//
// Leases decide only where calls go. Two servers that both think they own a market cannot both
// commit or answer, because the journal lets only the later claim through.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "server/storage/lease_register.h"

namespace matcher::cluster {

struct View {
  uint64_t generation = 0;           // Changes when a server comes or goes, or starts again.
  std::vector<std::string> servers;  // Their addresses.

  // By rendezvous hashing, so that a server which comes or goes moves only its own share. It must
  // be the same in every version. Empty if there is no server.
  std::string OwnerOf(const std::string& market) const;

  bool operator==(const View&) const = default;
};

// Thread-safe. All leases are in one register, so each renewal also reads the latest view.
class Membership {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Membership(std::shared_ptr<LeaseRegister> leases,
                      std::function<Clock::time_point()> clock = Clock::now)
      : leases_(std::move(leases)), clock_(std::move(clock)) {}
  ~Membership() { Leave(); }

  // Takes a lease for this server, and keeps renewing it. It comes first.
  absl::Status Join(std::string address);
  // In place of Join, for a caller that keeps the time itself: takes or renews the lease once.
  absl::Status RenewAs(std::string address);
  // Waits until the others have seen this server, or for a few seconds at most.
  void AwaitWelcome() const;
  // Gives the lease up. The view then stays as it is, without this server, until it is stale.
  void Leave();

  // Null if it is stale: the register has been out of reach for a while.
  std::shared_ptr<const View> view() const;
  // Why the latest renewal failed, or OK.
  absl::Status trouble() const;
  const std::string& address() const { return address_; }
  Clock::time_point now() const { return clock_(); }

 private:
  struct Sighting {
    uint64_t beat = 0;
    Clock::time_point since;
  };

  absl::Status Renew(bool staying);
  absl::Status TryRenew(bool staying);

  const std::shared_ptr<LeaseRegister> leases_;
  const std::function<Clock::time_point()> clock_;
  std::string address_;
  std::map<std::string, Sighting> sightings_;  // Only the renewing thread touches it.
  uint64_t revision_before_joining_ = 0;       // Likewise.
  std::atomic<bool> welcomed_ = false;
  std::thread thread_;

  mutable std::mutex mutex_;
  std::condition_variable stopped_;
  bool stopping_ = false;
  std::shared_ptr<const View> view_;
  Clock::time_point renewed_;
  absl::Status trouble_;
};

}  // namespace matcher::cluster
