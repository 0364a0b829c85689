#include "server/storage/format/record_frames.h"

#include <algorithm>

#include "google/protobuf/arena.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/format/event_encoding.h"
#include "server/storage/format/read_ahead.h"
#include "server/storage/format/wire.h"

namespace matcher::server {
namespace {

constexpr size_t kBatchBytes = size_t{512} << 10;

struct RecordBatch {
  struct Item {
    uint64_t index = 0;
    stored::Frame frame;
    stored::Record* record = nullptr;
    std::vector<Event> events;
  };

  static google::protobuf::ArenaOptions LargeBlocks() {
    google::protobuf::ArenaOptions options;
    options.max_block_size = size_t{64} << 10;
    return options;
  }

  absl::Status Decode(Item& item) {
    item.record = stored::Record::default_instance().New(&arena);
    RETURN_IF_ERROR(ParseStored(item.frame.piece(), *item.record));
    item.events.reserve(item.record->events_size());
    for (const stored::StoredEvent& message : item.record->events()) {
      absl::StatusOr<Event> event = FromStored(message);
      RETURN_IF_ERROR(AsDamage(event.status()));
      item.events.push_back(*std::move(event));
    }
    return absl::OkStatus();
  }

  absl::Status ForEach(absl::FunctionRef<absl::Status(Item&)> use) {
    for (Item& item : items) {
      if (const absl::Status status = use(item); !status.ok())
        return At(absl::StrCat("record ", item.index), status);
    }
    return absl::OkStatus();
  }

  google::protobuf::Arena arena{LargeBlocks()};  // Far quicker to fill and free than the heap.
  std::vector<Item> items;
};

// Like ReadRecords, but passes each Record unparsed in its joined frame, with the index of its last
// piece.
absl::StatusOr<uint64_t> JoinRecords(
    Journal& journal, const std::string& market, uint64_t index, uint64_t end, size_t max_bytes,
    absl::FunctionRef<absl::Status(uint64_t, stored::Frame&)> use) {
  FrameJoiner joiner;
  size_t bytes_read = 0;
  const auto take = [&](const std::string& bytes) -> absl::Status {
    ASSIGN_OR_RETURN(stored::Frame frame, ParseFrame(bytes));
    ASSIGN_OR_RETURN(const bool whole, joiner.Add(frame));
    return whole ? use(index, frame) : absl::OkStatus();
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

void AddFrames(std::string_view message, stored::Frame frame, std::vector<std::string>& frames) {
  const size_t pieces = std::max<size_t>(1, (message.size() + kMaxPieceBytes - 1) / kMaxPieceBytes);
  for (size_t i = 0; i < pieces; ++i) {
    frame.set_pieces_before(static_cast<uint32_t>(i));
    frame.set_pieces_after(static_cast<uint32_t>(pieces - 1 - i));
    WireWriter out;
    out.Join(frame);
    out.Bytes(stored::Frame::kPieceFieldNumber, message.substr(i * kMaxPieceBytes, kMaxPieceBytes));
    frames.push_back(out.Take());
  }
}

absl::StatusOr<stored::Frame> ParseFrame(const std::string& bytes) {
  stored::Frame frame;
  if (!frame.ParseFromString(bytes)) return absl::DataLossError("a frame is garbled");
  return frame;
}

absl::StatusOr<bool> FrameJoiner::Add(stored::Frame& frame) {
  if (frame.pieces_before() != pieces_) return absl::DataLossError("a frame is out of turn");
  if (pieces_++ == 0) {
    bytes_ = std::move(*frame.mutable_piece());
  } else {
    bytes_ += frame.piece();
  }
  if (frame.pieces_after() != 0) return false;
  pieces_ = 0;
  frame.mutable_piece()->swap(bytes_);
  return true;
}

absl::StatusOr<uint64_t> ReadRecords(Journal& journal, const std::string& market, uint64_t index,
                                     uint64_t end, size_t max_bytes, UseRecord use) {
  stored::Record record;
  return JoinRecords(journal, market, index, end, max_bytes, [&](uint64_t, stored::Frame& frame) {
    RETURN_IF_ERROR(ParseStored(frame.piece(), record));
    return use(record);
  });
}

absl::Status ReadAllRecords(Journal& journal, const std::string& market, uint64_t index,
                            uint64_t end, UseEvents use) {
  using Item = RecordBatch::Item;
  const auto read = [&](uint64_t from, RecordBatch& batch) {
    return JoinRecords(journal, market, from, end, kBatchBytes,
                       [&](uint64_t last, stored::Frame& frame) {
                         batch.items.push_back({last, std::move(frame)});
                         return absl::OkStatus();
                       });
  };
  const auto decode = [](RecordBatch& batch) {
    return batch.ForEach([&](Item& item) { return batch.Decode(item); });
  };
  return ReadAhead<RecordBatch>::Run(index, end, read, decode, [&](RecordBatch& batch) {
    return batch.ForEach([&](Item& item) { return use(item.frame, *item.record, item.events); });
  });
}

}  // namespace matcher::server
