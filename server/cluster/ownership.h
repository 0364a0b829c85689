// Keeps the markets that a server holds in step with its view of the cluster.
#pragma once

#include <cstddef>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "server/cluster/membership.h"
#include "server/hosting/markets.h"

namespace matcher::cluster {

// Thread-safe, except that calls to Keep must not overlap. It has no thread of its own.
class Ownership {
 public:
  Ownership(const Membership& membership, size_t loading_threads)
      : membership_(membership), loading_threads_(loading_threads) {}

  // False while the view is stale.
  bool Owns(const std::string& market) const;
  // Drops the markets that have gone to others, and loads those that have come. Call it often.
  void Keep(server::Markets& markets);
  static void DropAll(server::Markets& markets);

  // The markets of the other servers, each with its owner, as of a few seconds ago.
  std::vector<std::pair<std::string, std::string>> Elsewhere() const;

 private:
  absl::Status Take(server::Markets& markets, bool confirm);

  const Membership& membership_;
  const size_t loading_threads_;
  View settled_;  // The last view for which all of this server's markets were loaded.
  Membership::Clock::time_point rescan_;
  mutable std::mutex names_mutex_;
  std::vector<std::string> names_;
};

}  // namespace matcher::cluster
