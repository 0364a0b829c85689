// Puts a market together from its messages.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/nats/stream.h"

namespace matcher::nats {

struct StoredMarket {
  Journal::Extent extent;            // All 0 if the name has no market.
  std::vector<std::string> records;  // From the extent's first index.
  std::vector<std::string> snapshot;
};

// DATA_LOSS if a message that the market needs is damaged or missing.
absl::StatusOr<StoredMarket> ReadMarket(const Stream& journal, const std::string& key);

}  // namespace matcher::nats
