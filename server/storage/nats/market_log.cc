// Claims and changes. Reads are in market_reads.cc.
#include "server/storage/nats/market_log.h"

#include <algorithm>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "server/storage/cluster_store.h"
#include "server/storage/journal_checks.h"
#include "server/storage/nats/chain.h"

namespace matcher::nats {
namespace {

namespace checks = journal_checks;

constexpr char kKeyPrefix[] = "m_";
// Leaves room under NATS's 1 MiB for headers, and for base64 in the reply to a read.
constexpr size_t kMessageBytes = size_t{640} << 10;
constexpr size_t kLengthBytes = 3;
constexpr size_t kNewestBytes = size_t{128} << 10;

// The summary of a name without a market. It tells only whether the name has ever had one.
Summary Emptied(const Summary& summary) { return {.records_after = summary.records_after}; }

Summary Visible(const Entry& head) {
  return head.summary.staged != 0 ? Emptied(head.summary) : head.summary;
}

Entry NewEntry(Entry::Kind kind, uint64_t number, const Summary& summary) {
  Entry entry;
  entry.kind = kind;
  entry.number = number;
  entry.summary = summary;
  return entry;
}

}  // namespace

std::string KeyOf(const std::string& market) {
  return kKeyPrefix + absl::WebSafeBase64Escape(market);
}

absl::StatusOr<std::string> MarketOf(const std::string& key) {
  std::string market;
  if (absl::StartsWith(key, kKeyPrefix) &&
      absl::WebSafeBase64Unescape(key.substr(sizeof kKeyPrefix - 1), &market)) {
    return market;
  }
  return absl::DataLossError(absl::StrCat("the journal has a foreign subject ", Quote(key)));
}

absl::Status MarketLog::Claim() {
  const std::lock_guard lock(write_mutex_);
  return Take(/*only_if_unclaimed=*/false);
}

// The fence copies the summary of the very end that it expects, so after a stale read it is void.
// The key is written after it, so that no earlier owner can confirm from then on.
absl::Status MarketLog::Take(bool only_if_unclaimed) {
  const Deadline deadline = Soon();
  for (;;) {
    ASSIGN_OR_RETURN(const End end, ReadEnd(log_, key_, deadline));
    if (only_if_unclaimed && end.head.sequence != 0 && !writer_.Wrote(end.head)) return Deposed();
    writer_.MoveTo(end);
    const Summary summary = Visible(end.head);
    const absl::StatusOr<uint64_t> fence =
        writer_.Extend(NewEntry(Entry::kMark, 0, summary), deadline);
    if (absl::IsAborted(fence.status()) && !only_if_unclaimed && Clock::now() < deadline) {
      // An owner that never pauses could beat every fence.
      RETURN_IF_ERROR(writer_.Interrupt(deadline));
      continue;
    }
    RETURN_IF_ERROR(fence.status());
    RETURN_IF_ERROR(
        Persist(deadline, [&] { return bucket_.Publish(key_, 0, "", deadline); }).status());
    const std::lock_guard lock(mutex_);
    head_ = {*fence, summary};
    return absl::OkStatus();
  }
}

// If nobody wrote the key since the last renewal, nobody has claimed. Otherwise a mark decides: one
// that stands shows that any other claim's fence, and so its write of the key, is still to come.
absl::Status MarketLog::Renew() {
  const Deadline deadline = Soon();
  ASSIGN_OR_RETURN(const Publisher::Receipt receipt,
                   Persist(deadline, [&] { return key_writer_.Publish(0, "", deadline); }));
  if (revision_ == 0 || receipt.follows != revision_) {
    const std::lock_guard lock(write_mutex_);
    RETURN_IF_ERROR(Mark(head().summary));
  }
  revision_ = receipt.sequence;
  return absl::OkStatus();
}

absl::Status MarketLog::Confirm() {
  if (head().sequence == 0) {
    const std::lock_guard lock(write_mutex_);
    if (head().sequence == 0) return Take(/*only_if_unclaimed=*/true);
  }
  // Callers who wait together share a renewal that began after they all came.
  const uint64_t before = renewals_;
  const std::lock_guard lock(key_mutex_);
  if (renewals_ == before) {
    ++renewals_;
    last_renewal_ = Renew();
  }
  return last_renewal_;
}

absl::Status MarketLog::Write(Entry entry) {
  RETURN_IF_ERROR(write_failure_);
  const Summary summary = entry.summary;
  const absl::StatusOr<uint64_t> sequence = writer_.Extend(std::move(entry), Soon());
  if (!sequence.ok()) return write_failure_ = sequence.status();
  const std::lock_guard lock(mutex_);
  // After a reset, an index may come to mean another record.
  if (summary.extent.next_index == summary.extent.first_index) newest_ = unread_ = {};
  if (summary.extent.next_index == 0) places_.clear();
  head_ = {*sequence, summary};
  return absl::OkStatus();
}

absl::Status MarketLog::Mark(const Summary& summary) {
  return Write(NewEntry(Entry::kMark, 0, summary));
}

// No summary from now on can need them, so it does no harm if they go late.
void MarketLog::DropUnneeded() {
  const Summary summary = head().summary;
  sweeper_.Later(key_, std::min(summary.records_after, summary.snapshot_after));
}

// If the name ever had a market, the mark stays for good: a replica that was away can miss
// removals, and would else bring the market back. Other messages that are left get it listed, and
// so forgotten again.
absl::Status MarketLog::Forget() {
  if (head().sequence == 0) return absl::OkStatus();
  const Summary summary = Emptied(head().summary);
  RETURN_IF_ERROR(Mark(summary));
  sweeper_.Now(key_, head().sequence + (summary.records_after == 0 ? 1 : 0));
  const std::lock_guard lock(mutex_);
  head_ = {};
  return absl::OkStatus();
}

absl::Status MarketLog::Reset(uint64_t next_index, std::vector<std::string> snapshot) {
  RETURN_IF_ERROR(checks::CheckSizes(snapshot));
  const std::lock_guard write_lock(write_mutex_);
  RETURN_IF_ERROR(checks::CheckNext(next_index, extent()));
  draft_ = {};
  if (snapshot.empty()) return Forget();
  if (head().sequence == 0) RETURN_IF_ERROR(Take(/*only_if_unclaimed=*/true));
  const Head before = head();
  for (size_t number = 0; number < snapshot.size(); ++number) {
    Entry entry = NewEntry(Entry::kSnapshotPart, number, before.summary);
    entry.items.push_back(std::move(snapshot[number]));
    if (number + 1 == snapshot.size()) {
      entry.summary = {.extent = {next_index + 1, next_index + 1, next_index + 1, snapshot.size()},
                       .records_after = head().sequence,
                       .snapshot_after = before.sequence};
    }
    RETURN_IF_ERROR(Write(std::move(entry)));
  }
  if (next_index != 0) DropUnneeded();
  return absl::OkStatus();
}

absl::Status MarketLog::Append(uint64_t next_index, std::vector<std::string> records) {
  RETURN_IF_ERROR(checks::CheckSizes(records));
  const std::lock_guard write_lock(write_mutex_);
  ASSIGN_OR_RETURN(const Head before, ExistingHead());
  RETURN_IF_ERROR(checks::CheckNext(next_index, before.summary.extent));
  for (size_t i = 0; i < records.size();) {
    Entry entry = NewEntry(Entry::kSomeRecords, next_index + i, before.summary);
    entry.commit_after = before.sequence;
    for (size_t bytes = 0; i < records.size(); ++i) {
      bytes += records[i].size() + kLengthBytes;
      if (bytes > kMessageBytes) break;
      entry.items.push_back(records[i]);
    }
    if (i == records.size()) {
      entry.kind = Entry::kLastRecords;
      entry.summary.extent.next_index += records.size();
    }
    RETURN_IF_ERROR(Write(std::move(entry)));
  }
  Remember(next_index, before.sequence);
  const std::lock_guard lock(mutex_);
  if (newest_.records.empty()) newest_.index = next_index;
  for (std::string& record : records) newest_.Add(std::move(record));
  while (newest_.bytes + newest_.records.size() * sizeof(std::string) > kNewestBytes)
    newest_.DropFirst();
  return absl::OkStatus();
}

absl::Status MarketLog::WriteSnapshotPart(Journal::SnapshotPart part) {
  RETURN_IF_ERROR(checks::CheckSizes({&part.bytes, 1}));
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(const Head before, ExistingHead());
  RETURN_IF_ERROR(checks::CheckTurn(part, before.summary.extent, draft_.index, draft_.parts));
  draft_ = {part.index, part.number + 1, part.number == 0 ? before.sequence : draft_.after};
  Entry entry = NewEntry(Entry::kSnapshotPart, part.number, before.summary);
  entry.items.push_back(std::move(part.bytes));
  if (part.last) {
    entry.summary.extent.snapshot_index = part.index;
    entry.summary.extent.snapshot_parts = draft_.parts;
    entry.summary.snapshot_after = std::exchange(draft_, {}).after;
  }
  return Write(std::move(entry));
}

absl::Status MarketLog::Trim(uint64_t index) {
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(const Head before, ExistingHead());
  RETURN_IF_ERROR(checks::CheckTrim(index, before.summary.extent));
  if (index <= before.summary.extent.first_index) return absl::OkStatus();
  Summary summary = before.summary;
  summary.extent.first_index = index;
  ASSIGN_OR_RETURN(summary.records_after, Locate(log_.AtLeader(), before, index));
  RETURN_IF_ERROR(Mark(summary));
  DropUnneeded();
  return absl::OkStatus();
}

absl::StatusOr<bool> MarketLog::Import(Journal& source) {
  ASSIGN_OR_RETURN(const Journal::Extent whole, source.GetExtent(market_));
  if (whole.next_index == 0) return checks::UnknownMarket(market_);
  ASSIGN_OR_RETURN(const uint64_t origin, cluster::Fingerprint(source, market_, whole));
  // Look before claiming, which would disturb the owner of a market that exists.
  ASSIGN_OR_RETURN(const End end, ReadEnd(log_, key_, Soon()));
  Head found{end.head.sequence, Visible(end.head)};
  if (found.summary.extent.next_index == 0) {
    RETURN_IF_ERROR(Claim());
    found = head();
  }
  if (found.summary.origin == origin) return false;
  if (found.summary.extent.next_index != 0) return cluster::AnotherOfThisName();

  RETURN_IF_ERROR(Mark({.extent = {whole.first_index, whole.first_index, whole.first_index, 0},
                        .records_after = found.sequence,
                        .snapshot_after = found.sequence,
                        .origin = origin,
                        .staged = 1}));
  DropUnneeded();
  while (extent().next_index < whole.next_index) {
    ASSIGN_OR_RETURN(auto records, source.Read(market_, extent().next_index, kMessageBytes / 2));
    RETURN_IF_ERROR(Append(extent().next_index, std::move(records)));
  }
  for (uint64_t number = 0; number < whole.snapshot_parts; ++number) {
    ASSIGN_OR_RETURN(std::string part, source.ReadSnapshotPart(market_, number));
    RETURN_IF_ERROR(WriteSnapshotPart(
        {whole.snapshot_index, number, number + 1 == whole.snapshot_parts, std::move(part)}));
  }
  Summary summary = head().summary;
  summary.staged = 0;
  RETURN_IF_ERROR(Mark(summary));
  return true;
}

}  // namespace matcher::nats
