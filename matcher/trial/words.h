// What a trial has shown, for a terminal, a report and the status page.
#pragma once

#include <string>

#include "matcher/base/table.h"
#include "matcher/trial/result.h"

namespace matcher {

// "continue", "adopt", "stop" or "lengthen_period".
const char* NameOf(TrialResult::Verdict verdict);
// Sentences that start with "Continue", "Adopt", "Stop" or "Lengthen".
std::string TrialVerdict(const TrialResult& result);
// The lift in net utility, and each side's abandonments and waits.
Table TrialTable(const TrialResult& result);

}  // namespace matcher
