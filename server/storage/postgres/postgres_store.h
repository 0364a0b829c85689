// A cluster's shared state, in PostgreSQL.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/storage/cluster_store.h"

namespace matcher::cluster {

struct PostgresOptions {
  // Allows settings under which PostgreSQL can lose what it has committed.
  bool accept_data_loss = false;
  // Allows a connection beyond loopback without TLS.
  bool insecure = false;
};

bool IsPostgresUrl(std::string_view url);

// Creates any missing tables, waiting a few seconds for the database. `url` is a libpq URL.
// Clusters with different names can share a database and are independent. Unless `options` allow
// them, settings that could lose a commit are FAILED_PRECONDITION, now and whenever they arise.
absl::StatusOr<ClusterStore> OpenPostgresStore(const std::string& url, const std::string& name,
                                               const PostgresOptions& options = {});

}  // namespace matcher::cluster
