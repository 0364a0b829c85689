// Starts the watches of this server's own markets.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "server/base/scheduler.h"
#include "server/cluster/node.h"
#include "server/hosting/markets.h"
#include "server/rpc/watch_feeder.h"

namespace matcher::server {

// Thread-safe. It never blocks its caller, which is one of a protocol's few threads. In a
// cluster, starting a watch waits for the journal, so that runs on this object's own threads, and
// concurrent watches of one market share a single wait.
class WatchStarter {
 public:
  // `node` is null for a single server. All must outlive it.
  WatchStarter(Markets& markets, WatchFeeder& feeder, cluster::Node* node);

  // `meter` counts a refusal, and must outlive the watch.
  void Start(WatchStream::Context context, WatchTerms terms, CallMeter& meter);

 private:
  class Watch;
  using History = absl::StatusOr<std::shared_ptr<DurableEvents>>;

  History FindHistory(const std::string& market);
  absl::Status Enqueue(const std::string& market, Watch& watch);
  void Begin(Watch& watch, const History& history);
  void BeginAll(const std::string& market);

  Markets& markets_;
  WatchFeeder& feeder_;
  cluster::Node* const node_;
  std::mutex mutex_;
  std::map<std::string, std::vector<Watch*>> waiting_;
  size_t waiting_count_ = 0;
  std::optional<Scheduler> scheduler_;
};

}  // namespace matcher::server
