#include "server/storage/memory/memory_journal.h"

#include <deque>
#include <map>
#include <mutex>
#include <shared_mutex>
#include <type_traits>
#include <utility>

#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"

namespace matcher {
namespace {

namespace checks = journal_checks;

class MemoryJournal final : public Journal {
 public:
  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    const std::shared_lock lock(mutex_);
    std::vector<std::string> names;
    for (const auto& [name, log] : logs_) names.push_back(name);
    return names;
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    const absl::StatusOr<Extent> extent =
        With(market, [](Log& log) -> absl::StatusOr<Extent> { return log.extent(); });
    return extent.value_or(Extent{});
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    RETURN_IF_ERROR(checks::CheckSizes(snapshot));
    decltype(logs_)::node_type old;  // Freed after the lock is released.
    const std::unique_lock lock(mutex_);
    const auto found = logs_.find(market);
    RETURN_IF_ERROR(
        checks::CheckNext(next_index, found == logs_.end() ? Extent{} : found->second.extent()));
    old = logs_.extract(market);
    if (snapshot.empty()) return absl::OkStatus();
    Log& log = logs_[market];
    log.first_index = log.snapshot_index = next_index + 1;
    log.snapshot = std::move(snapshot);
    return absl::OkStatus();
  }

  absl::Status Append(const std::string& market, uint64_t next_index,
                      std::vector<std::string> records) override {
    RETURN_IF_ERROR(checks::CheckSizes(records));
    return With(market, [&](Log& log) {
      RETURN_IF_ERROR(checks::CheckNext(next_index, log.extent()));
      for (std::string& record : records) log.records.push_back(std::move(record));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    return With(market, [&](Log& log) -> absl::StatusOr<std::vector<std::string>> {
      RETURN_IF_ERROR(checks::CheckRead(index, log.extent()));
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
    RETURN_IF_ERROR(checks::CheckSizes({&part.bytes, 1}));
    std::vector<std::string> old;  // Freed after the lock is released.
    return With(market, [&](Log& log) {
      RETURN_IF_ERROR(checks::CheckTurn(part, log.extent(), log.draft_index, log.draft.size()));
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
      RETURN_IF_ERROR(checks::CheckPartRead(number, log.extent()));
      return log.snapshot[number];
    });
  }

  absl::Status Trim(const std::string& market, uint64_t index) override {
    std::vector<std::string> old;  // Freed after the lock is released.
    return With(market, [&](Log& log) {
      RETURN_IF_ERROR(checks::CheckTrim(index, log.extent()));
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
    Extent extent() const {
      return {first_index, snapshot_index, first_index + records.size(), snapshot.size()};
    }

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
    if (found == logs_.end()) return checks::UnknownMarket(market);
    const std::lock_guard log_lock(found->second.mutex);
    return use(found->second);
  }

  std::shared_mutex mutex_;
  std::map<std::string, Log> logs_;
};

}  // namespace

std::unique_ptr<Journal> NewMemoryJournal() { return std::make_unique<MemoryJournal>(); }

}  // namespace matcher
