#include "matcher/calibration/selection.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <span>

#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"

namespace matcher {
namespace {

// A smaller gain does not pay for a more complex policy, however sure it is.
constexpr double kWorthwhileGain = 0.0025;
constexpr size_t kMinBlocks = 4;
// The share of a 95% interval's half-width that a one-sided test at 5% needs.
constexpr double kOneSided = 0.83;

// The gain of `a` over `b`, as a share of what `b` earns. A match can be counted in its buyer's
// block or in its seller's. The total is the same either way, but utility that merely moves between
// blocks looks like noise, so this mixes the two countings in the way that minimises the variance.
MeanEstimate Gain(const Finalist& a, const Finalist& b) {
  const size_t count = b.unseen.blocks.size();
  double mean_block = 0;
  for (const Block& block : b.unseen.blocks) mean_block += block.buyer / static_cast<double>(count);
  if (mean_block == 0) return {};
  const auto difference = [&](size_t i, Side side) {
    return (a.unseen.blocks[i][side] - b.unseen.blocks[i][side]) / std::abs(mean_block);
  };
  const auto crossing = [&](size_t i) {
    return difference(i, Side::kBuyer) - difference(i, Side::kSeller);
  };
  double covariance = 0;
  double variance = 0;
  for (size_t i = 0; i < count; ++i) {
    covariance += difference(i, Side::kBuyer) * crossing(i);
    variance += crossing(i) * crossing(i);
  }
  const double seller_share = variance > 0 ? std::clamp(covariance / variance, 0.0, 1.0) : 0;
  std::vector<double> differences;
  for (size_t i = 0; i < count; ++i)
    differences.push_back(difference(i, Side::kBuyer) - seller_share * crossing(i));
  MeanEstimate gain = EstimateMean(differences);
  if (count < kMinBlocks) gain.interval.reset();
  return gain;
}

// How far one draw's gain may lie from the mean of them all. The true market is one more draw.
double SpreadOfDraws(const Unseen& a, const Unseen& b) {
  std::vector<double> gains;
  for (size_t i = 0; i < b.totals.size(); ++i) {
    if (b.totals[i] != 0) gains.push_back((a.totals[i] - b.totals[i]) / std::abs(b.totals[i]));
  }
  if (gains.size() < 2) return 0;
  // Student's t quantile for eight draws. A log gets fewer draws only when it is so long that this
  // spread is a small part of the noise.
  constexpr double kDeviations = 2.365;
  const double mean = EstimateMean(gains).mean;
  double squares = 0;
  for (double gain : gains) squares += (gain - mean) * (gain - mean);
  return kDeviations * std::sqrt(squares / static_cast<double>(gains.size() - 1));
}

absl::StatusOr<Unseen> TryInEachDraw(const Part& part, std::span<const Scenario> redraws,
                                     const Tuning& tuning) {
  Unseen unseen;
  const size_t draws = 1 + redraws.size();
  for (size_t draw = 0; draw < draws; ++draw) {
    ASSIGN_OR_RETURN(const PartResult result,
                     (draw == 0 ? part : part.In(redraws[draw - 1])).Try(tuning));
    unseen.totals.push_back(result.summary.net_utility);
    unseen.blocks.resize(result.blocks.size());
    for (size_t i = 0; i < result.blocks.size(); ++i) {
      for (Side side : kSides)
        unseen.blocks[i][side] += result.blocks[i][side] / static_cast<double>(draws);
    }
  }
  return unseen;
}

class Selector {
 public:
  Selector(Tuners& tuners, const Alternatives& alternatives, const Limits& limits,
           const CalibrationOptions& options, Listing listing)
      : tuners_(tuners),
        doubts_(alternatives.doubts),
        redraws_(alternatives.redraws),
        whole_(tuners.whole.part()),
        options_(options),
        limits_(limits),
        listing_(listing) {}

