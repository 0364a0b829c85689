#include "server/storage/postgres/postgres_journal.h"

#include <array>
#include <atomic>
#include <map>
#include <mutex>
#include <utility>

#include "absl/functional/function_ref.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/postgres/claims.h"
#include "server/storage/postgres/sessions.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {
namespace {

namespace checks = journal_checks;

constexpr int kPoolSize = 3;
constexpr std::chrono::minutes kTidyInterval(1);
constexpr std::chrono::milliseconds kSweepingTime(50);

// While its epoch is in force nobody else changes a row, so an owner checks a change against its
// own copy, and the database checks only the epoch and that it has lost nothing.
class Claimed {
 public:
  explicit Claimed(const Row& row) : row_(row) {}

  absl::StatusOr<Row> row() const {
    const std::lock_guard lock(row_mutex_);
    return row_;
  }

  // `plan` turns the row into the next, or refuses. `write` then stores that.
  absl::Status Change(absl::FunctionRef<absl::Status(Row&)> plan,
                      absl::FunctionRef<absl::Status(const Row& old, Row& next)> write) {
    const std::lock_guard change_lock(change_mutex_);
    ASSIGN_OR_RETURN(const Row old, row());
    Row next = old;
    RETURN_IF_ERROR(plan(next));
    absl::Status status = write(old, next);
    const std::lock_guard lock(row_mutex_);
    row_ = next;
    if (!status.ok()) row_ = absl::UnavailableError(status.message());
    return status;
  }

  // Deletes the pieces that are no longer needed. It fails only if a Reset's may be left.
  absl::Status DeleteUnneeded(Pool& pool) {
    const std::lock_guard lock(sweep_mutex_);
    tidy_ = false;
    ASSIGN_OR_RETURN(const Row now, row());
    return pool.With([&](Connection& connection) {
      RETURN_IF_ERROR(SweepEarlierMarkets(connection, now, swept_));
      tidy_ = Sweep(connection, now, swept_).ok();
      if (tidy_) swept_ = now;
      return absl::OkStatus();
    });
  }
  // False while this server or an earlier owner may have left some.
  bool tidy() const { return tidy_; }

 private:
  std::atomic<bool> tidy_ = false;
  std::mutex sweep_mutex_;
  Row swept_;
  std::mutex change_mutex_;
  mutable std::mutex row_mutex_;
  absl::StatusOr<Row> row_;
};

absl::Status CheckKnown(const std::string& market, const Row& row) {
  return row.extent.next_index != 0 ? absl::OkStatus() : checks::UnknownMarket(market);
}

class PostgresJournal final : public Journal {
 public:
  PostgresJournal(const Database& database, std::string cluster)
      : cluster_(std::move(cluster)),
        claims_(cluster_),
        pool_(database, kPoolSize),
        writers_{GroupWriter(database), GroupWriter(database)} {}

  // Audit once more, since what this server has seen committed is about to be forgotten.
  ~PostgresJournal() override {
    pool_.With([&](Connection& connection) { return claims_.Audit(connection); }).IgnoreError();
  }

  // A server calls this every few seconds and after reconnecting, so periodic upkeep runs here too.
  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    FinishSomeSweeps();
    return pool_.With([&](Connection& connection) -> absl::StatusOr<std::vector<std::string>> {
      RETURN_IF_ERROR(claims_.Audit(connection));
      if (const Clock::time_point now = Clock::now(); now > next_tidy_.load()) {
        next_tidy_ = now + kTidyInterval;
        DeleteEmptyRows(connection, cluster_).IgnoreError();  // The next call retries.
      }
      return ListNames(connection, cluster_);
    });
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    ASSIGN_OR_RETURN(const Row row, RowOf(market));
    return row.extent;
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    RETURN_IF_ERROR(checks::CheckSizes(snapshot));
    RETURN_IF_ERROR(Rewrite(market, [&](Row& row, Run& run) {
      RETURN_IF_ERROR(checks::CheckNext(next_index, row.extent));
      const uint64_t start = snapshot.empty() ? 0 : next_index + 1;
      const uint64_t series = row.draft_series + 1;
      if (snapshot.empty()) row.forgotten += next_index;
      row.extent = {start, start, start, snapshot.size()};
      row.record_series = series;
      row.snapshot_series = row.draft_series = series + 1;
      row.draft_index = row.draft_parts = row.origin = 0;
      run = {row.snapshot_series, 0, snapshot};
      return absl::OkStatus();
    }));
    // A deletion is not done while the agents' data is there. After a failure, Claim finishes it.
    return next_index != 0 ? DeleteUnneeded(market) : absl::OkStatus();
  }

