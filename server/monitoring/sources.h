#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <vector>

#include "server/hosting/markets.h"
#include "server/hosting/meters.h"

namespace matcher::server {

struct Placement {
  std::string market;
  std::string owner;
};

// The data behind the metrics and the status page. Reading it never waits for a decision or commit.
struct Sources {
  const Markets& markets;
  const CallMeters& calls;
  const std::atomic<bool>& serving;
  // True if the API authenticates callers. The status page then shows no more than the metrics do.
  bool guarded = false;
  // In a cluster: this server's address, and the markets of the others.
  std::function<std::string()> address;
  std::function<std::vector<Placement>()> elsewhere;
};

}  // namespace matcher::server
