// Which servers of a cluster are alive, and so which one owns each market.
//
// Each server renews its lease about every 0.2 s, and the others drop it after 1.9 s of silence. A
// server that has not renewed for 1.5 s treats its view as stale, and stops answering.
// Leases decide only where calls go, and safety depends on no lease or clock. If two servers both
// think that they own a market, the journal lets only the later claim commit or answer.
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

  // Returns the market's owner, or an empty string if there are no servers. It uses rendezvous
  // hashing, so a server that joins or leaves moves only its own share. Every release must compute
  // the same owner.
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

  // Takes a lease for this server, and keeps renewing it. Call it, or RenewAs, first.
  absl::Status Join(std::string address);
  // In place of Join, for a caller that keeps the time itself: takes or renews the lease once.
  absl::Status RenewAs(std::string address);
  // Waits until the others have seen this server, or for a few seconds at most.
  void AwaitWelcome() const;
  // Gives up the lease. The last view, which omits this server, is kept until it goes stale.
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
  uint64_t revision_before_joining_ = 0;       // Also used only by the renewing thread.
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
