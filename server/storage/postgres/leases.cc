#include "server/storage/postgres/leases.h"

#include <mutex>
#include <utility>

#include "matcher/base/status_macros.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {
namespace {

constexpr std::chrono::milliseconds kLeasePatience(800);
// Keeps a few minutes of revisions, so that a server that was away can still find its last write.
constexpr uint64_t kKeptRevisions = 10'000;

// The latest revision, and the value of revision $2.
constexpr char kGetLeases[] = R"(
    SELECT leases, revision,
      (SELECT leases FROM matcher_leases WHERE cluster = $1 AND revision = $2)
    FROM matcher_leases WHERE cluster = $1 ORDER BY revision DESC LIMIT 1)";

// Each revision is a new row, so the latest is as quick to find while old ones cannot be vacuumed.
constexpr char kSetLeases[] = R"(
    WITH added AS (
      INSERT INTO matcher_leases SELECT cluster, revision + 1, $3::bytea FROM matcher_leases
      WHERE cluster = $1 AND revision = $2 ON CONFLICT DO NOTHING RETURNING revision),
    dropped AS (
      DELETE FROM matcher_leases
      WHERE cluster = $1 AND revision = (SELECT revision - $4::bigint FROM added))
    SELECT revision FROM added)";

// It looks again for the write, since this may be another host than the one that lacked it.
// Ending the epochs makes each owner check a market before it answers for it again.
constexpr char kDoubtMarkets[] = R"(
    UPDATE matcher_markets SET loss = 'unknown', epoch = 0 WHERE loss IS NULL AND id = ANY (ARRAY(
      SELECT id FROM matcher_markets
      WHERE cluster = $1 AND (SELECT next_index FROM matcher_extents WHERE market = id) <> 0
        AND NOT EXISTS (
          SELECT FROM matcher_leases WHERE cluster = $1 AND revision = $2 AND leases = $3)
      ORDER BY id FOR NO KEY UPDATE)))";

// It has its own connection, so that no market's work delays a lease.
class PostgresLeases final : public cluster::LeaseRegister {
 public:
  PostgresLeases(Database database, std::string cluster)
      : connection_(std::move(database)), cluster_(std::move(cluster)) {}

  absl::StatusOr<Entry> Get() override {
    const std::lock_guard lock(mutex_);
    ASSIGN_OR_RETURN(const Rows rows,
                     connection_.Run(kGetLeases, {cluster_, written_.revision}, kLeasePatience));
    if (rows.empty()) return absl::UnavailableError("the cluster's row is gone from PostgreSQL");
    Entry latest{std::string(rows.Bytes(0, 0)), rows.Number(0, 1)};
    if (written_.revision != 0 && latest.revision < written_.revision + kKeptRevisions &&
        rows.Bytes(0, 2) != written_.value) {
      RETURN_IF_ERROR(
          connection_.Run(kDoubtMarkets, {cluster_, written_.revision, written_.value}, kPatience)
              .status());
      written_ = {};
    }
    return latest;
  }

  absl::Status Set(const std::string& value, uint64_t revision) override {
    const std::lock_guard lock(mutex_);
    ASSIGN_OR_RETURN(
        const Rows rows,
        connection_.Run(kSetLeases, {cluster_, revision, value, kKeptRevisions}, kLeasePatience));
    if (rows.empty()) return absl::AbortedError("another server renewed first");
    written_ = {value, revision + 1};
    return absl::OkStatus();
  }

 private:
  std::mutex mutex_;
  Connection connection_;
  const std::string cluster_;
  Entry written_;  // The last write that was acknowledged.
};

}  // namespace

std::shared_ptr<cluster::LeaseRegister> NewLeases(const Database& database,
                                                  const std::string& cluster) {
  return std::make_shared<PostgresLeases>(database, cluster);
}

}  // namespace matcher::postgres
