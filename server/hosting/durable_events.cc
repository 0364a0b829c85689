#include "server/hosting/durable_events.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/format/event_encoding.h"

namespace matcher::server {

DurableEvents::DurableEvents(Journal& journal, std::string market, uint64_t market_id, Tail tail)
    : journal_(journal),
      market_(std::move(market)),
      market_id_(market_id),
      span_{tail.index, tail.sequence + 1, tail} {}

absl::Status DurableEvents::StartAt(uint64_t first_index) {
  ASSIGN_OR_RETURN(const Span kept, span());
  uint64_t after_sequence = kept.tail.sequence;
  if (first_index < kept.tail.index) {
    ASSIGN_OR_RETURN(const stored::Frame first, FrameAt(first_index));
    after_sequence = first.after_sequence();
  }
  const std::lock_guard lock(mutex_);
  span_.first_index = first_index;
  span_.first_sequence = after_sequence + 1;
  return absl::OkStatus();
}

void DurableEvents::Extend(Tail tail) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(span_.tail, tail).sequence != tail.sequence) Notify();
}

void DurableEvents::Close(absl::Status reason) {
  const std::lock_guard lock(mutex_);
  closed_ = std::move(reason);
  Notify();
}

void DurableEvents::Notify() {
  // A listener that throws stays, and so hears of the failure that follows.
  if (listener_) listener_();
  listener_ = nullptr;
}

bool DurableEvents::Listen(uint64_t sequence, std::function<void()> listener) {
  const std::lock_guard lock(mutex_);
  if (!closed_.ok() || span_.tail.sequence > sequence) return false;
  listener_ = std::move(listener);
  return true;
}

absl::StatusOr<DurableEvents::Span> DurableEvents::span() const {
  const std::lock_guard lock(mutex_);
  if (!closed_.ok()) return closed_;
  return span_;
}

absl::Status DurableEvents::Read(Cursor& cursor, uint64_t last_sequence, bool include_scores,
                                 v1::WatchEventsResponse& page) {
  const std::lock_guard lock(start_mutex_);
  ASSIGN_OR_RETURN(const Span kept, span());
  if (cursor.after_sequence + 1 < kept.first_sequence) {
    return absl::OutOfRangeError(
        absl::StrCat("after_sequence is too old: event ", cursor.after_sequence + 1,
                     " is no longer kept; the oldest is ", kept.first_sequence));
  }
  const absl::Status status =
      ReadFrom(kept, cursor, std::min(last_sequence, kept.tail.sequence), page);
  // Records within the span vanish only in a reset, which is about to close this history.
  if (absl::IsOutOfRange(status))
    return absl::NotFoundError(absl::StrCat("market ", Quote(market_), " was deleted"));
  if (!status.ok())
    return absl::IsDataLoss(status) ? status : absl::UnavailableError(status.message());
  for (v1::Event& event : *page.mutable_events()) {
    FillStartTime(event);
    if (include_scores) continue;
    // A swap, since Clear would keep their memory for as long as a slow watcher keeps the page.
    google::protobuf::RepeatedPtrField<v1::Score> scores;
    if (event.has_arrived()) event.mutable_arrived()->mutable_scores()->Swap(&scores);
    if (event.has_updated()) event.mutable_updated()->mutable_scores()->Swap(&scores);
  }
  return absl::OkStatus();
}

