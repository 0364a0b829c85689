#include "server/storage/postgres/postgres_store.h"

#include <memory>
#include <thread>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/postgres/claims.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/durability.h"
#include "server/storage/postgres/leases.h"
#include "server/storage/postgres/postgres_journal.h"
#include "server/storage/postgres/schema.h"
#include "server/storage/postgres/tables.h"

namespace matcher::cluster {
namespace {

using postgres::Connection;
using postgres::Database;
using postgres::Row;
using postgres::Rows;

// Within a transaction.
absl::Status CopyMarket(Journal& source, const std::string& market, Connection& connection,
                        const Row& empty, const Journal::Extent& whole, uint64_t origin) {
  constexpr size_t kStepBytes = size_t{4} << 20;
  Row row = empty;
  row.origin = origin;
  row.extent = whole;
  row.record_series = row.draft_series + 1;
  row.snapshot_series = row.draft_series = row.record_series + 1;
  RETURN_IF_ERROR(postgres::ChangeRow(connection, empty, row, {}));
  for (uint64_t index = whole.first_index; index < whole.next_index;) {
    ASSIGN_OR_RETURN(const auto records, source.Read(market, index, kStepBytes));
    RETURN_IF_ERROR(postgres::ChangeRow(connection, row, row, {row.record_series, index, records}));
    index += records.size();
  }
  for (uint64_t number = 0; number < whole.snapshot_parts; ++number) {
    ASSIGN_OR_RETURN(const std::string part, source.ReadSnapshotPart(market, number));
    RETURN_IF_ERROR(
        postgres::ChangeRow(connection, row, row, {row.snapshot_series, number, {&part, 1}}));
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> ImportMarket(const Database& database, const std::string& cluster,
                                  Journal& source, const std::string& market) {
  ASSIGN_OR_RETURN(const Journal::Extent whole, source.GetExtent(market));
  if (whole.next_index == 0) return journal_checks::UnknownMarket(market);
  ASSIGN_OR_RETURN(const uint64_t origin, Fingerprint(source, market, whole));
  Connection connection(database);
  // Until this commits, the claim disturbs no owner for longer than it takes to look.
  RETURN_IF_ERROR(connection.RunScript("BEGIN", postgres::kPatience));
  ASSIGN_OR_RETURN(const Row row, postgres::Claims(cluster).Take(connection, market));
  if (row.origin == origin) return false;
  if (row.extent.next_index != 0) return AnotherOfThisName();
  RETURN_IF_ERROR(CopyMarket(source, market, connection, row, whole, origin));
  RETURN_IF_ERROR(connection.RunScript("COMMIT", std::chrono::minutes(1)));
  return true;
}

}  // namespace

bool IsPostgresUrl(std::string_view url) {
  return url.starts_with("postgresql://") || url.starts_with("postgres://");
}

absl::StatusOr<ClusterStore> OpenPostgresStore(const std::string& url, const std::string& name,
                                               const PostgresOptions& options) {
  RETURN_IF_ERROR(CheckClusterName(name));
  RETURN_IF_ERROR(postgres::CheckUrl(url));
  const Database database{url, options.accept_data_loss, options.insecure};
  Connection connection(database);
  const auto prepare = [&] {
    RETURN_IF_ERROR(Connection::CheckPooler(database));
    return postgres::PrepareTables(connection, name);
  };
  const auto limit = postgres::Clock::now() + std::chrono::seconds(5);
  absl::Status status;
  while (absl::IsUnavailable(status = prepare()) && postgres::Clock::now() < limit)
    std::this_thread::sleep_for(std::chrono::milliseconds(500));
  const absl::StatusOr<Rows> settings =
      status.ok() || absl::IsUnavailable(status)
          ? connection.Run(postgres::Durability::kQuery, {}, postgres::kPatience)
          : status;
  RETURN_IF_ERROR(At("cannot open the cluster's tables", settings.status()));
  const postgres::Durability durability(*settings);
  RETURN_IF_ERROR(At(durability.waits_for_standby
                         ? "cannot commit, perhaps since no standby that synchronous_standby_names "
                           "names is connected"
                         : "cannot open the cluster's tables",
                     status));
  return ClusterStore{postgres::NewJournal(database, name), postgres::NewLeases(database, name),
                      [database, name](Journal& source, const std::string& market) {
                        return ImportMarket(database, name, source, market);
                      },
                      durability.Promise(), durability.Check().ok()};
}

}  // namespace matcher::cluster
