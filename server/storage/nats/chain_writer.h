// Appends to a market's messages, so that of writers who race, only the first one's entry stands.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "server/storage/nats/chain.h"

namespace matcher::nats {

inline absl::Status Deposed() {
  return absl::AbortedError("another server has claimed the market");
}

// Not thread-safe. `stream` must outlive it.
class ChainWriter {
 public:
  ChainWriter(const Stream& stream, const std::string& key);

  // Where it goes on. It must be called first, and after any failure.
  void MoveTo(const End& end);

  // The entry's sequence, once it is known to stand. ABORTED if another writer came first. After
  // UNAVAILABLE it may stand, even later, unless another entry takes its place.
  absl::StatusOr<uint64_t> Extend(Entry entry, Deadline deadline);

  // Makes every other writer's next entry void.
  absl::Status Interrupt(Deadline deadline);

  bool Wrote(const Entry& entry) const { return entry.writer == id_; }

 private:
  std::string Sign(Entry& entry) const;
  absl::StatusOr<uint64_t> Attempt(Entry& entry, Deadline deadline);

  const Stream& stream_;
  const std::string key_;
  const uint64_t id_;
  Publisher publisher_;
  uint64_t head_ = 0;
  uint64_t tail_ = 0;
};

}  // namespace matcher::nats