  absl::Status Append(const std::string& market, uint64_t next_index,
                      std::vector<std::string> records) override {
    RETURN_IF_ERROR(checks::CheckSizes(records));
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->Change(
        [&](Row& row) {
          RETURN_IF_ERROR(CheckKnown(market, row));
          RETURN_IF_ERROR(checks::CheckNext(next_index, row.extent));
          row.extent.next_index += records.size();
          return absl::OkStatus();
        },
        [&](const Row& old, const Row& next) {
          RETURN_IF_ERROR(Add(old, records));
          claims_.Acknowledge(market, next);
          return absl::OkStatus();
        });
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    ASSIGN_OR_RETURN(const Row row, RowOf(market));
    RETURN_IF_ERROR(CheckKnown(market, row));
    RETURN_IF_ERROR(checks::CheckRead(index, row.extent));
    if (index == row.extent.next_index) return std::vector<std::string>{};
    auto records = pool_.With([&](Connection& connection) {
      return ReadPieces(connection, row, row.record_series, index, row.extent.next_index,
                        max_bytes);
    });
    if (!absl::IsDataLoss(records.status())) return records;
    // They may have been trimmed meanwhile.
    ASSIGN_OR_RETURN(const Row later, RowOf(market));
    RETURN_IF_ERROR(checks::CheckRead(index, later.extent));
    return later.record_series == row.record_series ? records : Changed();
  }

  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    RETURN_IF_ERROR(checks::CheckSizes({&part.bytes, 1}));
    RETURN_IF_ERROR(Rewrite(market, [&](Row& row, Run& run) {
      RETURN_IF_ERROR(CheckKnown(market, row));
      RETURN_IF_ERROR(checks::CheckTurn(part, row.extent, row.draft_index, row.draft_parts));
      if (part.number == 0) ++row.draft_series;
      row.draft_index = part.index;
      row.draft_parts = part.last ? 0 : part.number + 1;
      if (part.last) {
        row.snapshot_series = row.draft_series;
        row.extent.snapshot_index = part.index;
        row.extent.snapshot_parts = part.number + 1;
      }
      run = {row.draft_series, part.number, {&part.bytes, 1}};
      return absl::OkStatus();
    }));
    if (part.last) DeleteUnneeded(market).IgnoreError();
    return absl::OkStatus();
  }

  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    ASSIGN_OR_RETURN(const Row row, RowOf(market));
    RETURN_IF_ERROR(CheckKnown(market, row));
    RETURN_IF_ERROR(checks::CheckPartRead(number, row.extent));
    auto parts = pool_.With([&](Connection& connection) {
      return ReadPieces(connection, row, row.snapshot_series, number, number + 1, 0);
    });
    if (parts.ok()) return std::move(parts->front());
    ASSIGN_OR_RETURN(const Row later, RowOf(market));
    return later.snapshot_series == row.snapshot_series ? parts.status() : Changed();
  }

  absl::Status Trim(const std::string& market, uint64_t index) override {
    RETURN_IF_ERROR(Rewrite(market, [&](Row& row, Run&) {
      RETURN_IF_ERROR(CheckKnown(market, row));
      RETURN_IF_ERROR(checks::CheckTrim(index, row.extent));
      row.extent.first_index = std::max(row.extent.first_index, index);
      return absl::OkStatus();
    }));
    DeleteUnneeded(market).IgnoreError();
    return absl::OkStatus();
  }

  absl::Status Probe(const std::string&) override {
    return pool_.With([&](Connection& connection) {
      return connection
          .Run("UPDATE matcher_clusters SET name = name WHERE name = $1", {cluster_}, kPatience)
          .status();
    });
  }

  bool shared() const override { return true; }

  absl::Status Claim(const std::string& market) override {
    Drop(market);
    ASSIGN_OR_RETURN(const Row row, pool_.With([&](Connection& connection) -> absl::StatusOr<Row> {
      ASSIGN_OR_RETURN(const Row taken, claims_.Take(connection, market));
      RETURN_IF_ERROR(SweepEarlierMarkets(connection, taken, {}));
      return taken;
    }));
    const std::lock_guard lock(mutex_);
    held_[market] = std::make_shared<Claimed>(row);
    return absl::OkStatus();
  }

  absl::Status Confirm(const std::string& market) override {
    ASSIGN_OR_RETURN(const Row row, RowOf(market));
    return Add(row, {});
  }

  void Release(const std::string& market) override {
    Drop(market);
    claims_.Release(market);
  }

 private:
  void Drop(const std::string& market) {
    const std::lock_guard lock(mutex_);
    held_.erase(market);
  }

  static absl::Status Changed() {
    return absl::UnavailableError("the market changed while it was being read");
  }

  absl::StatusOr<std::shared_ptr<Claimed>> Find(const std::string& market) {
    const std::lock_guard lock(mutex_);
    const auto found = held_.find(market);
    if (found != held_.end()) return found->second;
    return absl::UnavailableError(absl::StrCat("market ", Quote(market), " is not claimed here"));
  }

  absl::StatusOr<Row> RowOf(const std::string& market) {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->row();
  }

  // A market keeps to one writer, so the two never wait for each other's rows.
  absl::Status Add(const Row& row, std::span<const std::string> records) {
    return writers_[row.id % writers_.size()].Add(
        {row.id, row.epoch, {row.record_series, row.extent.next_index, records}});
  }

  // Any change but an append.
  absl::Status Rewrite(const std::string& market,
                       absl::FunctionRef<absl::Status(Row&, Run&)> plan) {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    Run run;
    const auto write = [&](const Row& old, Row& next) {
      RETURN_IF_ERROR(pool_.With(
          [&](Connection& connection) { return ChangeRow(connection, old, next, run); }));
      claims_.Acknowledge(market, next);
      return absl::OkStatus();
    };
    return claim->Change([&](Row& row) { return plan(row, run); }, write);
  }

  absl::Status DeleteUnneeded(const std::string& market) {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->DeleteUnneeded(pool_);
  }

  // So that a quiet market does not keep what was trimmed just before a crash or a failure.
  void FinishSomeSweeps() {
    std::vector<std::shared_ptr<Claimed>> untidy;
    std::unique_lock lock(mutex_);
    for (const auto& [market, claim] : held_) {
      if (!claim->tidy()) untidy.push_back(claim);
    }
    lock.unlock();
    const Clock::time_point limit = Clock::now() + kSweepingTime;
    for (size_t i = 0; i < untidy.size() && Clock::now() < limit; ++i)
      untidy[i]->DeleteUnneeded(pool_).IgnoreError();
  }

  const std::string cluster_;
  Claims claims_;
  Pool pool_;
  std::array<GroupWriter, 2> writers_;
  std::atomic<Clock::time_point> next_tidy_{};
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<Claimed>> held_;
};

}  // namespace

std::shared_ptr<Journal> NewJournal(const Database& database, const std::string& cluster) {
  return std::make_shared<PostgresJournal>(database, cluster);
}

}  // namespace matcher::postgres
