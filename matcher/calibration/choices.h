// What a caller may ask of the calibrator.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/calibration/options.h"

namespace matcher {

absl::StatusOr<PolicyKind> ParsePolicyKind(absl::string_view text);
const char* PolicyKindName(PolicyKind kind);
const char* BasisName(Basis basis);

absl::Status CheckOptions(const CalibrationOptions& options);
bool Allows(const CalibrationOptions& options, PolicyKind kind);
// The kinds to tune, simplest first. Greedy is always included, because it is the baseline.
std::vector<PolicyKind> KindsToTry(const CalibrationOptions& options, bool has_deadlines,
                                   bool has_ready_times);

inline bool HasLimits(const CalibrationOptions& options) {
  return options.max_abandoned || options.max_abandoned_sellers || options.max_wait;
}

inline void ReportProgress(const CalibrationOptions& options, std::string_view activity,
                           double fraction) {
  if (options.progress) options.progress(activity, fraction);
}

}  // namespace matcher
