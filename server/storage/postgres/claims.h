// Claiming markets, and noticing when the database has lost what it acknowledged.
//
// The database lists each market's claims, with the progress at which each began. A server
// remembers how far it has seen a market get, and under which claim. If that claim is missing, or
// ended earlier, records are lost, whatever was written since. The server then sets the market's
// `loss` and ends its epoch, so that no server can serve it until an operator clears the loss.
//
// An owner that has died cannot make that check. So a server that finds that the database has lost
// its lease sets every market's loss to 'unknown', and each running owner clears that for the
// markets that it finds intact.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {

// The claims of one server. Thread-safe.
class Claims {
 public:
  explicit Claims(std::string cluster) : cluster_(std::move(cluster)) {}

  // DATA_LOSS, which says how to go on, if the market is stopped for a loss.
  absl::StatusOr<Row> Take(Connection& connection, const std::string& market);
  // Remembers that the database has committed all of `row`.
  void Acknowledge(const std::string& market, const Row& row);
  // The market is forgotten after the next audit.
  void Release(const std::string& market);
  // Compares the database with everything acknowledged, and stops the markets that have lost
  // records.
  absl::Status Audit(Connection& connection);

 private:
  struct Seen {
    uint64_t progress = 0;
    // The claim that wrote the latest record, which need not be this server's.
    uint64_t claim = 0;
    uint64_t epoch = 0;
    uint64_t own_claim = 0;  // This server's latest claim.
    bool released = false;

    bool operator==(const Seen&) const = default;
  };
  using Memory = std::map<std::string, Seen>;

  absl::Status Audit(Connection& connection, const Memory& markets);

  const std::string cluster_;
  std::mutex mutex_;
  Memory seen_;
};

}  // namespace matcher::postgres
