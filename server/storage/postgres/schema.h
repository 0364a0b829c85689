// Making the tables, and bringing those of an earlier release up to date.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "server/storage/postgres/connection.h"

namespace matcher::postgres {

// FAILED_PRECONDITION if the tables are of a later release, or in use by servers of an earlier one.
absl::Status PrepareTables(Connection& connection, const std::string& cluster);

}  // namespace matcher::postgres
