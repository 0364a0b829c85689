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
    uint64_t sequence = 0;  // Of the last event.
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

  // Empty so far. The journal must outlive it.
  DurableEvents(Journal& journal, std::string market, uint64_t market_id, Tail tail);

  // Tells the market from others that had its name. 0 for one from a journal before format 3.
  uint64_t market_id() const { return market_id_; }

  // Takes in the records from `first_index` that the journal had before.
  absl::Status StartAt(uint64_t first_index);
  void Extend(Tail tail);
  // From now on, `reason` is the answer to everything.
  void Close(absl::Status reason);

  absl::StatusOr<Span> span() const;

  // Adds the next events up to `last_sequence`, if there are any: a few hundred KiB, and one more.
  // OUT_OF_RANGE if they are trimmed.
  absl::Status Read(Cursor& cursor, uint64_t last_sequence, bool include_scores,
                    v1::WatchEventsResponse& page);

  // Has `listener` called once, under a lock, at the next event or Close. It replaces any other.
  // False, with no call, if there is something after `sequence` already.
  bool Listen(uint64_t sequence, std::function<void()> listener);

  // Drops what `retention` no longer asks for, of the records before `snapshot_index`.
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

  // Keeps a trim from cutting under a read. Taken before mutex_.
  std::mutex start_mutex_;
  std::optional<stored::Frame> oldest_;  // Without its piece; saves a read when nothing is due.
  // Where some cursors were, by sequence. A search of a distant journal can outlast a caller's
  // deadline, so one that resumes must not have to start it again.
  std::map<uint64_t, uint64_t> places_;

  mutable std::mutex mutex_;
  Span span_;
  absl::Status closed_;
  std::function<void()> listener_;
};

}  // namespace matcher::server
