// The durable events of a market, from its creation until it is deleted or must be reloaded.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/hosting/options.h"
#include "server/storage/format/record_frames.h"
#include "server/storage/journal.h"

namespace matcher::server {

// Thread-safe. It reads the journal and never takes the market's lock, so readers cannot slow
// matching.
class DurableEvents {
 public:
  // Where the market's records end.
  struct Tail {
    uint64_t index = 0;
    uint64_t offset = 0;
    uint64_t sequence = 0;  // The sequence of the last event.
  };
  struct Span {
    uint64_t first_index = 0;
    uint64_t first_sequence = 1;
    Tail tail;
  };
  struct Cursor {
    uint64_t after_sequence = 0;
    uint64_t index = 0;  // Where the last read stopped; 0 to search.
  };

  // Starts with no events. The journal must outlive this object.
  DurableEvents(Journal& journal, std::string market, uint64_t market_id, Tail tail);

  // Distinguishes the market from others that had its name. 0 if its journal predates format 3.
  uint64_t market_id() const { return market_id_; }

  // Makes the journal's existing records from `first_index` onwards readable.
  absl::Status StartAt(uint64_t first_index);
  void Extend(Tail tail);
  // Makes every later call fail with `reason`.
  void Close(absl::Status reason);

  absl::StatusOr<Span> span() const;

  // Appends the next events, up to `last_sequence`. It stops after the event that takes the page
  // past a few hundred KiB. Returns OUT_OF_RANGE if the events have been trimmed.
  absl::Status Read(Cursor& cursor, uint64_t last_sequence, bool include_scores,
                    v1::WatchEventsResponse& page);

  // Registers `listener` to be called once, under a lock, at the next event or Close. It replaces
  // any earlier listener. Returns false, without registering, if there is already an event after
  // `sequence`.
  bool Listen(uint64_t sequence, std::function<void()> listener);

  // Trims the records that are outside `retention`, but only those before `snapshot_index`.
  absl::Status Trim(const Retention& retention, double wall_time, uint64_t snapshot_index);

 private:
  absl::StatusOr<stored::Frame> FrameAt(uint64_t index);
  // The first index in [low, high) whose frame is not `early`, or `high`.
  absl::StatusOr<uint64_t> Search(uint64_t low, uint64_t high,
                                  absl::FunctionRef<bool(const stored::Frame&)> early);
  absl::StatusOr<uint64_t> IndexOfEvent(uint64_t sequence, const Span& span);
  absl::Status ReadFrom(const Span& span, Cursor& cursor, uint64_t last_sequence,
                        v1::WatchEventsResponse& page);
  void Remember(const Cursor& cursor);
  void Notify();

  Journal& journal_;
  const std::string market_;
  const uint64_t market_id_;

  // Keeps a trim from removing records that are being read. Lock it before `mutex_`.
  std::mutex start_mutex_;
  // The oldest frame, without its payload. It saves Trim a read when nothing is due.
  std::optional<stored::Frame> oldest_;
  // Maps some recently read sequences to journal indexes. Searching a remote journal can outlast a
  // caller's deadline, so a resumed watch must not have to repeat the search.
  std::map<uint64_t, uint64_t> places_;

  mutable std::mutex mutex_;
  Span span_;
  absl::Status closed_;
  std::function<void()> listener_;
};

}  // namespace matcher::server
