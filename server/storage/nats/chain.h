// Reads a market's messages, each of which names the one before it.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/storage/nats/entry.h"
#include "server/storage/nats/stream.h"

namespace matcher::nats {

// For one step of the journal's work. By then a server that NATS does not answer has lost its view.
inline Deadline Soon() { return Clock::now() + std::chrono::milliseconds(1500); }

struct End {
  Entry head;         // The last entry that stands. Its sequence is 0 if there is none.
  uint64_t tail = 0;  // The sequence of the last message, void or not.
};

// It may be an earlier end, if the replica is behind.
absl::StatusOr<End> ReadEnd(const Stream& stream, const std::string& key, Deadline deadline);

// The key's first standing entry after `sequence`, when the caller knows that there is one.
absl::StatusOr<Entry> StandingAfter(const Stream& stream, const std::string& key,
                                    uint64_t sequence);

// Passes `visit` the messages after `after`, void ones too, while it returns true and until one is
// at or past `last`.
absl::Status Walk(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                  absl::FunctionRef<bool(Entry&)> visit);

// The same for those that stand, from one that stood at `after`. DATA_LOSS if one is missing.
absl::Status Follow(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                    absl::FunctionRef<bool(Entry&)> visit);

}  // namespace matcher::nats
