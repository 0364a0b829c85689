// The body of a message in the journal's stream. format/record_frames.h describes it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"

namespace matcher::nats {

// Every entry has a summary. The summary of the last valid entry (see Stands) describes the market.
struct Summary {
  Journal::Extent extent;
  // The kept records, and the snapshot's parts, are in messages after these sequences.
  uint64_t records_after = 0;
  uint64_t snapshot_after = 0;
  // Of an imported market, a checksum of its source. Otherwise 0.
  uint64_t origin = 0;
  // 1 during an import. If that stops, the market does not exist.
  uint64_t staged = 0;
};

struct Entry {
  enum Kind : uint8_t {
    kMark,         // A fence, or a change of the summary alone. It voids an unfinished commit.
    kSomeRecords,  // They count only if the commit ends.
    kLastRecords,
    kSnapshotPart,
    kInterruption,  // Always void.
  };

  // Whether the entry is valid, given the sequence of the message directly before it. An entry is
  // void if its writer lost a race or sent it twice.
  bool Stands(uint64_t before) const { return kind != kInterruption && expected >= before; }

  uint64_t kind = kMark;
  uint64_t writer = 0;        // Random for each claim.
  uint64_t expected = 0;      // The sequence of the message that it must follow directly.
  uint64_t previous = 0;      // The sequence of the last valid entry before this one.
  uint64_t number = 0;        // The first record's index, or the part's number.
  uint64_t commit_after = 0;  // With records, the `previous` of their commit's first message.
  Summary summary;            // With this entry applied.
  std::vector<std::string> items;

  uint64_t sequence = 0;  // Its own, once it is read. Not stored.
};

// DATA_LOSS if it is damaged or another key's; FAILED_PRECONDITION if its format is newer.
absl::StatusOr<Entry> Decode(const std::string& key, uint64_t sequence, std::string_view body);

}  // namespace matcher::nats
