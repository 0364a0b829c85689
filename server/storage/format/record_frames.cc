#include "server/storage/format/record_frames.h"

#include <algorithm>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/format/event_encoding.h"
#include "server/storage/format/read_ahead.h"

namespace matcher::server {
namespace {

constexpr size_t kBatchBytes = size_t{512} << 10;

struct Parsed {
  uint64_t index = 0;
  stored::Frame last;
  stored::Record* record = nullptr;
  std::vector<Event> events;  // Only where they are asked for.
};

// As ReadRecords, with each Record parsed into the message that `room` gives.
absl::StatusOr<uint64_t> ParseRecords(Journal& journal, const std::string& market, uint64_t index,
                                      uint64_t end, size_t max_bytes,
                                      absl::FunctionRef<stored::Record*()> room,
                                      absl::FunctionRef<absl::Status(Parsed&)> use) {
  FrameJoiner joiner;
  size_t bytes_read = 0;
  const auto take = [&](const std::string& bytes) -> absl::Status {
    Parsed parsed{.index = index, .record = room()};
    ASSIGN_OR_RETURN(parsed.last, ParseFrame(bytes));
    ASSIGN_OR_RETURN(const bool whole, joiner.Add(parsed.last, *parsed.record));
    return whole ? use(parsed) : absl::OkStatus();
  };
  const auto wants_more = [&] {
    return index < end && (bytes_read < max_bytes || joiner.within_message());
  };
  while (wants_more()) {
    ASSIGN_OR_RETURN(const std::vector<std::string> frames,
                     journal.Read(market, index, Journal::kMaxRecordBytes));
    if (frames.empty()) return absl::DataLossError(absl::StrCat("record ", index, " is missing"));
    for (size_t i = 0; i < frames.size() && wants_more(); ++i, ++index) {
      if (const absl::Status status = take(frames[i]); !status.ok())
        return At(absl::StrCat("record ", index), status);
      bytes_read += frames[i].size();
    }
  }
  if (joiner.within_message())
    return absl::DataLossError(absl::StrCat("record ", index, " is missing"));
  return index;
}

}  // namespace

void AddFrames(absl::string_view message, stored::Frame frame, std::vector<std::string>& frames) {
  const size_t pieces = std::max<size_t>(1, (message.size() + kMaxPieceBytes - 1) / kMaxPieceBytes);
  for (size_t i = 0; i < pieces; ++i) {
    const absl::string_view piece = message.substr(i * kMaxPieceBytes, kMaxPieceBytes);
    frame.set_piece(piece.data(), piece.size());
    frame.set_pieces_before(static_cast<uint32_t>(i));
    frame.set_pieces_after(static_cast<uint32_t>(pieces - 1 - i));
    frames.push_back(frame.SerializeAsString());
  }
}

absl::StatusOr<stored::Frame> ParseFrame(const std::string& bytes) {
  stored::Frame frame;
  if (!frame.ParseFromString(bytes)) return absl::DataLossError("a frame is garbled");
  return frame;
}

absl::StatusOr<bool> FrameJoiner::Add(const stored::Frame& frame,
                                      google::protobuf::MessageLite& message) {
  if (frame.pieces_before() != pieces_) return absl::DataLossError("a frame is out of turn");
  if (pieces_++ == 0) bytes_.clear();
  bytes_ += frame.piece();
  if (frame.pieces_after() != 0) return false;
  pieces_ = 0;
  if (!message.ParseFromString(bytes_)) return absl::DataLossError("a message is garbled");
  return true;
}

absl::StatusOr<uint64_t> ReadRecords(Journal& journal, const std::string& market, uint64_t index,
                                     uint64_t end, size_t max_bytes, UseRecord use) {
  stored::Record record;
  return ParseRecords(
      journal, market, index, end, max_bytes, [&] { return &record; },
      [&](Parsed& parsed) { return use(parsed.last, record); });
}

absl::Status ReadAllRecords(Journal& journal, const std::string& market, uint64_t index,
                            uint64_t end, UseEvents use) {
  const auto read = [&](uint64_t from, Batch<Parsed>& batch) {
    return ParseRecords(
        journal, market, from, end, kBatchBytes, [&] { return batch.NewMessage<stored::Record>(); },
        [&](Parsed& parsed) {
          parsed.events.reserve(parsed.record->events_size());
          for (const stored::StoredEvent& message : parsed.record->events()) {
            absl::StatusOr<Event> event = FromStored(message);
            RETURN_IF_ERROR(AsDamage(event.status()));
            parsed.events.push_back(*std::move(event));
          }
          batch.items.push_back(std::move(parsed));
          return absl::OkStatus();
        });
  };
  return ReadAhead<Parsed>(index, end, read, [&](Parsed& parsed) {
    return At(absl::StrCat("record ", parsed.index),
              use(parsed.last, *parsed.record, parsed.events));
  });
}

}  // namespace matcher::server
