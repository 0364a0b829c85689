#include "cli/flags/tuning_flags.h"

#include <string_view>

#include "absl/strings/str_split.h"
#include "cli/flags/help.h"
#include "cli/flags/side_flags.h"
#include "cli/io/terminal.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"

namespace matcher::cli {

void TuningFlags::Declare(Flags& flags) {
  flags.Add("--policy KIND", kinds_,
            "Choose only from these: greedy, population, utility, batch,\nbatch-random, "
            "last-call, priced, adaptive, plan");
  flags.Add("--max-abandoned F[,F2]", max_abandoned_,
            "The most of each side that may give up, from 0 to 1; F2 is for sellers");
  flags.AddDuration("--max-wait T", options_.max_wait,
                    "The longest 95th percentile of either side's waits");
  flags.Add("--seed N", options_.seed,
            "For sampling pairs and drawing censored patience (default 1)");
  flags.Add("--threads N", options_.threads, kThreadsHelp);
}

absl::Status TuningFlags::Apply() {
  for (const std::string& list : kinds_) {
    for (absl::string_view kind : absl::StrSplit(list, ',')) {
      ASSIGN_OR_RETURN(options_.policies.emplace_back(), ParsePolicyKind(kind));
    }
  }
  if (!max_abandoned_) return absl::OkStatus();
  ASSIGN_OR_RETURN(const BySide<double> limits,
                   ParseSides("--max-abandoned", *max_abandoned_, ParseAmount));
  options_.max_abandoned = limits.buyer;
  options_.max_abandoned_sellers = limits.seller;
  return absl::OkStatus();
}

absl::StatusOr<LogStudy> TuningFlags::Study(const MarketLog& log, const MarketConfig& config,
                                            StudyDepth depth) const {
  Progress progress;
  CalibrationOptions options = options_;
  options.progress = [&](std::string_view activity, double fraction) {
    progress.Show(std::string(activity), fraction);
  };
  return StudyLog(log, config, options, depth);
}

}  // namespace matcher::cli