  absl::StatusOr<std::vector<Finalist>> Run() {
    ASSIGN_OR_RETURN(greedy_, tuners_.whole.Try({Greedy{}}));
    std::vector<PolicyKind> kinds = KindsToTry(
        options_, whole_.scenario.HasDeadlines(whole_.config), whole_.scenario.has_ready_times());
    // Prices read the location, which for flat places is made up.
    if (whole_.scenario.log().flat) std::erase(kinds, PolicyKind::kPriced);
    for (const Scenario* scenario : Outlooks()) {
      ASSIGN_OR_RETURN(const PartResult result, tuners_.both.part().In(*scenario).Try(Greedy{}));
      greedy_by_outlook_.push_back(result.summary);
    }
    std::vector<Fits> all;
    for (const PolicyKind kind : kinds) all.push_back({kind});
    if (listing_ == Listing::kWinnerAlone) RETURN_IF_ERROR(DropHopeless(all));
    RETURN_IF_ERROR(FitEach(all, {0, 1, 2}));
    std::vector<Finalist> finalists;
    for (const Fits& fits : all) {
      for (size_t variant = 0; variant < fits.to[0].size(); ++variant)
        finalists.push_back(fits.Whole(variant));
    }
    return finalists;
  }

  // Replays the finalists of this kind on the whole log.
  absl::Status Confirm(PolicyKind kind, std::vector<Finalist>& finalists) const {
    ASSIGN_OR_RETURN(std::vector<Finalist> fits, Refit(kind));
    auto finalist = std::ranges::find(finalists, kind, &Finalist::kind);
    for (Finalist& fit : fits) {
      fit.unseen = std::move(finalist->unseen);
      *finalist++ = std::move(fit);
    }
    return absl::OkStatus();
  }

 private:
  // One kind's variants, fitted to both halves, to the first, and to the second.
  struct Fits {
    Finalist Whole(size_t variant) const {
      Finalist finalist = to[0][variant];
      for (const size_t half : {1, 2}) finalist.unseen.Append(to[half][variant].unseen);
      return finalist;
    }
    // Of the last variant, which has the most freedom.
    double gain() const { return to[0].back().meets_limits ? to[0].back().doubt.low : -kNever; }

    PolicyKind kind;
    std::array<std::vector<Finalist>, 3> to;
  };

  // Makes those of the fits with these numbers that are still missing.
  absl::Status FitEach(std::span<Fits> all, const std::vector<size_t>& numbers) const {
    const size_t count = all.size() * numbers.size();
    std::atomic<size_t> done = 0;
    return ParallelFor(count, options_.threads, [&](size_t task) {
      Fits& fits = all[all.size() - 1 - task / numbers.size()];  // The slowest first.
      if (const size_t number = numbers[task % numbers.size()]; fits.to[number].empty()) {
        ASSIGN_OR_RETURN(fits.to[number], Fit(fits.kind, number));
      }
      ReportProgress(options_, "replaying policies",
                     static_cast<double>(++done) / static_cast<double>(count));
      return absl::OkStatus();
    });
  }

  // Drops each kind that gains less on the rows it was fitted to than another surely does on unseen
  // ones, before it is fitted to the halves. Greedy is the first.
  absl::Status DropHopeless(std::vector<Fits>& all) const {
    RETURN_IF_ERROR(FitEach(all, {0}));
    Fits& leader = *std::ranges::max_element(all, {}, [](const Fits& fits) {
      return fits.kind != PolicyKind::kAdaptive ? fits.gain() : -kNever;
    });
    for (Fits* fits : {&all.front(), &leader}) RETURN_IF_ERROR(FitEach({fits, 1}, {1, 2}));
    const std::optional<Interval> sure =
        Gain(leader.Whole(leader.to[0].size() - 1), all.front().Whole(0)).interval;
    if (!sure) return absl::OkStatus();
    std::erase_if(all, [&](const Fits& fits) {
      return fits.to[1].empty() && fits.to[0].back().gain_on_log < sure->low;
    });
    return absl::OkStatus();
  }

  bool is_sampled() const { return tuners_.both.part().rows() < whole_.rows(); }

