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

// What a server shows of itself. None of it waits for a decision or a commit.
struct Sources {
  const Markets& markets;
  const CallMeters& calls;
  const std::atomic<bool>& serving;
  // The API asks who is calling, so the status page must show no more than the metrics do.
  bool guarded = false;
  // In a cluster: this server's address, and the markets of the others.
  std::function<std::string()> address;
  std::function<std::vector<Placement>()> elsewhere;
};

}  // namespace matcher::server
