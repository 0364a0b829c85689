// Splits messages of any size into frames that fit a journal's records, and joins them again.
//
// The rest of this comment specifies how each store keeps frames. journal.proto defines the
// messages, and docs/journal-format.md describes the files and the format numbers. Every build is
// tested on a folder of each released format (tests/server/format1 to format3), and on the
// clusters' stores in tests/upgrade/samples.
//
// The adaptive policy's forecast and what it has learned are opaque bytes in those messages: a
// version, now 2, and then little-endian numbers in the order of
// matcher/policy/adaptive/encoding.cc.
//
// SQLite, formats 1 to 3
// ----------------------
// The database has application_id 0x4D544348, and its format in user_version. It is written with
// journal_mode=WAL, synchronous=FULL and secure_delete. Calls that wait at the same time, in any
// market, share one transaction. A market has the same tables in every format.
//
//   markets         One row for each market, as below.
//   records         key = market's id x 2^44 + index; checksum; bytes, which are one frame.
//   snapshot_parts  key = market's id x 2^44 + first_part + part number; checksum; bytes.
//   totals          One row: the number of commits so far, and the number of markets.
//   probe           Filler, written to test whether a failed disk works again.
//   scrubbed        No rows. A database without this table may hold remains of deleted rows, and
//                   is rebuilt when it is opened.
//
// The columns of `markets` are:
//
//   id, name                    A number from 1, and the name's bytes.
//   first_index, next_index     The kept records are those in [first_index, next_index).
//   snapshot_index              The snapshot replaces the records before this index.
//   first_part, snapshot_parts  Where the snapshot's parts start, and how many there are.
//   draft_index, draft_parts    An unfinished snapshot, whose parts follow the current one's. It
//                               replaces that snapshot when its last part is written.
//   checksum                    The checksum of this row.
//
// Creating or deleting a market replaces all its rows with a snapshot. Dropping records or a
// snapshot only moves these bounds, in one commit. The rows outside them are then deleted about
// 1 MiB at a time, so that other markets hardly wait.
//
// A checksum is zlib's CRC-32 of the market's name, then some numbers as 8 little-endian bytes
// each, then the row's `bytes` if it has any. An intact row in the wrong place therefore fails too.
// The numbers are:
//
//   A record            Its index.
//   A snapshot part     The snapshot's index, and the part's number from 0.
//   A market            id, first_index, snapshot_index, next_index, snapshot_parts, first_part,
//                       draft_index, draft_parts.
//   The file `commits`  The count, with an empty name. The file holds the count and the checksum
//                       in decimal.
//
// PostgreSQL, formats 2 and 3
// ---------------------------
// postgres/schema.cc has the tables of both formats, and postgres/tables.h explains their columns.
// A market's records, its snapshot and an unfinished snapshot are each a series of rows in
// matcher_pieces. A row's checksum is the CRC-32 of its frame, with its position as the starting
// value. In matcher_extents, the indexes mean the same as in SQLite's `markets`, and `origin`
// identifies the market that `matcher migrate` copied. In matcher_claims, `start` is the market's
// `forgotten` plus its next index at the time of the claim.
//
// Each write is conditional on the market's epoch and on the record before it. The appends of all
// markets that wait at the same time share a transaction, on one of two connections.
//
// NATS JetStream, formats 1 and 2
// -------------------------------
// With --cluster-name NAME, a market's messages are in the stream NAME_journal, under the subject
// matcher.NAME.journal.KEY. KEY is "m_" and the market's name in unpadded base64url. The bucket
// NAME_owners holds leases and claims; `matcher migrate` only checks that nobody writes to it.
//
// A message's body starts with the CRC-32 of KEY and the rest of the body, in 4 little-endian
// bytes. The varints below follow, and then each frame, preceded by a varint of its length.
//
//   format          1 or 2.
//   kind            0: a mark, with no frames. 1: records of an unfinished commit. 2: records that
//                   end a commit. 3: a snapshot part. 4: an interruption.
//   writer          A random number for each claim.
//   expected        The stream sequence of the market's message that this one must directly
//                   follow, or 0.
//   previous        The sequence of the last message before this one that stands, or 0.
//   number          The first record's index, or the part's number.
//   commit_after    With records, the `previous` of their commit's first message.
//   first_index, snapshot_index, next_index, snapshot_parts
//                   As in SQLite's `markets`, once this message is applied.
//   records_after   The kept records come after this sequence.
//   snapshot_after  The snapshot's parts come after this sequence.
//   origin          A fingerprint of the market that `matcher migrate` copied, or 0.
//   staged          1 while that copy is unfinished.
//
// A message "stands" if it is not an interruption, and no other message of its market lies between
// its `expected` and itself. Readers skip all other messages. The last message that stands
// describes the whole market; if it is staged, or its next_index is 0, the market does not exist.
// Only the last message of a commit or snapshot changes that description, so an unfinished one has
// no effect. A reader checks each checksum and each `previous`, and a mismatch is DATA_LOSS.
// Messages before the earlier of records_after and snapshot_after are left over from trimming, and
// any of them may be missing.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/event.h"
#include "matcher/journal/v1/journal.pb.h"
#include "server/storage/journal.h"

namespace matcher::server {

namespace stored = ::matcher::journal::v1;

// A message up to this size takes one frame.
inline constexpr size_t kMaxPieceBytes = Journal::kMaxRecordBytes - 64;

// A market's clock on its server, as a frame and a snapshot's header hold it.
struct ClockReading {
  template <typename Message>
  static ClockReading Of(const Message& message) {
    return {message.wall_time(), message.downtime(), message.clock_lag()};
  }
  template <typename Message>
  void StoreIn(Message& message) const {
    message.set_wall_time(time);
    message.set_downtime(downtime);
    message.set_clock_lag(lag);
  }

  double time = -kNever;
  double downtime = 0;  // The total time for which the market was not served.
  double lag = 0;  // How far `time` is behind the system's clock, after that has jumped forward.
};

// Turns any error into DATA_LOSS: if stored data is refused, the journal is damaged.
inline absl::Status AsDamage(const absl::Status& status) {
  return status.ok() ? status : absl::DataLossError(status.message());
}

// Adds `message` as serialized frames, which take their other fields from `frame`.
void AddFrames(std::string_view message, stored::Frame frame, std::vector<std::string>& frames);

absl::StatusOr<stored::Frame> ParseFrame(const std::string& bytes);

class FrameJoiner {
 public:
  // Returns true if the frame completes a message, and then puts the whole message in the frame's
  // `piece`. DATA_LOSS if the frame is out of order.
  absl::StatusOr<bool> Add(stored::Frame& frame);
  bool within_message() const { return pieces_ != 0; }

 private:
  std::string bytes_;
  uint32_t pieces_ = 0;
};

using UseRecord = absl::FunctionRef<absl::Status(stored::Record&)>;

// Passes each Record that starts from `index` to `use`, until `end` or until it has passed
// about `max_bytes`. Returns the index to go on from.
absl::StatusOr<uint64_t> ReadRecords(Journal& journal, const std::string& market, uint64_t index,
                                     uint64_t end, size_t max_bytes, UseRecord use);

// Like ReadRecords, but reads all the way to `end`, and also passes each record's joined frame and
// decoded events. Other threads decode the following records meanwhile.
using UseEvents = absl::FunctionRef<absl::Status(const stored::Frame&, const stored::Record&,
                                                 std::span<const Event>)>;
absl::Status ReadAllRecords(Journal& journal, const std::string& market, uint64_t index,
                            uint64_t end, UseEvents use);

}  // namespace matcher::server