  absl::StatusOr<std::vector<Finalist>> Fit(PolicyKind kind, size_t number) const {
    const bool adaptive = kind == PolicyKind::kAdaptive;
    if (adaptive && !tuners_.adaptive_fits[number].empty()) return tuners_.adaptive_fits[number];
    const bool samples = is_sampled() && kind != PolicyKind::kGreedy &&
                         (adaptive || listing_ == Listing::kWinnerAlone);
    ASSIGN_OR_RETURN(std::vector<Finalist> fit, number > 0 ? CrossFit(kind, number - 1)
                                                : samples  ? FitToSample(kind)
                                                           : Refit(kind));
    if (adaptive) tuners_.adaptive_fits[number] = fit;
    return fit;
  }

  absl::StatusOr<std::vector<Finalist>> FitToSample(PolicyKind kind) const {
    ASSIGN_OR_RETURN(const std::vector<Tuning> tunings,
                     TuneOn(kind, tuners_.both, {Greedy{}}, greedy_.summary));
    ASSIGN_OR_RETURN(const PartResult greedy, tuners_.both.part().Try(Greedy{}));
    std::vector<Finalist> finalists;
    for (const Tuning& tuning : tunings) {
      ASSIGN_OR_RETURN(const PartResult result, tuners_.both.part().Try(tuning));
      const double gain = GainOver(greedy.summary, result.summary);
      Finalist& finalist = finalists.emplace_back(Finalist{.kind = kind,
                                                           .policy = tuning.policy,
                                                           .lookahead = tuning.lookahead,
                                                           .summary = result.summary,
                                                           .sampled_greedy = greedy.summary,
                                                           .gain_on_log = gain,
                                                           .doubt = {gain, gain}});
      // So that it can be compared with the others'.
      const double net = greedy_.summary.net_utility;
      finalist.summary.net_utility = net + gain * std::abs(net);
    }
    return finalists;
  }

  // `known` is a policy and its summary on the whole log.
  absl::StatusOr<std::vector<Tuning>> TuneOn(PolicyKind kind, Tuner& tuner, const Tuning& known,
                                             const ReplaySummary& summary) const {
    if (limits_ == Limits{}) return tuner.Tune(kind, limits_);
    ASSIGN_OR_RETURN(const PartResult there, tuner.part().Try(known));
    return tuner.Tune(kind, Shift(limits_, there.summary, summary));
  }

  absl::StatusOr<std::vector<Finalist>> CrossFit(PolicyKind kind, size_t half) const {
    ASSIGN_OR_RETURN(const std::vector<Tuning> tunings,
                     TuneOn(kind, tuners_.halves[half], {Greedy{}}, greedy_.summary));
    std::vector<Finalist> finalists;
    for (const Tuning& tuning : tunings) {
      ASSIGN_OR_RETURN(finalists.emplace_back().unseen,
                       TryInEachDraw(tuners_.halves[1 - half].part(), redraws_, tuning));
    }
    return finalists;
  }

  absl::StatusOr<std::vector<Finalist>> Refit(PolicyKind kind) const {
    ASSIGN_OR_RETURN(std::vector<Finalist> finalists,
                     RefitFrom(kind, {.summary = greedy_.summary}));
    if (!is_sampled() || finalists.back().meets_limits) return finalists;
    // A policy tuned on a sample may just miss a limit on the whole log. Tune it again, with the
    // limits shifted by the difference.
    ASSIGN_OR_RETURN(std::vector<Finalist> again, RefitFrom(kind, finalists.back()));
    for (size_t i = 0; i < finalists.size(); ++i) {
      if (!finalists[i].meets_limits) finalists[i] = std::move(again[i]);
    }
    return finalists;
  }

  absl::StatusOr<std::vector<Finalist>> RefitFrom(PolicyKind kind, const Finalist& known) const {
    ASSIGN_OR_RETURN(const std::vector<Tuning> tunings,
                     TuneOn(kind, tuners_.both, known.tuning(), known.summary));
    std::vector<Finalist> finalists;
    for (const Tuning& tuning : tunings) {
      ASSIGN_OR_RETURN(const PartResult result, tuners_.whole.Try(tuning));
      finalists.push_back({.kind = kind,
                           .policy = tuning.policy,
                           .lookahead = tuning.lookahead,
                           .summary = result.summary,
                           .replayed = result.replayed,
                           .meets_limits = Excess(result.summary, limits_) == 0,
                           .gain_on_log = GainOver(greedy_.summary, result.summary)});
      RETURN_IF_ERROR(FindDoubt(finalists.back()));
    }
    return finalists;
  }

