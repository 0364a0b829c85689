#include "server/storage/postgres/claims.h"

#include <set>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"

namespace matcher::postgres {
namespace {

constexpr uint64_t kKeptClaims = 256;

// This waits for any change in flight. Only a later statement can see that change.
constexpr char kFence[] = R"(
    WITH fenced AS (
      INSERT INTO matcher_markets (cluster, name, epoch) VALUES ($1, $2, $3)
      ON CONFLICT (cluster, name) DO UPDATE SET epoch = $3, changed = now() RETURNING id),
    made AS (INSERT INTO matcher_extents SELECT id FROM fenced ON CONFLICT DO NOTHING)
    SELECT id FROM fenced)";

// Lists the claim. Gives the row, and the claim that wrote the last record.
constexpr char kBeginClaim[] = R"(
    WITH owned AS (
      SELECT FROM matcher_markets WHERE id = $1 AND epoch = $2 AND loss IS NULL FOR NO KEY UPDATE),
    listed AS (
      INSERT INTO matcher_claims
      SELECT $1, 1 + coalesce(
          (SELECT number FROM matcher_claims WHERE market = $1 ORDER BY number DESC LIMIT 1), 0),
        $2, forgotten + next_index
      FROM owned, matcher_tails WHERE market = $1 RETURNING number, start),
    dropped AS (
      DELETE FROM matcher_claims
      WHERE market = $1 AND number = (SELECT number - $3::bigint FROM listed))
    SELECT listed.number, version, forgotten, first_index, snapshot_index, start - forgotten,
      snapshot_parts, record_series, snapshot_series, draft_series, draft_index, draft_parts,
      origin, coalesce(writer.number, listed.number), coalesce(writer.epoch, $2)
    FROM matcher_extents e, listed LEFT JOIN LATERAL (
      SELECT number, epoch FROM matcher_claims c WHERE market = $1 AND c.start < listed.start
      ORDER BY number DESC LIMIT 1) writer ON true
    WHERE e.market = $1)";

// Detects and records a loss in one statement. A deposed primary also looks as if it had lost
// records, but it cannot commit that verdict.
constexpr char kAudit[] = R"(
    WITH found AS MATERIALIZED (
      SELECT s.*, m.id, m.loss,
        (SELECT epoch FROM matcher_claims WHERE market = m.id AND number = s.claim) AS listed_epoch,
        coalesce((SELECT start FROM matcher_claims WHERE market = m.id AND number = s.claim + 1),
                 (SELECT forgotten + next_index FROM matcher_tails WHERE market = m.id), 0) AS kept,
        coalesce((SELECT number FROM matcher_claims WHERE market = m.id
                  ORDER BY number DESC LIMIT 1), 0) AS latest
      FROM unnest($2::bytea[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[])
        s(name, progress, claim, epoch, own_claim)
      LEFT JOIN LATERAL (
        SELECT id, loss FROM matcher_markets WHERE cluster = $1 AND name = s.name LIMIT 1) m
        ON true),
    judged AS (
      SELECT *, latest < claim + $7::bigint
        AND (listed_epoch IS DISTINCT FROM epoch OR kept < progress) AS lost FROM found),
    stopped AS (
      INSERT INTO matcher_markets (cluster, name, epoch, loss)
      SELECT $1, name, 0, CASE WHEN listed_epoch = epoch
        THEN format('%s of its %s records', progress - kept, progress)
        ELSE format('all that its last owner wrote, up to record %s', progress - 1) END
      FROM judged WHERE lost
      ON CONFLICT (cluster, name) DO UPDATE SET epoch = 0, loss = excluded.loss),
    cleared AS (
      UPDATE matcher_markets SET loss = NULL WHERE loss = 'unknown' AND id = ANY (ARRAY(
        SELECT id FROM judged WHERE loss = 'unknown' AND NOT lost AND latest <= own_claim)))
    SELECT name FROM judged WHERE lost)";

