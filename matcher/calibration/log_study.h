// Calibration on a log. The theory only proposes thresholds; replays decide. The steps are:
//
// 1. Reconstruct the market behind the log's old policy (reconstruction.h).
// 2. Sample up to 200,000 compatible pairs whose stays overlap (tuning/pair_sample.h). The log's
//    own matches would be a biased sample, since the old policy chose them.
// 3. Fit the paper's model, and warn where it does not hold (diagnosis.h). The theory's threshold
//    is replayed, with a warning if it loses more than 1% to greedy.
// 4. Split the log into halves (tuning/part.h). Up to 60,000 rows, these are the earlier and the
//    later half. A longer log gives evenly spaced stretches to each half in turn, about 30,000 rows
//    to a half. A stretch has 7,500 to 60,000 rows, more where pools are large.
// 5. Tune each kind of policy (tuning/tuner.h) three times: on each half, to be replayed on the
//    other, and on both, to be deployed. A search scans each number over a grid, and then refines
//    it, on a half less finely. Thresholds compete twice, with one number and, from there, with one
//    for each side. The adaptive policy has nothing to tune, and starts cold in each replay. A
//    plan also tunes the lookahead; every other kind keeps the config's.
// 6. Choose among the kinds (selection.h). If the winner breaks a limit, every kind is tuned again
//    within the limits. Where the log hides something, the adaptive policy is preferred, since it
//    learns the market live.
//
// A log is unsupported if replay cannot reproduce its outcomes (tuning/past.h), which is tested
// before step 5, or if the winner's gain is an artefact (artefacts.h). The advice is then to
// measure the adaptive policy in a trial.
//
// Prices are fitted in three steps. Smoothed duals give what each agent was worth in hindsight. A
// small network for each side learns to predict that from the agent's attributes. Hindsight
// overstates an agent's worth, so replays then choose a discount for each side, and the margin.
//
// Every grid comes from the market's own scales, so changing the unit of time or of utility only
// rescales the answer.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/conditions.h"
#include "matcher/calibration/frontier.h"
#include "matcher/calibration/log_survey.h"
#include "matcher/calibration/selection.h"
#include "matcher/calibration/tuning/past.h"

namespace matcher {

struct LogStudy : LogSurvey {
  // The market that was replayed. It refers to the log.
  std::shared_ptr<const Reconstruction> market;
  // For an unsupported log, it holds greedy and the winner, adaptive, with no gain.
  Selection selection;
  // The policy that would have won without the limits; unset if they changed nothing.
  std::optional<Finalist> unlimited;

  // What the recommendation assumes because the log cannot show it.
  std::vector<std::string> assumptions;
  std::optional<Past> past;
  std::vector<Misfit> misfits;  // Why the log is unsupported, if it is.
  std::vector<FrontierPoint> frontier;
  std::optional<Contest> contest;  // Only in a review.

  bool supported() const { return misfits.empty(); }
  Basis basis() const;
  Conditions conditions() const;
  // The share of utility that the limits give up.
  double cost_of_limits() const;
};

// How much to compute. Each depth includes the ones before it.
enum class StudyDepth : uint8_t { kRecommendation, kFrontier, kReport, kReview };

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, MarketConfig config,
                                  const CalibrationOptions& options, StudyDepth depth);

}  // namespace matcher
