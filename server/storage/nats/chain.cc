#include "server/storage/nats/chain.h"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"

namespace matcher::nats {
namespace {

constexpr uint64_t kMaxLanes = 32;
constexpr uint64_t kMessagesPerLane = 16;
constexpr uint64_t kWindowBytes = uint64_t{1} << 20;
// A replica is drawn for each read, so damage counts only once it has been met this often.
constexpr int kDraws = 32;

struct Found {
  uint64_t after = 0;  // No message lies between this sequence and it.
  std::string body;
};
using Window = std::map<uint64_t, Found>;

// A message does not name the next, so one reader would need a round trip for each. This cuts the
// sequences ahead into lanes of `stride`, and walks them all at once. It may leave gaps.
absl::StatusOr<Window> ReadAhead(const Stream& stream, const std::string& key, uint64_t after,
                                 uint64_t last, uint64_t lanes, uint64_t stride) {
  std::vector<uint64_t> positions;
  for (uint64_t at = after; at < last && positions.size() < lanes; at += stride)
    positions.push_back(at);
  Window window;
  uint64_t bytes = 0;
  for (uint64_t step = 0; step < 2 * kMessagesPerLane && !positions.empty() && bytes < kWindowBytes;
       ++step) {
    ASSIGN_OR_RETURN(std::vector<Message> messages, stream.After(key, positions, Soon()));
    std::vector<uint64_t> unfinished;
    for (size_t i = 0; i < messages.size(); ++i) {
      const uint64_t sequence = messages[i].sequence;
      if (sequence == 0) continue;
      const uint64_t lane_end = positions[i] + stride - (positions[i] - after) % stride;
      if (sequence < std::min(lane_end, last)) unfinished.push_back(sequence);
      bytes += messages[i].body.size();
      Found& found = window.try_emplace(sequence, Found{positions[i], std::move(messages[i].body)})
                         .first->second;
      found.after = std::min(found.after, positions[i]);
    }
    positions = std::move(unfinished);
  }
  return window;
}

absl::StatusOr<Entry> EntryAfter(const Stream& stream, const std::string& key, uint64_t sequence) {
  const Deadline deadline = Soon();
  return Persist(deadline, [&]() -> absl::StatusOr<Entry> {
    for (int draws = 1;; ++draws) {
      ASSIGN_OR_RETURN(const std::vector<Message> next, stream.After(key, {sequence}, deadline));
      if (next[0].sequence == 0) return absl::UnavailableError("NATS: a replica is behind");
      absl::StatusOr<Entry> entry = Decode(key, next[0].sequence, next[0].body);
      if (!absl::IsDataLoss(entry.status()) || draws == kDraws) return entry;
    }
  });
}

// After it has stored a message and then taken it back as over the account's limit, nats-server 2.9
// says that the subject has no last message. It still finds the next one after any sequence.
absl::StatusOr<Message> LastMessage(const Stream& stream, const std::string& key,
                                    Deadline deadline) {
  ASSIGN_OR_RETURN(Message last, stream.Last(key, deadline));
  if (last.sequence != 0) return last;
  for (uint64_t stride = 1; stride > 0;) {
    ASSIGN_OR_RETURN(std::vector<Message> next,
                     stream.After(key, {last.sequence + stride - 1}, deadline));
    stride = next[0].sequence != 0 ? 2 * stride : stride / 2;
    if (next[0].sequence != 0) last = std::move(next[0]);
  }
  return last;
}

// The entry, from another replica if this copy of it is damaged.
absl::StatusOr<Entry> DecodeOrRefetch(const Stream& stream, const std::string& key,
                                      uint64_t sequence, const std::string& body) {
  absl::StatusOr<Entry> entry = Decode(key, sequence, body);
  if (!absl::IsDataLoss(entry.status())) return entry;
  ASSIGN_OR_RETURN(Entry other, EntryAfter(stream, key, sequence - 1));
  return other.sequence == sequence ? std::move(other) : entry;
}

// No message lies between `after` and the entry. A void one is removed before the message that
// made it void, so the answer does not change with time.
absl::StatusOr<bool> Stands(const Stream& stream, const std::string& key, const Entry& entry,
                            uint64_t after) {
  if (entry.Stands(after)) return true;
  if (entry.kind == Entry::kInterruption) return false;
  ASSIGN_OR_RETURN(const Entry first, EntryAfter(stream, key, entry.expected));
  return first.sequence == entry.sequence;
}

}  // namespace

absl::StatusOr<Entry> StandingAfter(const Stream& stream, const std::string& key,
                                    uint64_t sequence) {
  for (;;) {
    ASSIGN_OR_RETURN(Entry entry, EntryAfter(stream, key, sequence));
    ASSIGN_OR_RETURN(const bool stands, Stands(stream, key, entry, sequence));
    if (stands) return entry;
    sequence = entry.sequence;
  }
}

absl::StatusOr<End> ReadEnd(const Stream& stream, const std::string& key, Deadline deadline) {
  ASSIGN_OR_RETURN(const Message message, LastMessage(stream, key, deadline));
  End end{.tail = message.sequence};
  if (end.tail == 0) return end;
  ASSIGN_OR_RETURN(Entry last, DecodeOrRefetch(stream, key, message.sequence, message.body));
  ASSIGN_OR_RETURN(const bool stands, Stands(stream, key, last, last.sequence - 1));
  if (stands) return End{std::move(last), end.tail};
  uint64_t before = 0;
  RETURN_IF_ERROR(
      Walk(stream, key, std::max<uint64_t>(last.previous, 1) - 1, end.tail, [&](Entry& entry) {
        if (entry.sequence <= end.tail && entry.Stands(std::exchange(before, entry.sequence)))
          end.head = std::move(entry);
        return true;
      }));
  return end;
}

absl::Status Walk(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                  absl::FunctionRef<bool(Entry&)> visit) {
  Window window;
  uint64_t count = 0;
  uint64_t bytes = 0;
  uint64_t window_after = after;
  uint64_t window_count = 0;
  while (after < last) {
    Entry entry;
    if (const auto next = window.upper_bound(after);
        next != window.end() && next->second.after <= after) {
      ASSIGN_OR_RETURN(entry, DecodeOrRefetch(stream, key, next->first, next->second.body));
    } else {
      // Read ahead about as much as was wanted so far, at the spacing seen lately.
      const uint64_t wanted = std::min(2 * count, kWindowBytes * count / (bytes + 1));
      const uint64_t lanes = std::min(kMaxLanes, wanted / kMessagesPerLane);
      window.clear();
      if (lanes > 1 && count > window_count) {
        const uint64_t stride = kMessagesPerLane * (after - window_after) / (count - window_count);
        ASSIGN_OR_RETURN(window, ReadAhead(stream, key, after, last, lanes, stride));
        window_after = after;
        window_count = count;
        continue;
      }
      ASSIGN_OR_RETURN(entry, EntryAfter(stream, key, after));
    }
    after = entry.sequence;
    // The first may lie far ahead, which says nothing of the spacing.
    if (++count == 1) window_after = after - 1;
    for (const std::string& item : entry.items) bytes += item.size();
    if (!visit(entry)) break;
  }
  return absl::OkStatus();
}

absl::Status Follow(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                    absl::FunctionRef<bool(Entry&)> visit) {
  // A replica that has lost a message skips it.
  for (int draws = 1;; ++draws) {
    absl::Status gap;
    uint64_t before = after;
    RETURN_IF_ERROR(Walk(stream, key, after, last, [&](Entry& entry) {
      if (!entry.Stands(std::exchange(before, entry.sequence))) return true;
      if (entry.previous != after) {
        gap = absl::DataLossError(absl::StrCat("message ", entry.sequence, " follows message ",
                                               entry.previous, ", not ", after));
        return false;
      }
      after = entry.sequence;
      draws = 0;
      return visit(entry);
    }));
    if (gap.ok() || draws == kDraws) return gap;
  }
}

}  // namespace matcher::nats
