// Config files: a MarketConfig in protobuf's JSON form.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::cli {

// Returns a config that a market accepts, with its name filled in. Beyond protobuf's form, a
// duration may be a number of seconds or have any unit. The path "-" is standard input.
absl::StatusOr<v1::MarketConfig> ReadConfigFile(const std::string& path);

absl::StatusOr<std::string> ConfigText(const v1::MarketConfig& config);

}  // namespace matcher::cli
