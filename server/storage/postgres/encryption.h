// Which connections to PostgreSQL must be encrypted.
#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace matcher::postgres {

// Whether `sslmode` must be raised to `require`, since a host is beyond loopback and libpq would
// fall back to plain text. INVALID_ARGUMENT if plain text is asked for there. It reads the URL, the
// environment and any service file as libpq does, and connects to nothing.
absl::StatusOr<bool> MustRequireTls(const std::string& url);

}  // namespace matcher::postgres