absl::Status DurableEvents::ReadFrom(const Span& span, Cursor& cursor, uint64_t last_sequence,
                                     v1::WatchEventsResponse& page) {
  const auto take = [&](stored::Record& record) {
    for (stored::StoredEvent& event : *record.mutable_events()) {
      const uint64_t sequence = event.event().sequence();
      if (sequence <= cursor.after_sequence || sequence > last_sequence) continue;
      if (sequence != ++cursor.after_sequence) return absl::DataLossError("its events have a gap");
      page.add_events()->Swap(event.mutable_event());
    }
    return absl::OkStatus();
  };
  while (page.events().empty() && cursor.after_sequence < last_sequence) {
    if (cursor.index < span.first_index) {
      ASSIGN_OR_RETURN(cursor.index, IndexOfEvent(cursor.after_sequence + 1, span));
      Remember(cursor);
    }
    if (cursor.index >= span.tail.index)
      return absl::DataLossError(absl::StrCat("event ", cursor.after_sequence + 1, " is missing"));
    ASSIGN_OR_RETURN(cursor.index, ReadRecords(journal_, market_, cursor.index, span.tail.index,
                                               kMaxPieceBytes / 2, take));
    // A read that stopped at an earlier `last_sequence` may have skipped the rest of a record.
    if (cursor.after_sequence < last_sequence || last_sequence == span.tail.sequence)
      Remember(cursor);
  }
  return absl::OkStatus();
}

void DurableEvents::Remember(const Cursor& cursor) {
  constexpr size_t kMaxPlaces = 256;
  if (places_.size() >= kMaxPlaces) {
    bool drop = false;
    std::erase_if(places_, [&](const auto& /*place*/) { return drop = !drop; });
  }
  places_[cursor.after_sequence] = cursor.index;
}

absl::StatusOr<uint64_t> DurableEvents::IndexOfEvent(uint64_t sequence, const Span& span) {
  const auto early = [&](const stored::Frame& frame) { return frame.after_sequence() < sequence; };
  uint64_t low = span.first_index;
  uint64_t high = span.tail.index;
  const auto later = places_.lower_bound(sequence);
  if (later != places_.end()) high = std::min(high, later->second + 1);
  if (later != places_.begin()) {
    const auto [after_sequence, index] = *std::prev(later);
    low = std::max(low, index);
    if (after_sequence + 1 == sequence) return low;
  }
  ASSIGN_OR_RETURN(const uint64_t end, Search(low + 1, high, early));
  ASSIGN_OR_RETURN(const stored::Frame last, FrameAt(end - 1));
  return end - 1 - last.pieces_before();
}

absl::Status DurableEvents::Trim(const Retention& retention, double wall_time,
                                 uint64_t snapshot_index) {
  const std::lock_guard lock(start_mutex_);
  const absl::StatusOr<Span> kept = span();
  if (!kept.ok() || kept->first_index >= snapshot_index) return absl::OkStatus();
  // The pieces of a record agree on this, so the cut falls between records.
  const auto unwanted = [&](const stored::Frame& frame) {
    return frame.wall_time() < wall_time - retention.seconds ||
           kept->tail.offset - frame.offset() > retention.bytes;
  };
  if (!oldest_) {
    ASSIGN_OR_RETURN(oldest_, FrameAt(kept->first_index));
    std::string().swap(*oldest_->mutable_piece());
  }
  if (!unwanted(*oldest_)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const uint64_t cut, Search(kept->first_index, snapshot_index, unwanted));
  oldest_.reset();
  // Move the start first, since a trim that reports failure may still have happened.
  RETURN_IF_ERROR(StartAt(cut));
  return journal_.Trim(market_, cut);
}

absl::StatusOr<stored::Frame> DurableEvents::FrameAt(uint64_t index) {
  ASSIGN_OR_RETURN(const std::vector<std::string> frames, journal_.Read(market_, index, 0));
  if (frames.empty()) return absl::DataLossError(absl::StrCat("record ", index, " is missing"));
  return ParseFrame(frames.front());
}

absl::StatusOr<uint64_t> DurableEvents::Search(
    uint64_t low, uint64_t high, absl::FunctionRef<bool(const stored::Frame&)> early) {
  while (low < high) {
    const uint64_t middle = low + (high - low) / 2;
    ASSIGN_OR_RETURN(const stored::Frame frame, FrameAt(middle));
    if (early(frame)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

}  // namespace matcher::server
