#include "matcher/calibration/reconstruction.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/rounding.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

// A policy may wait only so long that uncertainty about the abandon rate moves a side's abandoned
// share by at most this much.
constexpr double kDoubtAllowed = 0.05;
// The 95th percentile of waits may be this many times the longest that was seen.
constexpr double kBeyondLongest = 1.5;
// One draw of a log of 2,400 rows moves a gain by about 2 points, so short logs are drawn often.
constexpr size_t kMaxDraws = 8;
constexpr size_t kRowsInAllDraws = 40'000;
constexpr size_t kPairsPerRow = 32;  // This many pairs cost as much time as one row.

void AddTimeouts(Side side, const SideEvidence& evidence, std::vector<std::string>& assumptions) {
  if (evidence.timeouts.empty()) return;
  const std::string when =
      absl::StrJoin(evidence.timeouts, ", ", [&](std::string* out, const auto& entry) {
        absl::StrAppend(out, FormatSeconds(entry.second.typical),
                        evidence.timeouts.size() > 1 ? " for " + Quote(entry.first) : "");
      });
  assumptions.push_back(
      absl::StrCat("The platform drops ", Plural(side), " after about ", when,
                   ", as their expiries in the log show, and will go on doing so."));
}

}  // namespace

absl::StatusOr<Scenario> Reconstruction::DrawLikely(const MarketLog& log,
                                                    const MarketConfig& config,
                                                    ScenarioOptions how) {
  Draw& draw = draws_.emplace_back();
  if (how.steps != BySide<double>{}) draw.spread = SpreadArrivals(log, how.steps, how.seed);
  const MarketLog& rows = draw.spread ? *draw.spread : log;
  if (internal::NeedsOf(config).requires_scores) {
    how.patience_estimate = PatienceEstimate::kPatient;
    ASSIGN_OR_RETURN(const Scenario patient, Scenario::Create(rows, how));
    draw.unmet = EstimateUnmetPairs(patient, config);
    how.estimated_pairs = draw.unmet.pairs;
  }
  how.patience_estimate = PatienceEstimate::kLikely;
  return Scenario::Create(rows, how);
}

absl::StatusOr<std::unique_ptr<Reconstruction>> Reconstruction::Create(
    const MarketLog& log, const MarketConfig& config, const CalibrationOptions& options) {
  auto market = std::make_unique<Reconstruction>();
  ScenarioOptions how{options.deadlines_known, options.seed,  options.patience,
                      options.sellers_return,  options.speed, config.default_ttl};
  ASSIGN_OR_RETURN(const Scenario as_logged, Scenario::Create(log, how));
  how.steps = CoarseSteps(
      log, {as_logged.assumed_patience(Side::kBuyer), as_logged.assumed_patience(Side::kSeller)});
  ASSIGN_OR_RETURN(market->scenarios_.emplace_back(), market->DrawLikely(log, config, how));

  bool in_doubt = false;
  for (Side side : kSides) {
    const SideEvidence& evidence = market->likely().evidence(side);
    in_doubt |= evidence.censored + evidence.unseen > 0 ||
                market->likely().assumed_patience(side).has_value();
    const auto never_leaves = [&](const LogRow& row) {
      return row.agent.side == side && row.stay == kNever && !HasOwnDeadline(row.agent);
    };
    market->unknown_[side] =
        !market->likely().assumed_patience(side) && !config.default_ttl &&
        2 * static_cast<size_t>(std::ranges::count_if(log.rows, never_leaves)) > evidence.agents;
  }
  market->waits_vouched_for_ = options.max_wait.has_value();
  for (PatienceEstimate patience_estimate :
       {PatienceEstimate::kImpatient, PatienceEstimate::kPatient}) {
    if (!in_doubt) break;
    ScenarioOptions doubt = market->likely().options();
    doubt.patience_estimate = patience_estimate;
    ASSIGN_OR_RETURN(Scenario scenario, Scenario::Create(market->likely().log(), doubt));
    market->scenarios_.push_back(std::move(scenario));
  }
  const Draw& first = market->draws_.front();
  const size_t size =
      log.rows.size() + (log.pairs.size() + first.unmet.pairs.size()) / kPairsPerRow;
  const size_t draws =
      in_doubt || first.spread ? std::min(kMaxDraws, kRowsInAllDraws / (size + 1)) : 1;
  for (Random seeds(options.seed, UINT64_MAX - 3); market->draws_.size() < draws;) {
    how.seed = seeds.Bits();
    ASSIGN_OR_RETURN(market->redraws_.emplace_back(), market->DrawLikely(log, config, how));
  }
  return market;
}

Limits Reconstruction::Support(const ReplaySummary& greedy) const {
  Limits limits;
  for (Side side : kSides) {
    const SideEvidence& evidence = likely().evidence(side);
    const GroupExperience& now = greedy.sides[side];
    SideLimits& limit = limits[side];
    if (unknown_[side] && !waits_vouched_for_) {
      limit.mean_wait = now.waits.mean;
      limit.unmatched = now.unmatched_fraction();
    }
    if (likely().assumed_patience(side) || evidence.censored == 0 ||
        evidence.given > evidence.censored)
      continue;
    limit.wait = std::max(
        now.waits.p95, kBeyondLongest * (evidence.longest_stay + likely().options().steps[side]));
    // The share that gives up is about the abandon rate times the mean wait.
    const auto count = static_cast<double>(evidence.abandoned);
    const double doubt = RateInterval(count, 1).high - count;
    limit.mean_wait = now.waits.mean + kDoubtAllowed * evidence.exposure / doubt;
    // With so few abandonments, the fit may wrongly make unmatched agents leave at once, so the
    // unmatched share is limited too.
    if (evidence.scant() && evidence.timeouts.empty())
      limit.unmatched = now.unmatched_fraction() + kDoubtAllowed * std::max(count, 0.3) / doubt;
  }
  return limits;
}

