#include "matcher/trial/words.h"

#include <cmath>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"

namespace matcher {
namespace {

std::string Span(const std::optional<Interval>& interval, std::string (*format)(double)) {
  return interval ? absl::StrCat(format(interval->low), " to ", format(interval->high)) : "";
}

std::string Points(double change) {
  std::string text = FormatChange(change);
  text.pop_back();
  return text + " points";
}

std::string SecondsMore(double change) {
  return (change < 0 ? "-" : "+") + FormatSeconds(std::abs(change));
}

}  // namespace

const char* NameOf(TrialResult::Verdict verdict) {
  constexpr const char* kNames[] = {"continue", "adopt", "stop", "lengthen_period"};
  return kNames[static_cast<size_t>(verdict)];
}

std::string TrialVerdict(const TrialResult& result) {
  std::string lift = absl::StrCat("After ", Counted(result.periods, "period"));
  if (result.lift && result.lift_interval) {
    absl::StrAppend(&lift, ", its lift in net utility is ", FormatChange(*result.lift),
                    " (95% interval ", Span(result.lift_interval, FormatChange), ").");
  } else {
    absl::StrAppend(&lift, ", its lift in net utility has no interval yet.");
  }
  switch (result.verdict) {
    case TrialResult::Verdict::kAdopt:
      return "Adopt the trial's policy. " + lift;
    case TrialResult::Verdict::kStop:
      return "Stop the trial: its policy gains 1% at most. " + lift;
    case TrialResult::Verdict::kLengthenPeriod:
      return absl::StrCat("Lengthen the trial's period to ", FormatSeconds(result.advised_period()),
                          " or more: the market takes about ", FormatSeconds(result.settling_time),
                          " to settle, so each policy's figures are partly the other's.");
    case TrialResult::Verdict::kContinue:
      break;
  }
  if (result.time_left)
    return absl::StrCat("Continue the trial for about ", FormatSeconds(*result.time_left), ". ",
                        lift);
  return absl::StrCat("Continue the trial. ", lift,
                      result.lift_interval ? " At this rate, no verdict is in sight." : "");
}

Table TrialTable(const TrialResult& result) {
  Table table{.rows = {{"as if each ran alone", "control", "trial", "change", "95% interval"},
                       {"net utility", "", "", result.lift ? FormatChange(*result.lift) : "",
                        Span(result.lift_interval, FormatChange)}}};
  const auto add = [&](const std::string& name, const TrialResult::Effect& effect,
                       std::string (*level)(double), std::string (*change)(double)) {
    table.rows.push_back({name, level(effect.control), level(effect.trial),
                          change(effect.trial - effect.control), Span(effect.change, change)});
  };
  for (const Side side : kSides) {
    if (result.periods == 0) break;
    add(absl::StrCat(Plural(side), " lost"), result.abandoned[side], FormatPercent, Points);
    add(absl::StrCat(Plural(side), "' mean wait"), result.wait[side], FormatSeconds, SecondsMore);
  }
  return table;
}

}  // namespace matcher
