// The refusals that every Journal words alike.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal.h"

namespace matcher::journal_checks {

inline absl::Status CheckSizes(std::span<const std::string> records) {
  for (const std::string& record : records)
    RETURN_IF_ERROR(CheckAtMost("a record", record.size(), Journal::kMaxRecordBytes, "bytes"));
  return absl::OkStatus();
}

inline absl::Status CheckNext(uint64_t expected, const Journal::Extent& extent) {
  if (expected == extent.next_index) return absl::OkStatus();
  return absl::AbortedError(
      absl::StrCat("the next index is ", extent.next_index, ", not ", expected));
}

inline absl::Status CheckRead(uint64_t index, const Journal::Extent& extent) {
  if (index >= extent.first_index && index <= extent.next_index) return absl::OkStatus();
  return absl::OutOfRangeError(absl::StrCat("record ", index, " is not in the journal"));
}

inline absl::Status CheckPartRead(uint64_t number, const Journal::Extent& extent) {
  if (number < extent.snapshot_parts) return absl::OkStatus();
  return absl::OutOfRangeError(absl::StrCat("the snapshot has no part ", number));
}

// The draft is the unfinished snapshot.
inline absl::Status CheckTurn(const Journal::SnapshotPart& part, const Journal::Extent& extent,
                              uint64_t draft_index, uint64_t draft_parts) {
  const bool in_turn =
      part.number == 0 || (part.number == draft_parts && part.index == draft_index);
  if (in_turn && part.index >= extent.snapshot_index && part.index <= extent.next_index)
    return absl::OkStatus();
  return absl::AbortedError(
      absl::StrCat("part ", part.number, " of a snapshot at ", part.index, " is out of turn"));
}

inline absl::Status CheckTrim(uint64_t index, const Journal::Extent& extent) {
  if (index <= extent.snapshot_index) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("no snapshot covers the records before ", index));
}

inline absl::Status UnknownMarket(const std::string& market) {
  return absl::NotFoundError(absl::StrCat("the journal has no market ", Quote(market)));
}

}  // namespace matcher::journal_checks
