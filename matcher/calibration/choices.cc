#include "matcher/calibration/choices.h"

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "matcher/base/checks.h"

namespace matcher {
namespace {

// In the order of PolicyKind.
constexpr std::array kNames = {"greedy",    "population", "utility",  "batch-random", "batch",
                               "last-call", "priced",     "adaptive", "plan"};

}  // namespace

absl::StatusOr<PolicyKind> ParsePolicyKind(absl::string_view text) {
  const std::string name = absl::StrReplaceAll(absl::AsciiStrToLower(text), {{"_", "-"}});
  const auto* found = std::find(kNames.begin(), kNames.end(), name);
  if (found != kNames.end()) return static_cast<PolicyKind>(found - kNames.begin());
  return Invalid(Quote(text), " is no kind of policy; choose from ", absl::StrJoin(kNames, ", "));
}

const char* PolicyKindName(PolicyKind kind) { return kNames[static_cast<size_t>(kind)]; }

const char* BasisName(Basis basis) {
  return std::array{"measured", "assumed", "unsupported"}[static_cast<size_t>(basis)];
}

absl::Status CheckOptions(const CalibrationOptions& options) {
  for (const std::optional<double>& limit :
       {options.max_abandoned, options.max_abandoned_sellers}) {
    if (limit && !(*limit >= 0 && *limit <= 1))
      return Invalid("the limit on abandonment is a fraction from 0 to 1, not ", *limit);
  }
  return CheckNotNegative("the limit on waits", options.max_wait.value_or(0));
}

bool Allows(const CalibrationOptions& options, PolicyKind kind) {
  if (!options.policies.empty())
    return std::count(options.policies.begin(), options.policies.end(), kind) > 0;
  return kind != PolicyKind::kBatchRandom;
}

std::vector<PolicyKind> KindsToTry(const CalibrationOptions& options, bool has_deadlines,
                                   bool has_ready_times) {
  std::vector<PolicyKind> kinds = {PolicyKind::kGreedy};
  for (size_t index = 1; index < kNames.size(); ++index) {
    if (const auto kind = static_cast<PolicyKind>(index);
        Allows(options, kind) && (has_deadlines || kind != PolicyKind::kLastCall) &&
        (has_ready_times || kind != PolicyKind::kPlan))
      kinds.push_back(kind);
  }
  return kinds;
}

}  // namespace matcher
