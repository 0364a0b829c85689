#include "server/journal/memory_journal.h"

#include <deque>
#include <map>
#include <mutex>
#include <shared_mutex>
#include <type_traits>
#include <utility>

#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

absl::Status CheckSize(const std::string& record) {
  return CheckAtMost("a record", record.size(), Journal::kMaxRecordBytes, "bytes");
}

absl::Status CheckNext(uint64_t expected, uint64_t actual) {
  if (expected == actual) return absl::OkStatus();
  return absl::AbortedError(absl::StrCat("the next index is ", actual, ", not ", expected));
}

class MemoryJournal final : public Journal {
 public:
  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    const std::shared_lock lock(mutex_);
    std::vector<std::string> names;
    for (const auto& [name, log] : logs_) names.push_back(name);
    return names;
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    const absl::StatusOr<Extent> extent = With(market, [](Log& log) -> absl::StatusOr<Extent> {
      return Extent{log.first_index, log.snapshot_index, log.next_index(), log.snapshot.size()};
    });
    return extent.value_or(Extent{});
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    for (const std::string& part : snapshot) RETURN_IF_ERROR(CheckSize(part));
    decltype(logs_)::node_type old;  // Freed after the lock is released.
    const std::unique_lock lock(mutex_);
    const auto found = logs_.find(market);
    RETURN_IF_ERROR(CheckNext(next_index, found == logs_.end() ? 0 : found->second.next_index()));
    old = logs_.extract(market);
    if (snapshot.empty()) return absl::OkStatus();
    Log& log = logs_[market];
    log.first_index = log.snapshot_index = next_index + 1;
    log.snapshot = std::move(snapshot);
    return absl::OkStatus();
  }

  absl::Status Append(const std::string& market, uint64_t next_index,
                      std::vector<std::string> records) override {
    for (const std::string& record : records) RETURN_IF_ERROR(CheckSize(record));
    return With(market, [&](Log& log) {
      RETURN_IF_ERROR(CheckNext(next_index, log.next_index()));
      for (std::string& record : records) log.records.push_back(std::move(record));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    return With(market, [&](Log& log) -> absl::StatusOr<std::vector<std::string>> {
      if (index < log.first_index || index > log.next_index()) {
        return absl::OutOfRangeError(absl::StrCat("record ", index, " is not in the journal"));
      }
      std::vector<std::string> records;
      size_t bytes = 0;
      for (size_t i = index - log.first_index; i < log.records.size(); ++i) {
        bytes += log.records[i].size();
        if (bytes > max_bytes && !records.empty()) break;
        records.push_back(log.records[i]);
      }
      return records;
    });
  }

  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    RETURN_IF_ERROR(CheckSize(part.bytes));
    std::vector<std::string> old;  // Freed after the lock is released.
    return With(market, [&](Log& log) {
      const bool in_turn =
          part.number == 0 || (part.number == log.draft.size() && part.index == log.draft_index);
      if (!in_turn || part.index < log.snapshot_index || part.index > log.next_index()) {
        return absl::AbortedError(absl::StrCat("part ", part.number, " of a snapshot at ",
                                               part.index, " is out of turn"));
      }
      log.draft.resize(part.number);
      log.draft.push_back(std::move(part.bytes));
      log.draft_index = part.index;
      if (part.last) {
        old = std::exchange(log.snapshot, std::exchange(log.draft, {}));
        log.snapshot_index = part.index;
      }
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    return With(market, [&](Log& log) -> absl::StatusOr<std::string> {
      if (number < log.snapshot.size()) return log.snapshot[number];
      return absl::OutOfRangeError(absl::StrCat("the snapshot has no part ", number));
    });
  }

  absl::Status Trim(const std::string& market, uint64_t index) override {
    std::vector<std::string> old;  // Freed after the lock is released.
    return With(market, [&](Log& log) {
      if (index > log.snapshot_index) {
        return absl::FailedPreconditionError(
            absl::StrCat("no snapshot covers the records before ", index));
      }
      for (; log.first_index < index; ++log.first_index) {
        old.push_back(std::move(log.records.front()));
        log.records.pop_front();
      }
      return absl::OkStatus();
    });
  }

  absl::Status Probe(const std::string&) override { return absl::OkStatus(); }

 private:
  struct Log {
    uint64_t next_index() const { return first_index + records.size(); }

    std::mutex mutex;
    uint64_t first_index = 0;
    std::deque<std::string> records;
    uint64_t snapshot_index = 0;
    std::vector<std::string> snapshot;
    uint64_t draft_index = 0;
    std::vector<std::string> draft;
  };

  template <typename Use>
  std::invoke_result_t<Use, Log&> With(const std::string& market, Use use) {
    const std::shared_lock lock(mutex_);
    const auto found = logs_.find(market);
    if (found == logs_.end())
      return absl::NotFoundError(absl::StrCat("the journal has no market ", Quote(market)));
    const std::lock_guard log_lock(found->second.mutex);
    return use(found->second);
  }

  std::shared_mutex mutex_;
  std::map<std::string, Log> logs_;
};

}  // namespace

std::unique_ptr<Journal> NewMemoryJournal() { return std::make_unique<MemoryJournal>(); }

}  // namespace matcher
