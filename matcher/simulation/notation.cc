#include "matcher/simulation/notation.h"

#include <cmath>
#include <variant>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/rule_set.h"
#include "matcher/text/duration.h"

namespace matcher {
namespace {

// NAME or NAME:ARGUMENT,...
class Call {
 public:
  explicit Call(absl::string_view text) {
    const std::pair<absl::string_view, absl::string_view> parts =
        absl::StrSplit(text, absl::MaxSplits(':', 1));
    name_ = absl::StrReplaceAll(absl::AsciiStrToLower(absl::StripAsciiWhitespace(parts.first)),
                                {{"_", "-"}});
    rest_ = parts.second;
    if (!parts.second.empty()) arguments_ = absl::StrSplit(parts.second, ',');
  }

  bool Is(absl::string_view name, size_t least, size_t most) const {
    return name_ == name && arguments_.size() >= least && arguments_.size() <= most;
  }
  const std::string& name() const { return name_; }
  absl::string_view rest() const { return rest_; }  // All that follows the colon.
  bool Has(size_t index) const { return index < arguments_.size(); }

  // After a bad argument these give 0, and status() says why.
  double Number(size_t index) {
    double number = 0;
    if (absl::SimpleAtod(arguments_[index], &number) && std::isfinite(number)) return number;
    status_.Update(Invalid(Quote(arguments_[index]), " is not a finite number"));
    return 0;
  }
  // "At least 333.3 agents" is 334 of them.
  uint64_t Count(size_t index) {
    const double number = Number(index);
    if (number >= 0 && number <= UINT32_MAX) return static_cast<uint64_t>(std::ceil(number));
    status_.Update(Invalid(Quote(arguments_[index]), " is not a number from 0 to ", UINT32_MAX));
    return 0;
  }
  double Duration(size_t index) {
    const absl::StatusOr<double> seconds = ParseDuration(arguments_[index]);
    status_.Update(seconds.status());
    return seconds.value_or(0);
  }
  const absl::Status& status() const { return status_; }

