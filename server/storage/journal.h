// Where a server keeps what its markets decided.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace matcher {

// For each market, a run of records with consecutive indexes, and one snapshot that stands in for
// the records before some index. Records and snapshot parts are opaque bytes.
//
// All methods are thread-safe. A change that returns OK is durable. One that fails has happened
// wholly or not at all, and the caller reads to find out which. A change to a market that was never
// Reset is NOT_FOUND, and so is a read. Damage is DATA_LOSS, and is never skipped.
// tests/server/storage/journal_test.cc holds every implementation to this contract.
class Journal {
 public:
  // The size limit of a record or snapshot part. A larger one is INVALID_ARGUMENT.
  static constexpr size_t kMaxRecordBytes = size_t{256} * 1024;

  // first_index <= snapshot_index <= next_index. All 0 for a market that the journal lacks.
  struct Extent {
    uint64_t first_index = 0;
    uint64_t snapshot_index = 0;
    uint64_t next_index = 0;
    uint64_t snapshot_parts = 0;

    bool operator==(const Extent&) const = default;
  };

  struct SnapshotPart {
    uint64_t index = 0;   // The snapshot stands in for the records before this.
    uint64_t number = 0;  // Parts count from 0. Part 0 discards any unfinished snapshot.
    bool last = false;
    std::string bytes;
  };

  virtual ~Journal() = default;

  // In order of name.
  virtual absl::StatusOr<std::vector<std::string>> ListMarkets() = 0;
  virtual absl::StatusOr<Extent> GetExtent(const std::string& market) = 0;

  // Replaces all that the market has with a snapshot; with no parts, forgets the market. It uses up
  // one index, so the next is `next_index` + 1. ABORTED unless `next_index` is the market's.
  virtual absl::Status Reset(const std::string& market, uint64_t next_index,
                             std::vector<std::string> snapshot) = 0;

  // Adds all of the records or none. ABORTED unless `next_index` is the market's, so that a writer
  // with stale state cannot commit.
  virtual absl::Status Append(const std::string& market, uint64_t next_index,
                              std::vector<std::string> records) = 0;

  // Returns the records from `index` on: as many as fit in `max_bytes`, and at least one unless
  // `index` is the next index. OUT_OF_RANGE if `index` is trimmed or beyond the next index.
  virtual absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                        size_t max_bytes) = 0;

  // The last part makes the new snapshot replace the old. ABORTED if the part is out of turn, or
  // its index is below the present snapshot's or above the next index.
  virtual absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) = 0;
  // OUT_OF_RANGE past the last part.
  virtual absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                                       uint64_t number) = 0;

  // Drops the records before `index`. FAILED_PRECONDITION if the snapshot does not cover them.
  virtual absl::Status Trim(const std::string& market, uint64_t index) = 0;

  // OK if a change to the market, known or not, would be likely to succeed now.
  virtual absl::Status Probe(const std::string& market) = 0;

  // Whether other servers also write to this journal. If so, Claim a market before any call about
  // it, and again after any change that failed.
  virtual bool shared() const { return false; }
  // Takes the market from its previous owner, whether or not it exists yet. No change by that owner
  // can succeed afterwards, even one in flight, and reads show every change that did succeed.
  virtual absl::Status Claim(const std::string& /*market*/) { return absl::OkStatus(); }
  // Returns OK only if this server's claim was still the latest at some moment during the call.
  virtual absl::Status Confirm(const std::string& /*market*/) { return absl::OkStatus(); }
  // Frees what Claim took in this process. It never waits for the network.
  virtual void Release(const std::string& /*market*/) {}
};

}  // namespace matcher