absl::Status WhyNotClaimed(Connection& connection, uint64_t id) {
  ASSIGN_OR_RETURN(const Rows rows,
                   connection.Run("SELECT loss FROM matcher_markets WHERE id = $1 AND loss <> ''",
                                  {id}, kPatience));
  if (rows.empty()) return Superseded();
  const std::string loss(rows.Bytes(0, 0));
  return absl::DataLossError(absl::StrCat(
      "PostgreSQL has gone back in time, as after a restore or the promotion of an asynchronous "
      "standby, and ",
      loss == "unknown"
          ? "may have lost the market's last decisions: the server that acknowledged them is gone"
          : absl::StrCat("has lost decisions that were acknowledged: ", loss),
      ". The market is stopped, since it could match agents twice and reuse ids. Bring back a "
      "database that has them; or, to go on without them, run: UPDATE matcher_markets SET loss = "
      "NULL WHERE id = ",
      id));
}

}  // namespace

absl::StatusOr<Row> Claims::Take(Connection& connection, const std::string& market) {
  const uint64_t epoch = RandomId();
  ASSIGN_OR_RETURN(const Rows fenced, connection.Run(kFence, {cluster_, market, epoch}, kPatience));
  const uint64_t id = fenced.Number(0, 0);
  Memory before;
  if (const std::lock_guard lock(mutex_); seen_.contains(market)) before[market] = seen_[market];
  RETURN_IF_ERROR(Audit(connection, before));
  ASSIGN_OR_RETURN(const Rows rows,
                   connection.Run(kBeginClaim, {id, epoch, kKeptClaims}, kPatience));
  if (rows.empty()) return WhyNotClaimed(connection, id);
  const auto at = [&](int column) { return rows.Number(0, column); };
  const Row row{id,    epoch, at(0), at(1),  at(2),  {at(3), at(4), at(5), at(6)},
                at(7), at(8), at(9), at(10), at(11), at(12)};
  const std::lock_guard lock(mutex_);
  seen_[market] = {row.extent.next_index != 0 ? row.progress() : 0, at(13), at(14), row.claim};
  return row;
}

void Claims::Acknowledge(const std::string& market, const Row& row) {
  const std::lock_guard lock(mutex_);
  const auto found = seen_.find(market);
  if (found == seen_.end() || row.progress() <= found->second.progress) return;
  found->second.progress = row.progress();
  found->second.claim = row.claim;
  found->second.epoch = row.epoch;
}

void Claims::Release(const std::string& market) {
  const std::lock_guard lock(mutex_);
  const auto found = seen_.find(market);
  if (found == seen_.end()) return;
  found->second.released = true;
  if (found->second.progress == 0) seen_.erase(found);
}

absl::Status Claims::Audit(Connection& connection) {
  std::unique_lock lock(mutex_);
  const Memory all = seen_;
  lock.unlock();
  return Audit(connection, all);
}

absl::Status Claims::Audit(Connection& connection, const Memory& markets) {
  std::vector<std::string_view> names;
  std::vector<uint64_t> progress, claims, epochs, own_claims;
  for (const auto& [name, seen] : markets) {
    if (seen.progress == 0) continue;
    names.push_back(name);
    progress.push_back(seen.progress);
    claims.push_back(seen.claim);
    epochs.push_back(seen.epoch);
    own_claims.push_back(seen.own_claim);
  }
  if (names.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(
      const Rows rows,
      connection.Run(kAudit, {cluster_, names, progress, claims, epochs, own_claims, kKeptClaims},
                     kPatience));
  std::set<std::string_view> stopped;
  for (int row = 0; row < rows.size(); ++row) stopped.insert(rows.Bytes(row, 0));
  // The database now records each loss. Forget it here, or the next audit would stop a market again
  // after an operator had cleared its loss.
  const std::lock_guard lock(mutex_);
  for (const auto& [name, seen] : markets) {
    const auto now = seen_.find(name);
    if (now != seen_.end() && now->second == seen && (seen.released || stopped.contains(name)))
      seen_.erase(now);
  }
  return absl::OkStatus();
}

}  // namespace matcher::postgres
