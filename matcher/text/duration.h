#pragma once

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher {

// Seconds, from `90`, `1e-6`, `250ms`, `5 min`, `1.5h`, `1h30m`, `01:30:00` or `PT1M30S`. The
// result is finite and not negative; anything else is InvalidArgument.
absl::StatusOr<double> ParseDuration(absl::string_view text);

}  // namespace matcher
