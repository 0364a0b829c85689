#include "cli/flags/market_flags.h"

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "cli/flags/help.h"
#include "cli/flags/side_flags.h"
#include "exports/reader.h"
#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

constexpr absl::string_view kSamplePrefix = "sample:";

absl::StatusOr<double> ParseRate(absl::string_view text) {
  double rate = 0;
  if (!absl::SimpleAtod(text, &rate)) return Invalid(Quote(text), " is not a number");
  RETURN_IF_ERROR(CheckPositive("a rate", rate));
  return rate;
}

}  // namespace

void MarketFlags::Declare(Flags& flags) {
  flags.Section("Describing a market");
  flags.Add("--rate B[,S]", rate_, "Arrivals a second, of buyers and of sellers");
  flags.Add("--patience B[,S]", patience_, kPatienceHelp);
  flags.Add("--distribution D", distribution_,
            "Of utilities: exponential:RATE, pareto:MINIMUM,SHAPE, "
            "uniform:A,B,\nlognormal:MU,SIGMA, correlated:RHO, crowding:SHAPE or sample:FILE");
  flags.Add("--column NAME", column_, "The column of sample:FILE, if it has several");
}

std::string MarketFlags::sample_path() const {
  return absl::StartsWithIgnoreCase(distribution_, kSamplePrefix)
             ? distribution_.substr(kSamplePrefix.size())
             : "";
}

absl::StatusOr<DescribedMarket> MarketFlags::Read(const ReadOptions& form) const {
  if (rate_.empty() || patience_.empty() || distribution_.empty())
    return Invalid("a market needs all of --rate, --patience and --distribution");
  DescribedMarket market;
  ASSIGN_OR_RETURN(market.model.arrival_rate, ParseSides("--rate", rate_, ParseRate));
  ASSIGN_OR_RETURN(const auto patience, ParsePatience(patience_));
  for (Side side : kSides) market.model.abandon_rate[side] = 1 / *patience[side];
  if (sample_path().empty()) {
    ASSIGN_OR_RETURN(market.model.utility, ParseDistribution(distribution_));
  } else {
    ASSIGN_OR_RETURN(Sample sample, ReadSample(sample_path(), column_, form));
    ASSIGN_OR_RETURN(market.model.utility, Distribution::Empirical(sample.values));
    market.sample = std::move(sample.values);
    market.warnings = std::move(sample.warnings);
  }
  RETURN_IF_ERROR(CheckMarketModel(market.model));
  return market;
}

}  // namespace matcher::cli
