// A real PostgreSQL on loopback, which starts when first wanted and ends with the process.
#pragma once

#include <string>

namespace matcher {

// Of its superuser.
const std::string& PostgresUrl();
// No cluster there has it yet.
std::string NewClusterName();

}  // namespace matcher
