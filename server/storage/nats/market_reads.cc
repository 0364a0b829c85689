// The reads of MarketLog.
#include <algorithm>
#include <iterator>
#include <optional>
#include <utility>

#include "server/storage/journal_checks.h"
#include "server/storage/nats/chain.h"
#include "server/storage/nats/market_log.h"

namespace matcher::nats {
namespace {

namespace checks = journal_checks;

constexpr size_t kMaxPlaces = 512;
// Passing over so few records is quicker than a search.
constexpr uint64_t kNearRecords = 4;

}  // namespace

void MarketLog::Run::Add(std::string record) {
  bytes += record.size();
  records.push_back(std::move(record));
}

void MarketLog::Run::DropFirst() {
  bytes -= records.front().size();
  records.pop_front();
  ++index;
}

std::vector<std::string> MarketLog::Run::Copy(uint64_t from, size_t max_bytes) const {
  std::vector<std::string> copy;
  for (size_t total = 0; Has(from); ++from) {
    total += records[from - index].size();
    if (total > max_bytes && !copy.empty()) break;
    copy.push_back(records[from - index]);
  }
  return copy;
}

MarketLog::Head MarketLog::head() {
  const std::lock_guard lock(mutex_);
  return head_;
}

absl::StatusOr<MarketLog::Head> MarketLog::ExistingHead() {
  const Head now = head();
  if (now.summary.extent.next_index == 0) return checks::UnknownMarket(market_);
  return now;
}

absl::Status MarketLog::Explain(const absl::Status& failure) {
  if (absl::IsDataLoss(failure)) RETURN_IF_ERROR(Confirm());
  return At(absl::StrCat("market ", Quote(market_)), failure);
}

void MarketLog::Remember(uint64_t index, uint64_t after) {
  const std::lock_guard lock(mutex_);
  if (places_.size() >= kMaxPlaces) {
    for (auto place = places_.begin(); place != places_.end();) {
      place = places_.erase(place);
      if (place != places_.end()) ++place;
    }
  }
  uint64_t& known = places_[index];
  known = std::max(known, after);
}

// The next index in the summaries only grows, so bisection on sequences finds any record.
absl::StatusOr<uint64_t> MarketLog::Locate(const Stream& log, const Head& head, uint64_t index) {
  uint64_t found_index = head.summary.extent.first_index;
  uint64_t found = head.summary.records_after;
  uint64_t high = head.sequence;
  {
    // Places outside the head's span are from before a trim or a reset, or from after the head.
    const std::lock_guard lock(mutex_);
    std::erase_if(places_,
                  [&](const auto& place) { return place.second < head_.summary.records_after; });
    const auto above = places_.upper_bound(index);
    if (above != places_.end() && above->second > found) high = std::min(high, above->second);
    if (above != places_.begin()) {
      const auto [place_index, after] = *std::prev(above);
      if (after >= found && after <= head.sequence) {
        found_index = place_index;
        found = after;
      }
    }
  }
  for (uint64_t low = found; low < high && found_index + kNearRecords < index;) {
    const uint64_t middle = low + (high - low) / 2;
    ASSIGN_OR_RETURN(const Entry entry, StandingAfter(log, key_, middle));
    const uint64_t next_index = entry.summary.extent.next_index;
    const uint64_t after = entry.kind == Entry::kSomeRecords ? entry.commit_after : entry.sequence;
    if (entry.sequence > head.sequence || next_index > index) {
      high = std::min(middle, entry.previous);
    } else {
      low = entry.sequence;
      found_index = next_index;
      found = after;
    }
    if (entry.sequence <= head.sequence) Remember(next_index, after);
  }
  return found;
}

// Whole commits, from the record at `index` until they pass `max_bytes`.
absl::StatusOr<MarketLog::Run> MarketLog::Fetch(const Stream& log, const Head& head, uint64_t index,
                                                size_t max_bytes) {
  ASSIGN_OR_RETURN(const uint64_t after, Locate(log, head, index));
  Run run;
  run.index = index;
  std::vector<std::string> uncommitted;
  Entry last;
  RETURN_IF_ERROR(Follow(log, key_, after, head.sequence, [&](Entry& entry) {
    if (entry.kind != Entry::kSomeRecords && entry.kind != Entry::kLastRecords) return true;
    if (entry.previous == entry.commit_after) uncommitted.clear();
    for (size_t i = 0; i < entry.items.size(); ++i) {
      if (entry.number + i >= index) uncommitted.push_back(std::move(entry.items[i]));
    }
    if (entry.kind == Entry::kSomeRecords) return true;
    for (std::string& record : std::exchange(uncommitted, {})) run.Add(std::move(record));
    last = std::move(entry);
    return (run.records.empty() || run.bytes < max_bytes) &&
           last.summary.extent.next_index < head.summary.extent.next_index;
  }));
  if (run.records.empty() || index + run.records.size() != last.summary.extent.next_index)
    return absl::DataLossError(absl::StrCat("record ", index, " is missing"));
  Remember(last.summary.extent.next_index, last.sequence);
  return run;
}

absl::StatusOr<std::vector<std::string>> MarketLog::Read(uint64_t index, size_t max_bytes) {
  for (;;) {
    ASSIGN_OR_RETURN(const Head before, ExistingHead());
    RETURN_IF_ERROR(checks::CheckRead(index, before.summary.extent));
    if (index == before.summary.extent.next_index) return std::vector<std::string>();
    {
      const std::lock_guard lock(mutex_);
      if (newest_.Has(index)) return newest_.Copy(index, max_bytes);
      if (unread_.Has(index)) {
        std::vector<std::string> records = unread_.Copy(index, max_bytes);
        if (unread_.Has(index + records.size())) return records;
        // It has no more, so it is the answer only if the journal has none either.
        unread_ = {};
        if (index + records.size() == before.summary.extent.next_index) return records;
      }
    }
    absl::StatusOr<Run> run = Fetch(log_, before, index, max_bytes);
    // A replica that numbers its messages differently breaks the chain, and spoils known places.
    if (absl::IsDataLoss(run.status())) {
      {
        const std::lock_guard lock(mutex_);
        places_.clear();
      }
      run = Fetch(log_.AtLeader(), before, index, max_bytes);
    }
    // A trim or a reset may have taken messages from under the read.
    if (head().summary.records_after != before.summary.records_after) continue;
    if (!run.ok()) return Explain(run.status());
    std::vector<std::string> records = run->Copy(index, max_bytes);
    while (run->index < index + records.size()) run->DropFirst();
    const std::lock_guard lock(mutex_);
    if (max_bytes > 0 && head_.summary.records_after == before.summary.records_after)
      unread_ = *std::move(run);
    return records;
  }
}

absl::StatusOr<std::string> MarketLog::ReadSnapshotPart(uint64_t number) {
  for (;;) {
    ASSIGN_OR_RETURN(const Head before, ExistingHead());
    RETURN_IF_ERROR(checks::CheckPartRead(number, before.summary.extent));
    const uint64_t start = before.summary.snapshot_after;
    uint64_t after = start;
    {
      const std::lock_guard lock(mutex_);
      if (parts_read_.snapshot_after == start && parts_read_.number < number)
        after = parts_read_.sequence;
    }
    std::optional<Entry> part;
    const auto take = [&](Entry& entry) {
      if (entry.kind == Entry::kSnapshotPart && entry.number == number) part = std::move(entry);
      return !part;
    };
    absl::Status status = Follow(log_, key_, after, before.sequence, take);
    if (absl::IsDataLoss(status))
      status = Follow(log_.AtLeader(), key_, start, before.sequence, take);
    if (head().summary.snapshot_after != start) continue;
    if (!part || part->items.size() != 1) {
      status.Update(absl::DataLossError(absl::StrCat("snapshot part ", number, " is missing")));
      return Explain(status);
    }
    const std::lock_guard lock(mutex_);
    parts_read_ = {start, number, part->sequence};
    return std::move(part->items[0]);
  }
}

}  // namespace matcher::nats
