// What a review of a live market found, as sentences, a table and JSON.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "cli/io/json.h"
#include "cli/report/breakdown.h"
#include "cli/report/provenance.h"
#include "matcher/base/table.h"
#include "matcher/calibration/log_study.h"
#include "matcher/trial/result.h"

namespace matcher::cli {

struct Review {
  bool advises_change() const {
    if (trial) return trial->verdict != TrialResult::Verdict::kContinue;
    return study && study->contest->worth_changing;
  }

  std::string market;
  std::string policy;
  uint64_t agents = 0;
  // The utility and the matches that the live market actually produced.
  double utility = 0;
  uint64_t matches = 0;
  std::optional<TrialResult> trial;  // If the market has one, the advice is the trial's.
  std::optional<LogStudy> study;     // Unset if there is too little history, or no call for it.
  Breakdown breakdown;
  Provenance provenance;
  // Unset if the config does not say what it was tuned on.
  std::optional<std::vector<std::string>> drift;
  WarningList warnings;
};

// Without a trial, it starts with "Keep" or with "Apply".
std::string Verdict(const Review& review);
std::string EarningsSentence(const Review& review);
// These two need a study.
Table EarningsTable(const Review& review);
std::string DriftSentence(const Review& review);

// `config` is the text of the one to apply, or empty.
Json ReviewJson(const Review& review, const std::string& config);

}  // namespace matcher::cli
