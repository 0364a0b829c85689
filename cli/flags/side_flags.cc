#include "cli/flags/side_flags.h"

#include <cmath>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/duration.h"

namespace matcher::cli {
namespace {

absl::StatusOr<double> ParseMeanPatience(absl::string_view patience) {
  if (absl::EqualsIgnoreCase(absl::StripAsciiWhitespace(patience), "never")) return kNever;
  ASSIGN_OR_RETURN(const double seconds, ParseDuration(patience));
  RETURN_IF_ERROR(CheckPositive("a mean patience", seconds));
  return seconds;
}

}  // namespace

absl::StatusOr<BySide<double>> ParseSides(absl::string_view flag, absl::string_view text,
                                          absl::StatusOr<double> (*parse)(absl::string_view)) {
  const std::vector<absl::string_view> parts = absl::StrSplit(text, ',');
  if (text.empty() || parts.size() > 2)
    return Invalid(flag, " takes one value for both sides, or two: BUYERS,SELLERS");
  const absl::StatusOr<double> buyer = parse(parts.front());
  const absl::StatusOr<double> seller = parse(parts.back());
  RETURN_IF_ERROR(At(flag, buyer.ok() ? seller.status() : buyer.status()));
  return BySide<double>{*buyer, *seller};
}

absl::StatusOr<double> ParseAmount(absl::string_view text) {
  double amount = 0;
  if (!absl::SimpleAtod(text, &amount) || !std::isfinite(amount))
    return Invalid(Quote(text), " is not a finite number");
  RETURN_IF_ERROR(CheckNotNegative("it", amount));
  return amount;
}

absl::StatusOr<BySide<std::optional<double>>> ParsePatience(absl::string_view text) {
  if (text.empty()) return BySide<std::optional<double>>();
  ASSIGN_OR_RETURN(const BySide<double> means, ParseSides("--patience", text, ParseMeanPatience));
  return BySide<std::optional<double>>{means.buyer, means.seller};
}

void CostFlags::Declare(Flags& flags) {
  flags.Add("--abandon-cost B[,S]", abandon_, "What losing an agent costs, in units of utility");
  flags.Add("--wait-cost B[,S]", wait_, "What a second of an agent's wait costs");
}

absl::Status CostFlags::ApplyTo(Costs& costs) const {
  if (!abandon_.empty()) {
    ASSIGN_OR_RETURN(costs.abandon, ParseSides("--abandon-cost", abandon_, ParseAmount));
  }
  if (!wait_.empty()) {
    ASSIGN_OR_RETURN(costs.wait, ParseSides("--wait-cost", wait_, ParseAmount));
  }
  return absl::OkStatus();
}

}  // namespace matcher::cli
