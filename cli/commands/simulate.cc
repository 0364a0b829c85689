#include "matcher/simulation/simulate.h"

#include <algorithm>

#include "cli/commands/commands.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/flags/log_flags.h"
#include "cli/flags/market_flags.h"
#include "cli/flags/side_flags.h"
#include "cli/io/files.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "cli/report/warnings.h"
#include "exports/writer.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/notation.h"
#include "matcher/simulation/synthetic.h"

namespace matcher::cli {
namespace {

absl::Status WriteLog(SyntheticRun run, double duration, const std::string& path) {
  ASSIGN_OR_RETURN(LogWriter log, LogWriter::Open(path, {}));
  for (SyntheticArrival arrival = run.Next(); arrival.time < duration; arrival = run.Next())
    log.Write(arrival.ToAgent(), arrival.time, arrival.patience);
  return log.Close();
}

// Every pair whose stays overlap.
absl::Status WritePairs(SyntheticRun run, double duration, const std::string& path) {
  ASSIGN_OR_RETURN(PairsWriter pairs, PairsWriter::Open(path));
  BySide<std::vector<SyntheticArrival>> present;
  for (SyntheticArrival arrival = run.Next(); arrival.time < duration; arrival = run.Next()) {
    std::vector<SyntheticArrival>& others = present[Opposite(arrival.side)];
    std::erase_if(others, [&](const SyntheticArrival& other) {
      return other.time + other.patience <= arrival.time;
    });
    for (const SyntheticArrival& other : others) {
      BySide<uint64_t> numbers{other.number, other.number};
      numbers[arrival.side] = arrival.number;
      pairs.Write(absl::StrCat(numbers.buyer), absl::StrCat(numbers.seller),
                  run.PairUtility(numbers.buyer, numbers.seller));
    }
    present[arrival.side].push_back(arrival);
  }
  return pairs.Close();
}

// The pools start empty, and waits take about five mean patiences to reach their full length.
double DefaultWarmup(const MarketModel& model, double duration) {
  return std::max(duration / 10, std::min(5 * LongestPatience(model), duration / 2));
}

class SimulateCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Measure policies in a synthetic market",
                   "matcher simulate --rate 1000 --patience 1 --distribution pareto:1,2 --policy "
                   "greedy utility:42");
    flags.Add("--policy P", policy_texts_, kPolicyHelp);
    flags.Add("--config FILE", config_path_, "Take a policy from a config file");
    flags.AddDuration("--duration T", duration_,
                      "Of each run, with its warm-up (default: 50 mean patiences or more)");
    flags.AddDuration("--warmup T", warmup_,
                      "Left out at the start of each run (default: a tenth or more)");
    costs_.Declare(flags);
    flags.Add("--runs N", plan_.runs, "Default 10");
    flags.Add("--seed N", plan_.seed, "Default 1");
    flags.Add("--threads N", plan_.threads, kThreadsHelp);
    flags.Add("--log FILE", log_path_, "Write the first run's agents as a market log");
    flags.Add("--pairs FILE", pairs_path_,
              "With --log: write its utilities, for `--utility scores`");
    flags.Add("--json", json_, kJsonHelp);
    market_.Declare(flags);
    flags.Section("Reading sample:FILE");
    DeclareFileForm(flags, sample_form_);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const DescribedMarket market, market_.Read(sample_form_));
    const MarketModel& model = market.model;
    RETURN_IF_ERROR(ChoosePolicies());
    plan_.duration = duration_.value_or(warmup_.value_or(0) + DefaultDuration(model));
    plan_.warmup = warmup_.value_or(DefaultWarmup(model, plan_.duration));
    plan_.pair_utilities = !log_path_.empty();
    RETURN_IF_ERROR(CheckSimulation(model, policies_, plan_));
    RETURN_IF_ERROR(WriteFiles(model));
    {
      Progress progress;
      plan_.progress = [&](double fraction) { progress.Show("simulating", fraction); };
      ASSIGN_OR_RETURN(results_, Simulate(model, policies_, plan_));
    }
    settles_ = model.utility.tail_index() < 1;
    warnings_.AddEach(WarningCode::kInput, market.warnings);
    NoteWarnings(model);
    Warn(warnings_.sentences());
    json_ ? ShowJson() : Show();
    return absl::OkStatus();
  }

 private:
  absl::Status ChoosePolicies() {
    if (!config_path_.empty()) {
      ASSIGN_OR_RETURN(const BaseConfig config, BaseConfig::From(config_path_, /*utility=*/""));
      policies_.push_back(config.market.policy);
      plan_.costs = config.market.costs;
    }
    RETURN_IF_ERROR(costs_.ApplyTo(plan_.costs));
    for (const std::string& text : policy_texts_) {
      ASSIGN_OR_RETURN(policies_.emplace_back(), ParsePolicy(text));
    }
    return policies_.empty() ? Invalid("simulate needs --policy or --config") : absl::OkStatus();
  }

  absl::Status WriteFiles(const MarketModel& model) const {
    if (log_path_.empty())
      return pairs_path_.empty() ? absl::OkStatus() : Invalid("--pairs needs --log");
    if (log_path_ == "-" || pairs_path_ == "-")
      return Invalid("--log and --pairs need files, since the results go to standard output");
    RETURN_IF_ERROR(CheckOutputs({log_path_, pairs_path_}, {config_path_, market_.sample_path()}));
    const SyntheticRun first(model, plan_.seed, 0);
    RETURN_IF_ERROR(ReplaceFile(
        log_path_, [&](const std::string& path) { return WriteLog(first, plan_.duration, path); }));
    if (pairs_path_.empty()) return absl::OkStatus();
    return ReplaceFile(pairs_path_, [&](const std::string& path) {
      return WritePairs(first, plan_.duration, path);
    });
  }

  void NoteWarnings(const MarketModel& model) {
    if (!settles_) {
      warnings_.Add(WarningCode::kApproximate,
                    "The utilities have an infinite mean, so the utility rate never settles, and "
                    "has no interval.");
    } else if (model.utility.tail_index() >= 0.5) {
      warnings_.Add(
          WarningCode::kApproximate,
          "The utilities have an infinite variance, so the utility rate settles slowly, usually "
          "from below, and its interval is too narrow.");
    }
    if (plan_.warmup < 3 * LongestPatience(model))
      warnings_.Add(
          WarningCode::kApproximate,
          "The warm-up is shorter than three mean patiences, so the pools may not have filled.");
    if (!log_path_.empty() && pairs_path_.empty())
      warnings_.Add(WarningCode::kSetting, "The log holds no utilities; --pairs FILE writes them.");
    for (size_t i = 0; i < results_.size(); ++i) {
      if (results_[i].approximate)
        warnings_.Add(WarningCode::kApproximate, Describe(policies_[i]) + kApproximateWarning);
    }
  }

  void ShowJson() const {
    Json results = Json::array();
    for (size_t i = 0; i < results_.size(); ++i) {
      const Simulated& result = results_[i];
      Json& json = results.emplace_back(
          Json{{"policy", Describe(policies_[i])},
               {"utility_rate", result.utility_rate},
               {"utility_rate_interval", settles_ ? ToJson(result.utility_rate_interval) : Json()},
               {"net_utility_rate", result.net_utility_rate},
               {"gain", result.gain ? Json(result.gain->mean) : Json()},
               {"gain_interval", result.gain && settles_ ? ToJson(result.gain->interval) : Json()},
               {"match_rate", result.match_rate},
               {"approximate", result.approximate}});
      for (Side side : kSides) {
        const SimulatedSide& group = result.sides[side];
        json[Plural(side)] = {{"abandoned_fraction", group.abandoned_fraction},
                              {"pool", group.pool},
                              {"wait", {{"mean", group.mean_wait}}}};
      }
    }
    PrintJson(WithWarnings({{"results", results},
                            {"duration", plan_.duration},
                            {"warmup", plan_.warmup},
                            {"runs", plan_.runs},
                            {"seed", plan_.seed}},
                           warnings_));
  }

  void Show() const {
    const auto best = std::max_element(results_.begin(), results_.end(),
                                       [](const Simulated& a, const Simulated& b) {
                                         return a.net_utility_rate < b.net_utility_rate;
                                       });
    Say(absl::StrCat(Describe(policies_[best - results_.begin()]),
                     results_.size() > 1 ? " earned the most: " : " earned ",
                     FormatNumber(best->net_utility_rate), plan_.costs != Costs{} ? " net" : "",
                     " a second, over ", Counted(plan_.runs, "run"), " of ",
                     FormatSeconds(plan_.duration), "."));
    Table table{.rows = {{"policy", "utility a second", "95% interval", "against the first",
                          "abandoned (buyers / sellers)", "mean wait"}}};
    for (size_t i = 0; i < results_.size(); ++i) {
      const Simulated& result = results_[i];
      const auto& [buyers, sellers] = result.sides;
      table.rows.push_back(
          {Describe(policies_[i]), FormatNumber(result.utility_rate),
           settles_ ? FormatNumber(result.utility_rate_interval.low) + " to " +
                          FormatNumber(result.utility_rate_interval.high)
                    : "none",
           i > 0 && result.gain ? FormatChange(result.gain->mean) : "",
           FormatPercent(buyers.abandoned_fraction) + " / " +
               FormatPercent(sellers.abandoned_fraction),
           FormatSeconds(buyers.mean_wait) + " / " + FormatSeconds(sellers.mean_wait)});
    }
    Print(table);
  }

  MarketFlags market_;
  ReadOptions sample_form_;
  CostFlags costs_;
  SimulationPlan plan_;
  std::optional<double> duration_;
  std::optional<double> warmup_;
  std::vector<std::string> policy_texts_;
  std::string config_path_;
  std::string log_path_;
  std::string pairs_path_;
  bool json_ = false;

  std::vector<Policy> policies_;
  std::vector<Simulated> results_;
  bool settles_ = true;  // The utilities have a mean.
  WarningList warnings_;
};

}  // namespace

std::unique_ptr<Command> MakeSimulate() { return std::make_unique<SimulateCommand>(); }

}  // namespace matcher::cli