 private:
  std::string name_;
  absl::string_view rest_;
  std::vector<absl::string_view> arguments_;
  absl::Status status_;
};

absl::StatusOr<Policy> PolicyFrom(Call& call) {
  if (call.Is("greedy", 0, 0)) return Greedy{};
  if (call.Is("population", 1, 2))
    return PopulationThreshold{call.Count(0), call.Count(call.Has(1) ? 1 : 0)};
  if (call.Is("utility", 1, 2))
    return UtilityThreshold{call.Number(0), call.Number(call.Has(1) ? 1 : 0)};
  if (call.Is("batch", 1, 2)) return Batch{call.Duration(0), call.Has(1) ? call.Number(1) : 0};
  if (call.Is("plan", 1, 2)) return Plan{call.Duration(0), call.Has(1) ? call.Number(1) : 0};
  if (call.Is("batch-random", 1, 1)) return BatchRandom{call.Duration(0)};
  if (call.Is("last-call", 2, 3))
    return LastCall{call.Number(0), call.Number(1), call.Has(2) ? call.Duration(2) : 0};
  if (call.Is("adaptive", 0, 1)) return Adaptive{call.Has(0) ? call.Count(0) : 0};
  if (call.Is("adaptive", 2, 3))
    return Adaptive{call.Count(0), {call.Number(1), call.Number(call.Has(2) ? 2 : 1)}};
  if (call.name() == "priced")
    return Invalid(
        "its prices come in a config file: write one with `calibrate --out`, and pass it with "
        "--config");
  return Invalid(
      "choose from adaptive[:SEED[,F[,F2]]], greedy, population:Z[,Z2], utility:V[,V2], "
      "batch:D[,FLOOR], plan:D[,FLOOR], batch-random:D and last-call:V,V2[,LEAD]");
}

absl::StatusOr<Utility> UtilityFrom(Call& call) {
  if (call.Is("dot", 0, 0)) return DotUtility{};
  if (call.Is("scores", 0, 0)) return ScoresUtility{};
  if (call.Is("surplus", 1, 1)) return SurplusUtility{call.Number(0)};
  if (call.Is("surplus", 2, 2)) return SurplusUtility{call.Number(0), call.Number(1)};
  if (call.name() == "formula") return FormulaUtility{std::string(call.rest())};
  return Invalid("choose from dot, surplus:C[,MAX], scores and formula:TEXT");
}

std::string Optional(bool shown, double number) { return shown ? "," + ShortestText(number) : ""; }

}  // namespace

absl::StatusOr<Utility> ParseUtility(absl::string_view text) {
  Call call(text);
  absl::StatusOr<Utility> utility = UtilityFrom(call);
  absl::Status status = utility.ok() ? call.status() : utility.status();
  if (status.ok()) status = internal::CheckConfig({.utility = *utility});
  RETURN_IF_ERROR(At(absl::StrCat("the utility ", Quote(text), " is not valid"), status));
  return utility;
}

absl::StatusOr<Policy> ParsePolicy(absl::string_view text) {
  Call call(text);
  absl::StatusOr<Policy> policy = PolicyFrom(call);
  absl::Status status = policy.ok() ? call.status() : policy.status();
  if (status.ok()) status = internal::RuleSet::Create({.policy = *policy}).status();
  RETURN_IF_ERROR(At(absl::StrCat("the policy ", Quote(text), " is not valid"), status));
  return policy;
}

std::string Describe(const Utility& utility) {
  return std::visit(Overloaded{[](const DotUtility&) -> std::string { return "dot"; },
                               [](const SurplusUtility& surplus) {
                                 return "surplus:" + ShortestText(surplus.distance_cost) +
                                        Optional(surplus.max_distance.has_value(),
                                                 surplus.max_distance.value_or(0));
                               },
                               [](const ScoresUtility&) -> std::string { return "scores"; },
                               [](const FormulaUtility& own) { return "formula:" + own.formula; },
                               [](const CustomUtility&) -> std::string { return "custom"; }},
                    utility);
}

std::string Describe(const Policy& policy) {
  return std::visit(
      Overloaded{
          [](const Greedy&) -> std::string { return "greedy"; },
          [](const PopulationThreshold& threshold) {
            const uint64_t seller = threshold.seller.value_or(threshold.buyer);
            return absl::StrCat("population:", threshold.buyer,
                                seller != threshold.buyer ? absl::StrCat(",", seller) : "");
          },
          [](const UtilityThreshold& threshold) {
            const double seller = threshold.seller.value_or(threshold.buyer);
            return "utility:" + ShortestText(threshold.buyer) +
                   Optional(seller != threshold.buyer, seller);
          },
          [](const Batch& batch) {
            return "batch:" + ShortestText(batch.window) + Optional(batch.floor != 0, batch.floor);
          },
          [](const Plan& plan) {
            return "plan:" + ShortestText(plan.window) + Optional(plan.floor != 0, plan.floor);
          },
          [](const BatchRandom& batch) { return "batch-random:" + ShortestText(batch.window); },
          [](const LastCall& call) {
            return "last-call:" + ShortestText(call.threshold) + "," +
                   ShortestText(call.last_threshold) +
                   Optional(call.lead_time != 0, call.lead_time);
          },
          [](const Priced&) -> std::string { return "priced"; },
          [](const Adaptive& adaptive) -> std::string {
            if (const auto& [buyers, sellers] = adaptive.max_abandoned; buyers || sellers) {
              return absl::StrCat("adaptive:", adaptive.seed, ",", ShortestText(buyers.value_or(1)),
                                  Optional(buyers != sellers, sellers.value_or(1)));
            }
            return adaptive.seed == 0 ? "adaptive" : absl::StrCat("adaptive:", adaptive.seed);
          }},
      policy);
}

std::string DescribePolicies(const MarketConfig& config) {
  return Describe(config.policy) + (config.trial ? " vs " + Describe(config.trial->policy) : "");
}

}  // namespace matcher
