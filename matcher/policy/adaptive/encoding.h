// The stored forms of what the adaptive policy learns.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "matcher/policy/adaptive/forecast_job.h"
#include "matcher/policy/adaptive/memory.h"
#include "matcher/snapshot.h"

namespace matcher::internal {

std::string Encode(const Solution& solution);
absl::StatusOr<Solution> DecodeSolution(std::string_view bytes, const ForecastJob::Input& input);
// Whether release 0.2.0 wrote it. Its forecast refers to a sample that is no longer drawn.
bool IsFirstVersion(std::string_view solution);

Snapshot::Learned Encode(const Memory& memory);
// The caller checks that the visits suit the market.
absl::StatusOr<Memory> DecodeMemory(const Snapshot::Learned& learned, bool scores);

}  // namespace matcher::internal
