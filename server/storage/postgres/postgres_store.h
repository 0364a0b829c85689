// A cluster's shared state, in PostgreSQL.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/storage/cluster_store.h"

namespace matcher::cluster {

bool IsPostgresUrl(std::string_view url);

// Creates the tables that are missing, waiting some seconds for the database. `url` is libpq's.
// Clusters with different names share a database without meeting.
absl::StatusOr<ClusterStore> OpenPostgresStore(const std::string& url, const std::string& name);

}  // namespace matcher::cluster
