#include "server/storage/postgres/postgres_store.h"

#include <memory>
#include <mutex>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/postgres_journal.h"
#include "server/storage/postgres/tables.h"

namespace matcher::cluster {
namespace {

using postgres::Connection;
using postgres::Row;
using postgres::Rows;

// It has its own connection, so that no market's work delays a lease.
class PostgresRegister final : public LeaseRegister {
 public:
  PostgresRegister(std::string url, std::string cluster)
      : connection_(std::move(url)), cluster_(std::move(cluster)) {}

  absl::StatusOr<Entry> Get() override {
    const std::lock_guard lock(mutex_);
    ASSIGN_OR_RETURN(
        const Rows rows,
        connection_.Run("SELECT leases, revision FROM matcher_clusters WHERE name = $1", {cluster_},
                        kLeasePatience));
    if (rows.empty()) return absl::UnavailableError("the cluster's row is gone from PostgreSQL");
    return Entry{std::string(rows.Bytes(0, 0)), rows.Number(0, 1)};
  }

  absl::Status Set(const std::string& value, uint64_t revision) override {
    const std::lock_guard lock(mutex_);
    ASSIGN_OR_RETURN(const Rows rows, connection_.Run(R"(
        UPDATE matcher_clusters SET leases = $3, revision = revision + 1
        WHERE name = $1 AND revision = $2 RETURNING revision)",
                                                      {cluster_, revision, value}, kLeasePatience));
    return rows.empty() ? absl::AbortedError("another server renewed first") : absl::OkStatus();
  }

 private:
  static constexpr std::chrono::milliseconds kLeasePatience{800};

  std::mutex mutex_;
  Connection connection_;
  const std::string cluster_;
};

absl::Status DescribePromise(Connection& connection, ClusterStore& store) {
  ASSIGN_OR_RETURN(const Rows settings, connection.Run(R"(
      SELECT current_setting('fsync'), current_setting('synchronous_commit'),
        current_setting('synchronous_standby_names'))",
                                                       {}, postgres::kPatience));
  const std::string_view level = settings.Bytes(0, 1);
  store.durable = settings.Bytes(0, 0) == "on";
  if (!store.durable) {
    store.promise = "PostgreSQL has fsync off, so a power cut can lose what was acknowledged";
  } else if (settings.Bytes(0, 2).empty() || level == "local") {
    store.promise =
        "an acknowledged call is on the disk of PostgreSQL's primary; no standby is waited for, so "
        "promoting one can lose it";
  } else {
    store.promise = absl::StrCat(
        "an acknowledged call is on the disk of PostgreSQL's primary, and ",
        level == "remote_write" ? "in the memory" : "on that", " of its synchronous standby");
  }
  return absl::OkStatus();
}

// Within a transaction.
absl::Status CopyMarket(Journal& source, const std::string& market, Connection& connection, Row row,
                        const Journal::Extent& whole) {
  constexpr size_t kStepBytes = size_t{4} << 20;
  row.extent = whole;
  row.record_series = row.draft_series + 1;
  row.snapshot_series = row.draft_series = row.record_series + 1;
  RETURN_IF_ERROR(postgres::ChangeRow(connection, row, 0, {}));
  for (uint64_t index = whole.first_index; index < whole.next_index;) {
    ASSIGN_OR_RETURN(const auto records, source.Read(market, index, kStepBytes));
    RETURN_IF_ERROR(postgres::ChangeRow(connection, row, whole.next_index,
                                        {row.record_series, index, records}));
    index += records.size();
  }
  for (uint64_t number = 0; number < whole.snapshot_parts; ++number) {
    ASSIGN_OR_RETURN(const std::string part, source.ReadSnapshotPart(market, number));
    RETURN_IF_ERROR(postgres::ChangeRow(connection, row, whole.next_index,
                                        {row.snapshot_series, number, {&part, 1}}));
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> ImportMarket(const std::string& url, const std::string& cluster,
                                  Journal& source, const std::string& market) {
  ASSIGN_OR_RETURN(const Journal::Extent whole, source.GetExtent(market));
  if (whole.next_index == 0) return journal_checks::UnknownMarket(market);
  ASSIGN_OR_RETURN(const uint64_t origin, Fingerprint(source, market, whole));
  Connection connection(url);
  // Until this commits, the claim disturbs no owner for longer than it takes to look.
  RETURN_IF_ERROR(connection.RunScript("BEGIN", postgres::kPatience));
  ASSIGN_OR_RETURN(Row row, postgres::ClaimRow(connection, cluster, market));
  if (row.origin == origin) return false;
  if (row.extent.next_index != 0) return AnotherOfThisName();
  row.origin = origin;
  RETURN_IF_ERROR(CopyMarket(source, market, connection, row, whole));
  RETURN_IF_ERROR(connection.RunScript("COMMIT", std::chrono::minutes(1)));
  return true;
}

}  // namespace

bool IsPostgresUrl(std::string_view url) {
  return url.starts_with("postgresql://") || url.starts_with("postgres://");
}

absl::StatusOr<ClusterStore> OpenPostgresStore(const std::string& url, const std::string& name,
                                               const PostgresOptions& /*options*/) {
  RETURN_IF_ERROR(CheckClusterName(name));
  RETURN_IF_ERROR(postgres::CheckUrl(url));
  Connection connection(url);
  const auto limit = postgres::Clock::now() + std::chrono::seconds(5);
  absl::Status status;
  while (absl::IsUnavailable(status = postgres::CreateTablesIfMissing(connection, name)) &&
         postgres::Clock::now() < limit)
    std::this_thread::sleep_for(std::chrono::milliseconds(500));
  RETURN_IF_ERROR(At("cannot open the cluster's tables", status));
  ClusterStore store{postgres::NewJournal(url, name), std::make_shared<PostgresRegister>(url, name),
                     [url, name](Journal& source, const std::string& market) {
                       return ImportMarket(url, name, source, market);
                     }};
  RETURN_IF_ERROR(DescribePromise(connection, store));
  return store;
}

}  // namespace matcher::cluster
