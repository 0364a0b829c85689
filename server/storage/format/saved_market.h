// A hosted market's whole state at one moment, and its stored form.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/snapshot.h"
#include "server/storage/format/expiring_queue.h"
#include "server/storage/format/record_frames.h"
#include "server/storage/journal.h"

namespace matcher::server {

// Shares most of its memory with the live market, so it is quick to capture and can be written in
// the background.
struct SavedMarket {
  v1::MarketConfig config;
  std::optional<Snapshot> market;  // Unset once deleted.
  ExpiringQueue replies;
  ExpiringQueue departures;
  ClockReading clock;
  uint64_t offset = 0;        // Of the next Record.
  uint64_t stored_bytes = 0;  // Set by ReadSavedMarket.
  uint64_t config_sequence = 0;
  std::optional<uint64_t> file_hash;
  uint64_t market_id = 0;
  uint32_t unfinished = 0;  // As in a Record.
};

// Passes the saved market to `write` as snapshot parts, one at a time.
absl::Status EncodeSavedMarket(const SavedMarket& saved,
                               absl::FunctionRef<absl::Status(std::string part, bool last)> write);
// Calls `so_far` with the partly read market after each part, while other threads decode the next
// parts.
absl::StatusOr<SavedMarket> ReadSavedMarket(
    Journal& journal, const std::string& market, uint64_t parts,
    absl::FunctionRef<absl::Status(const SavedMarket&)> so_far);

}  // namespace matcher::server
