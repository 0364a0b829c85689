// Converts between the MarketConfig message and the library's MarketConfig.
#pragma once

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/utility/needs.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

inline constexpr char kDefaultMarketName[] = "default";

// Checks only that the message is well formed. Market::Create validates the values.
absl::StatusOr<MarketConfig> FromProto(const v1::MarketConfig& message);

// Leaves out what has its default, and what only a server knows: the name, the clock and the
// request window. A custom utility has no message, and stays unset.
v1::MarketConfig ToProto(const MarketConfig& config);

// What the market reads of its agents; nothing, if this program cannot make sense of the config.
internal::Needs NeedsOf(const v1::MarketConfig& message);

}  // namespace matcher