std::optional<double> Reconstruction::MeanPatience(Side side) const {
  const double mean =
      likely().assumed_patience(side).value_or(1 / likely().evidence(side).patience.abandon_rate);
  return unknown_[side] || mean == kNever ? std::nullopt : std::optional(mean);
}

bool Reconstruction::InfersPatience() const {
  return std::ranges::any_of(kSides, [&](Side side) {
    const SideEvidence& evidence = likely().evidence(side);
    return evidence.censored > evidence.abandoned;
  });
}

std::vector<std::string> Reconstruction::Assumptions(const MarketConfig& config,
                                                     const ReplaySummary& chosen) const {
  const Scenario& scenario = likely();
  std::vector<std::string> assumptions;
  if (const BySide<double> steps = scenario.options().steps; draws_.front().spread) {
    assumptions.push_back(absl::StrCat(
        "Times are logged in steps of ", FormatSeconds(std::max(steps.buyer, steps.seller)),
        ", so agents are taken to arrive at random within their step, and not all at once."));
  }
  if (scenario.log().original) {
    assumptions.emplace_back(
        "The market is the one that --scale or --fleet makes of the log, and was never seen.");
  }
  bool drawn_deadlines = false;
  for (Side side : kSides) {
    const SideEvidence& evidence = scenario.evidence(side);
    const std::string who = Plural(side);
    if (side == Side::kSeller && scenario.log().fleet > 0) continue;
    if (const std::optional<double> mean = scenario.assumed_patience(side)) {
      assumptions.push_back(
          *mean == kNever
              ? "No " + who + " ever give up, as --patience says."
              : absl::StrCat("The patience of ", who, " is exponential with a mean of ",
                             FormatSeconds(*mean),
                             ", as --patience says. The interval allows for half and twice that."));
    } else if (unknown_[side]) {
      assumptions.push_back(absl::StrCat(
          "The log says nothing of how long ", evidence.unseen > 0 ? "most " : "", who,
          " will wait, so they are taken ",
          evidence.unseen > 0 ? "to be like the few that it shows" : "never to give up", ", and ",
          waits_vouched_for_ ? "only --max-wait bounds their waits."
                             : "no tuned policy makes them wait more than greedy does. Pass "
                               "--patience to go further."));
    } else if (evidence.scant()) {
      assumptions.push_back(absl::StrCat(
          "The patience of ", who, " was hardly seen: ", FormatCount(evidence.abandoned),
          " gave up in ", FormatSeconds(evidence.exposure),
          " of waiting in all. No tuned policy makes them wait much more than "
          "that can vouch for. Pass --patience to go further."));
    } else if (evidence.censored > evidence.given &&
               chosen.sides[side].waits.p95 > evidence.longest_stay) {
      assumptions.push_back(absl::StrCat(
          "No ", who, " in the log waited longer than ", FormatSeconds(evidence.longest_stay),
          ". Beyond that they are taken to give up as readily as before."));
    }
    if (evidence.unseen > 0 && !unknown_[side] && !scenario.assumed_patience(side)) {
      assumptions.push_back(absl::StrCat("The log has no patience or departure for ",
                                         FormatCount(evidence.unseen), " of the ", who,
                                         ". They are taken to be as patient as the others."));
    }
    AddTimeouts(side, evidence, assumptions);
    if (evidence.heartbeats) {
      assumptions.push_back(
          absl::StrCat("The ttl of ", who,
                       " is renewed as a heartbeat, so it is no deadline: they are taken to go on "
                       "renewing it until they give up."));
    }
  }
  size_t unexplained = 0;
  for (const LogRow& row : scenario.log().rows) {
    unexplained += row.outcome == Outcome::kUnknown && !scenario.assumed_patience(row.agent.side);
    drawn_deadlines |=
        (row.outcome || row.stay == kNever) && !HasOwnDeadline(row.agent) && !config.default_ttl;
  }
  if (unexplained > 0)
    assumptions.push_back(absl::StrCat(Counted(unexplained, "departure"),
                                       " with no outcome are taken as giving up."));
  if (drawn_deadlines && scenario.options().deadlines_known) {
    assumptions.emplace_back(
        "Your backend will give each agent's true patience as its ttl, as --deadlines-known says. "
        "The log does not show that it can.");
  }
  if (const UnmetPairs& unmet = draws_.front().unmet; unmet.unmet > 0) {
    assumptions.push_back(absl::StrCat(
        "Pairs that never met in the log have no score. They are taken to score like the ",
        FormatCount(scenario.log().pairs.size()), " that did",
        unmet.left_some ? ", but for the later part of so long a log, where they cannot match."
                        : "."));
  }
  return assumptions;
}

}  // namespace matcher
