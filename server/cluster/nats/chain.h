// Reads a market's messages, each of which names the one before it.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/cluster/nats/entry.h"
#include "server/cluster/nats/stream.h"

namespace matcher::nats {

// For one step of the journal's work.
inline Deadline Soon() { return Clock::now() + std::chrono::seconds(2); }

// The key's first entry after `sequence`, when the caller knows that there is one.
absl::StatusOr<Entry> EntryAfter(const Stream& stream, const std::string& key, uint64_t sequence);

// Passes `visit` the entries after the one at `after`, up to the one at `last`, while it returns
// true. DATA_LOSS if one is missing.
absl::Status Follow(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                    absl::FunctionRef<bool(Entry&)> visit);

}  // namespace matcher::nats
