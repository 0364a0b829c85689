#pragma once

#include "absl/status/statusor.h"
#include "matcher/trial/result.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

absl::StatusOr<TrialResult> FromProto(const v1::GetTrialResponse& message);
void ToProto(const TrialResult& result, v1::GetTrialResponse* message);

}  // namespace matcher
