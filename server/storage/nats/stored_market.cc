#include "server/storage/nats/stored_market.h"

#include <algorithm>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/storage/nats/entry.h"

namespace matcher::nats {
namespace {

// Returns the valid entries, in order. A damaged entry is skipped if a later one is valid, since
// that one names its predecessor and so shows whether anything was lost.
absl::StatusOr<std::vector<Entry>> ReadStanding(const Stream& journal, const std::string& key) {
  std::map<uint64_t, absl::StatusOr<Entry>> entries;
  RETURN_IF_ERROR(journal.ForEach(key, [&](const Message& message) {
    const absl::StatusOr<Entry>& entry = entries[message.sequence] =
        Decode(key, message.sequence, message.body);
    return absl::IsDataLoss(entry.status()) ? absl::OkStatus() : entry.status();
  }));
  std::vector<Entry> standing;
  absl::Status damage;
  uint64_t before = 0;
  for (auto& [sequence, entry] : entries) {
    damage.Update(entry.status());
    if (entry.ok() && entry->Stands(before)) {
      standing.push_back(*std::move(entry));
      damage = absl::OkStatus();
    }
    before = sequence;
  }
  RETURN_IF_ERROR(damage);
  return standing;
}

// Messages up to the sequence `after` were being removed, in no order.
absl::Status CheckUnbroken(const std::vector<Entry>& entries, uint64_t after) {
  for (const Entry& entry : entries) {
    if (entry.sequence <= after) continue;
    if (entry.previous != std::exchange(after, entry.sequence))
      return absl::DataLossError(
          absl::StrCat("message ", entry.previous, " is missing or damaged"));
  }
  return absl::OkStatus();
}

absl::Status TakeRecords(std::vector<Entry>& entries, const Summary& summary,
                         std::vector<std::string>& records) {
  const uint64_t first = summary.extent.first_index;
  size_t committed = 0;
  for (Entry& entry : entries) {
    if (entry.sequence <= summary.records_after ||
        (entry.kind != Entry::kSomeRecords && entry.kind != Entry::kLastRecords))
      continue;
    // The first message of a commit drops any commit that was left unfinished.
    if (entry.previous == entry.commit_after) records.resize(committed);
    for (size_t i = 0; i < entry.items.size(); ++i) {
      if (entry.number + i == first + records.size()) records.push_back(std::move(entry.items[i]));
    }
    if (entry.kind == Entry::kLastRecords) committed = records.size();
  }
  records.resize(committed);
  if (first + committed == summary.extent.next_index) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat("record ", first + committed, " is missing"));
}

// Any parts after those of the snapshot belong to one that was left unfinished.
absl::Status TakeSnapshot(std::vector<Entry>& entries, const Summary& summary,
                          std::vector<std::string>& parts) {
  for (Entry& entry : entries) {
    if (entry.sequence <= summary.snapshot_after || entry.kind != Entry::kSnapshotPart) continue;
    if (entry.number != parts.size() || entry.items.size() != 1) break;
    parts.push_back(std::move(entry.items[0]));
    if (parts.size() == summary.extent.snapshot_parts) return absl::OkStatus();
  }
  return absl::DataLossError(absl::StrCat("snapshot part ", parts.size(), " is missing"));
}

}  // namespace

absl::StatusOr<StoredMarket> ReadMarket(const Stream& journal, const std::string& key) {
  ASSIGN_OR_RETURN(std::vector<Entry> entries, ReadStanding(journal, key));
  StoredMarket market;
  const Summary summary = entries.empty() ? Summary() : entries.back().summary;
  if (summary.staged != 0 || summary.extent.next_index == 0) return market;
  RETURN_IF_ERROR(CheckUnbroken(entries, std::min(summary.records_after, summary.snapshot_after)));
  market.extent = summary.extent;
  RETURN_IF_ERROR(TakeRecords(entries, summary, market.records));
  RETURN_IF_ERROR(TakeSnapshot(entries, summary, market.snapshot));
  return market;
}

}  // namespace matcher::nats