  // The likely scenario, followed by the other estimates of patience. Empty if there are no others.
  std::vector<const Scenario*> Outlooks() const {
    std::vector<const Scenario*> outlooks;
    if (!doubts_.empty()) outlooks.push_back(&whole_.scenario);
    for (const Scenario& scenario : doubts_) outlooks.push_back(&scenario);
    return outlooks;
  }

  absl::Status FindDoubt(Finalist& finalist) const {
    finalist.doubt = {finalist.gain_on_log, finalist.gain_on_log};
    std::vector<double> gains;
    for (const Scenario* scenario : Outlooks()) {
      ASSIGN_OR_RETURN(const PartResult result,
                       tuners_.both.part().In(*scenario).Try(finalist.tuning()));
      gains.push_back(GainOver(greedy_by_outlook_[gains.size()], result.summary));
      const double gain = finalist.gain_on_log + (gains.back() - gains.front());
      finalist.doubt = {std::min(finalist.doubt.low, gain), std::max(finalist.doubt.high, gain)};
    }
    return absl::OkStatus();
  }

  Tuners& tuners_;
  const std::span<const Scenario> doubts_;
  const std::span<const Scenario> redraws_;
  const Part& whole_;
  const CalibrationOptions& options_;
  const Limits limits_;
  const Listing listing_;
  PartResult greedy_;
  std::vector<ReplaySummary> greedy_by_outlook_;
};

void EstimateGain(const Finalist& greedy, Finalist& finalist) {
  const MeanEstimate gain = Gain(finalist, greedy);
  finalist.gain = gain.mean;
  if (!gain.interval) return;
  // Sampling noise and uncertainty about patience are independent, so they add in quadrature. The
  // deployed policy is tuned on twice as many rows, so it may earn up to its gain on the whole log.
  const double noise =
      std::hypot(gain.interval->high - gain.mean, SpreadOfDraws(finalist.unseen, greedy.unseen));
  const double more_rows = std::max(0.0, finalist.gain_on_log - gain.mean);
  finalist.gain_interval = {
      gain.mean - std::hypot(noise, finalist.gain_on_log - finalist.doubt.low),
      gain.mean + std::hypot(noise, finalist.doubt.high - finalist.gain_on_log, more_rows)};
}

// Whether `a` earns over `margin` more than `b`, and surely more.
bool SurelyBeats(const Finalist& a, const Finalist& b, double margin) {
  const MeanEstimate gain = Gain(a, b);
  return gain.mean > margin && gain.interval &&
         gain.mean > kOneSided * (gain.mean - gain.interval->low);
}

bool Beats(const Finalist& a, const Finalist& b) {
  constexpr double kAdaptiveLead = 0.02;
  return SurelyBeats(a, b, kWorthwhileGain) ||
         (a.kind == PolicyKind::kAdaptive && Gain(a, b).mean > kAdaptiveLead);
}

}  // namespace

size_t Choose(const std::vector<Finalist>& finalists, const CalibrationOptions& options,
              bool prefer_adaptive) {
  constexpr double kWorthTheRisk = 0.05;
  std::vector<size_t> eligible;
  for (size_t i = 0; i < finalists.size(); ++i) {
    const Finalist& finalist = finalists[i];
    if (Allows(options, finalist.kind) && finalist.meets_limits && finalist.gain >= 0 &&
        finalist.doubt.low >= 0 &&
        finalist.summary.net_utility >= finalists.front().summary.net_utility) {
      eligible.push_back(i);
    }
  }
  for (size_t i : eligible) {
    const Finalist& adaptive = finalists[i];
    if (!prefer_adaptive || adaptive.kind != PolicyKind::kAdaptive ||
        !Beats(adaptive, finalists.front()))
      continue;
    // It starts cold on each half, so a rival must lead on the whole log too.
    const auto far_ahead = [&](size_t rival) {
      return SurelyBeats(finalists[rival], adaptive, kWorthTheRisk) &&
             GainOver(adaptive.summary, finalists[rival].summary) > kWorthTheRisk;
    };
    if (std::ranges::none_of(eligible, far_ahead)) return i;
  }
  for (size_t candidate : eligible) {
    const auto beats = [&](size_t rival) { return Beats(finalists[rival], finalists[candidate]); };
    if (std::ranges::none_of(eligible, beats)) return candidate;
  }
  return 0;
}

void Unseen::Append(const Unseen& later) {
  blocks.insert(blocks.end(), later.blocks.begin(), later.blocks.end());
  totals.resize(later.totals.size());
  for (size_t i = 0; i < totals.size(); ++i) totals[i] += later.totals[i];
}

Limits LimitsOf(const CalibrationOptions& options) {
  const SideLimits limits{options.max_abandoned.value_or(kNever),
                          options.max_wait.value_or(kNever)};
  return {limits, {options.max_abandoned_sellers.value_or(limits.abandoned), limits.wait}};
}

double GainOver(const ReplaySummary& greedy, const ReplaySummary& summary) {
  return greedy.net_utility != 0
             ? (summary.net_utility - greedy.net_utility) / std::abs(greedy.net_utility)
             : 0;
}

absl::StatusOr<Contest> Challenge(const Tuners& tuners, const Alternatives& alternatives,
                                  const Selection& selection, const Limits& limits) {
  // Changing a live market has its own risks, and the incumbent was not fitted to these rows at
  // all.
  constexpr double kWorthAChange = 0.01;
  const Part& part = tuners.both.part();
  const Policy& policy = part.config.policy;
  ASSIGN_OR_RETURN(const PartResult whole, part.Whole().Try(policy));
  Finalist incumbent;
  for (size_t half : {1, 0}) {  // The same order as a finalist's blocks.
    ASSIGN_OR_RETURN(const Unseen unseen,
                     TryInEachDraw(tuners.halves[half].part(), alternatives.redraws, {policy}));
    incumbent.unseen.Append(unseen);
  }
  const auto is_other = [&](const Finalist& finalist) {
    return finalist.summary.policy != whole.summary.policy ||
           finalist.summary.total_utility != whole.summary.total_utility;
  };
  const Finalist* challenger = &selection.winner();
  const bool won = is_other(*challenger);
  for (const Finalist& other : selection.finalists) {
    if (!won && is_other(other) &&
        (!is_other(*challenger) || other.summary.net_utility > challenger->summary.net_utility))
      challenger = &other;
  }
  Contest contest{whole.summary, *challenger, Gain(*challenger, incumbent)};
  contest.worth_changing = won && contest.gain.mean > kWorthAChange && contest.gain.interval &&
                           contest.gain.interval->low > 0;
  for (const Scenario& doubt : alternatives.doubts) {
    if (!contest.worth_changing) break;
    ASSIGN_OR_RETURN(const PartResult kept, part.In(doubt).Try(policy));
    ASSIGN_OR_RETURN(const PartResult changed, part.In(doubt).Try(challenger->tuning()));
    contest.worth_changing = changed.summary.net_utility >= kept.summary.net_utility;
  }
  contest.worth_changing |=
      won && Excess(whole.summary, limits) > 0 && Excess(challenger->summary, limits) == 0;
  return contest;
}

void Selection::DropSampled() {
  const auto is_sampled = [](const Finalist& each) { return each.sampled_greedy.has_value(); };
  chosen -= std::ranges::count_if(std::span(finalists).first(chosen), is_sampled);
  std::erase_if(finalists, is_sampled);
}

absl::StatusOr<Selection> Select(Tuners& tuners, const Alternatives& alternatives,
                                 const Limits& limits, const CalibrationOptions& options,
                                 Listing listing, absl::FunctionRef<void(Selection&)> choose) {
  Selector selector(tuners, alternatives, limits, options, listing);
  Selection selection;
  ASSIGN_OR_RETURN(selection.finalists, selector.Run());
  while (true) {
    for (Finalist& finalist : selection.finalists) EstimateGain(selection.greedy(), finalist);
    choose(selection);
    if (!selection.winner().sampled_greedy) return selection;
    RETURN_IF_ERROR(selector.Confirm(selection.winner().kind, selection.finalists));
  }
}

}  // namespace matcher
