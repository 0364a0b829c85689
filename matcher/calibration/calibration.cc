#include "matcher/calibration/calibration.h"

#include <cmath>

#include "matcher/base/status_macros.h"
#include "matcher/calibration/log_study.h"

namespace matcher {

absl::StatusOr<Calibration> Calibrate(const MarketLog& log, const MarketConfig& config,
                                      const CalibrationOptions& options) {
  ASSIGN_OR_RETURN(LogStudy study, StudyLog(log, config, options, StudyDepth::kRecommendation));
  const Finalist& winner = study.selection.winner();
  const Interval interval = winner.gain_interval.value_or(Interval{-kNever, kNever});
  Calibration calibration{.config = config,
                          .policy = winner.summary.policy,
                          .gain = study.supported() ? winner.gain : std::nan(""),
                          .gain_low = interval.low,
                          .gain_high = interval.high,
                          .meets_limits = winner.meets_limits,
                          .warnings = study.warnings.sentences(),
                          .assumptions = study.assumptions,
                          .basis = study.basis()};
  for (const Misfit& misfit : study.misfits) calibration.misfits.push_back(misfit.text());
  if (study.supported()) {
    calibration.config.policy = winner.policy;
    calibration.config.trial.reset();
  } else {
    calibration.config.trial = config.trial.value_or(Trial{});
    calibration.config.trial->policy = winner.policy;
  }
  calibration.config.lookahead = winner.lookahead.value_or(config.lookahead);
  internal::SettleDistance(log, calibration.config.utility);
  return calibration;
}

}  // namespace matcher
