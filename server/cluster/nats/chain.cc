#include "server/cluster/nats/chain.h"

#include <algorithm>
#include <map>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"

namespace matcher::nats {
namespace {

constexpr uint64_t kMaxLanes = 32;
constexpr uint64_t kMessagesPerLane = 16;
constexpr uint64_t kWindowBytes = uint64_t{1} << 20;

// A message does not name the next, so one reader would need a round trip for each. This cuts the
// sequences ahead into lanes of `stride`, and walks them all at once. It may leave gaps.
absl::StatusOr<std::map<uint64_t, Message>> ReadAhead(const Stream& stream, const std::string& key,
                                                      uint64_t after, uint64_t last, uint64_t lanes,
                                                      uint64_t stride) {
  std::vector<uint64_t> positions;
  for (uint64_t at = after; at < last && positions.size() < lanes; at += stride)
    positions.push_back(at);
  std::map<uint64_t, Message> window;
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
      window[sequence] = std::move(messages[i]);
    }
    positions = std::move(unfinished);
  }
  return window;
}

}  // namespace

absl::StatusOr<Entry> EntryAfter(const Stream& stream, const std::string& key, uint64_t sequence) {
  const Deadline deadline = Soon();
  return Persist(deadline, [&]() -> absl::StatusOr<Entry> {
    ASSIGN_OR_RETURN(const std::vector<Message> next, stream.After(key, {sequence}, deadline));
    if (next[0].sequence == 0) return absl::UnavailableError("NATS: a replica is behind");
    return Decode(key, next[0].sequence, next[0].body);
  });
}

absl::Status Follow(const Stream& stream, const std::string& key, uint64_t after, uint64_t last,
                    absl::FunctionRef<bool(Entry&)> visit) {
  std::map<uint64_t, Message> window;
  uint64_t count = 0;
  uint64_t bytes = 0;
  uint64_t window_after = after;
  uint64_t window_count = 0;
  while (after < last) {
    Entry entry;
    if (const auto next = window.upper_bound(after); next != window.end()) {
      ASSIGN_OR_RETURN(entry, Decode(key, next->first, next->second.body));
    }
    if (entry.sequence == 0 || entry.previous != after) {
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
    if (entry.previous != after) {
      return absl::DataLossError(absl::StrCat("message ", entry.sequence, " follows message ",
                                              entry.previous, ", not ", after));
    }
    after = entry.sequence;
    ++count;
    for (const std::string& item : entry.items) bytes += item.size();
    if (!visit(entry)) break;
  }
  return absl::OkStatus();
}

}  // namespace matcher::nats
