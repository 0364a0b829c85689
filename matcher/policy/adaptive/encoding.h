// The stored forms of what the adaptive policy learns.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "matcher/policy/adaptive/memory.h"
#include "matcher/snapshot.h"

namespace matcher::internal {

std::string Encode(const Forecast& forecast);
absl::StatusOr<Forecast> DecodeForecast(std::string_view bytes, const Problem& problem,
                                        bool scores);

Snapshot::Learned Encode(const Memory& memory);
// The caller checks that the visits suit the market.
absl::StatusOr<Memory> DecodeMemory(const Snapshot::Learned& learned, bool scores);

}  // namespace matcher::internal
