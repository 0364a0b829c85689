// The markets of one server, by name, and the threads that look after them.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/base/scheduler.h"
#include "server/hosting/hosted_market.h"
#include "server/hosting/meters.h"
#include "server/hosting/options.h"
#include "server/storage/journal.h"

namespace matcher::server {

// The name that a request's `market` or a config's `name` stands for.
const std::string& MarketName(const std::string& given);

// Thread-safe. The journal must outlive it, and it must outlive the markets that it hands out.
class Markets {
 public:
  // With kCallers, no threads are started, and all time comes from the options' clock.
  enum class Threads { kOwn, kCallers };

  // A shared journal needs `owns`, which says whether this server should hold a market.
  Markets(Journal& journal, HostingOptions options,
          std::function<bool(const std::string&)> owns = {}, Threads threads = Threads::kOwn);
  ~Markets();

  // With Threads::kCallers: does the work that is due, as its own threads would.
  void RunDue();

  // Loads every market of a journal that is not shared. Call it before any other method. A market
  // that cannot be loaded is reported, and does not fail the call.
  absl::Status Load();

  // The result may be a tombstone. With a shared journal, this first claims the name.
  absl::StatusOr<std::shared_ptr<HostedMarket>> Find(const std::string& name);
  // Returns the market if this server already holds it, or else null.
  std::shared_ptr<HostedMarket> Held(const std::string& name) const;
  // Releases the market, so that another server can take it.
  void Drop(const std::string& name);
  // Moves `name` on to the next one in order, and gives its market; null at the end.
  std::shared_ptr<HostedMarket> After(std::string& name) const;

  // Calls `create` with the market or its tombstone, if there is room for one.
  absl::Status Create(const std::string& name,
                      absl::FunctionRef<absl::Status(HostedMarket&)> create);

  // Tells `listener`, now and at each change, whether every market can use its journal. Null ends
  // the calls.
  void WatchHealth(std::function<void(bool healthy)> listener);

  // Each call with `false` makes the server unhealthy until a matching call with `true`.
  void SetAvailable(bool available);

  Journal& journal() const { return host_.journal; }
  const ServerLimits& limits() const { return host_.options.limits; }
  MemoryGauge& memory() const { return host_.memory; }
  const Latencies& commit_latencies() const { return commit_latencies_; }
  const Latencies& solve_latencies() const { return solve_latencies_; }

 private:
  std::shared_ptr<HostedMarket> Add(const std::string& name);
  absl::Status CheckRoomFor(const std::string& name) const;
  void Maintain(const std::string& name);
  absl::StatusOr<std::shared_ptr<HostedMarket>> Claim(const std::string& name);
  void Forget(const std::string& name, const std::shared_ptr<HostedMarket>& market);

  Latencies commit_latencies_;
  Latencies solve_latencies_;
  const HostingOptions options_;
  const std::function<double()> steady_time_;
  ServerClock clock_;
  MemoryGauge memory_;
  const Host host_;
  std::mutex create_mutex_;  // Creating and retiring go one at a time.
  mutable std::shared_mutex mutex_;
  std::map<std::string, std::shared_ptr<HostedMarket>> markets_;

  std::mutex health_mutex_;
  int unavailable_ = 0;
  std::function<void(bool)> health_listener_;

  Scheduler solves_;
  Scheduler batches_;
  Scheduler ticks_;
  Scheduler maintenance_;
};

}  // namespace matcher::server
