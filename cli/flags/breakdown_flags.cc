#include "cli/flags/breakdown_flags.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <variant>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cli/io/files.h"
#include "exports/writer.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/notation.h"

namespace matcher::cli {
namespace {

void WriteAgents(const MarketLog& log, const PolicyReplay& replay, CsvWriter& csv) {
  std::vector<uint32_t> visits(log.rows.size());
  ForEachVisit(log, replay.config, replay.replayed, [&](const ReplayedVisit& visit) {
    const LogRow& row = log.rows[visit.row];
    const Fate& fate = visit.fate;
    const bool matched = fate.mate != kNoMate;
    // Number would write line 100000 as 1e+05.
    csv.Text(row.agent.id).Text(row.line > 0 ? absl::StrCat(row.line) : "");
    csv.Text(row.agent.side == Side::kBuyer ? "buyer" : "seller");
    csv.Text(matched ? "matched" : fate.departure_time == kNever ? "waiting" : "abandoned");
    // Differences of dates have noise below a microsecond.
    csv.Number(std::round(visit.wait() * 1e6) / 1e6);
    matched ? csv.Text(log.rows[fate.mate].agent.id).Number(fate.utility) : csv.Empty().Empty();
    csv.Text(replay.policy).Time(visit.arrival_time, log.dated);
    csv.Text(absl::StrCat(++visits[visit.row])).EndRow();
  });
}

}  // namespace

void BreakdownFlags::DeclareBy(Flags& flags) {
  flags.Add("--by COLUMN", by_, "Results for each segment: by hour, value, class or any column");
}

void BreakdownFlags::Declare(Flags& flags) {
  DeclareBy(flags);
  flags.Add("--agents FILE", agents_path_, "Write what became of each agent, as CSV");
}

std::string BreakdownFlags::column() const {
  return by_ == "hour" || by_ == "value" || by_ == "class" ? "" : by_.value_or("");
}

absl::StatusOr<Breakdown> BreakdownFlags::Of(const MarketLog& log,
                                             std::span<const PolicyReplay> replays, size_t greedy,
                                             std::span<const PolicyReplay> listed,
                                             bool for_report) const {
  if (by_ == "") return Invalid("--by needs hour, value, class or the name of a column");
  if (by_ == "value" && !log.has_values)
    return Invalid("--by value needs a value column; name yours with --columns value=NAME");
  const auto has_class = [](const LogRow& row) { return !row.agent.agent_class.empty(); };
  if (by_ == "class" && std::ranges::none_of(log.rows, has_class))
    return Invalid("--by class needs a class column; --by also takes any column's own name");
  if (!agents_path_.empty()) {
    RETURN_IF_ERROR(ReplaceFile(agents_path_, [&](const std::string& path) -> absl::Status {
      ASSIGN_OR_RETURN(CsvWriter csv,
                       CsvWriter::Open(path, {"id", "line", "side", "outcome", "wait", "mate",
                                              "utility", "policy", "arrival_time", "visit"}));
      for (const PolicyReplay& replay : listed) WriteAgents(log, replay, csv);
      return csv.Close();
    }));
  }
  return BreakDown(log, replays, greedy, {by_.value_or(""), for_report});
}

absl::StatusOr<Breakdown> BreakdownFlags::Of(const LogStudy& study,
                                             const MarketConfig& config) const {
  const Scenario& scenario = study.market->likely();
  std::vector<PolicyReplay> replays;
  // Returns the place of the replay. Greedy is played only once.
  const auto play = [&](const Tuning& tuning, const char* role) -> absl::StatusOr<size_t> {
    if (!replays.empty() && std::holds_alternative<Greedy>(tuning.policy)) return 0;
    PolicyReplay& replay =
        replays.emplace_back(PolicyReplay{Describe(tuning.policy) + role, config});
    replay.config.policy = tuning.policy;
    replay.config.lookahead = tuning.lookahead.value_or(config.lookahead);
    replay.config.trial.reset();
    replay.config.paused = false;
    for (const Finalist& finalist : study.selection.finalists) {
      if (finalist.replayed == nullptr || finalist.tuning() != tuning) continue;
      replay.replayed = *finalist.replayed;
      return replays.size() - 1;
    }
    ASSIGN_OR_RETURN(replay.replayed, Replay(scenario, scenario.all(), replay.config));
    return replays.size() - 1;
  };
  RETURN_IF_ERROR(play({Greedy{}}, "").status());
  std::optional<size_t> advised;
  std::optional<size_t> present;
  std::optional<size_t> tried;
  if (study.contest) {
    ASSIGN_OR_RETURN(present, play({config.policy}, " (present)"));
  }
  if (study.contest && config.trial) {
    ASSIGN_OR_RETURN(tried, play({config.trial->policy}, " (on trial)"));
  } else {
    const Finalist& advice = study.contest ? study.contest->challenger : study.selection.winner();
    ASSIGN_OR_RETURN(advised, play(advice.tuning(), ""));
  }
  ASSIGN_OR_RETURN(Breakdown breakdown,
                   Of(scenario.log(), replays, /*greedy=*/0, {&replays[advised.value_or(0)], 1},
                      /*for_report=*/true));
  breakdown.advised = advised;
  breakdown.present = present;
  breakdown.tried = tried;
  breakdown.supported = study.supported();
  return breakdown;
}

Provenance ProvenanceOf(std::string command, const MarketLog& log, const LogInput& input) {
  Provenance provenance = ProvenanceOf(std::move(command), log);
  const auto add = [&](const std::string& assumed, const char* flag) {
    provenance.assumptions.push_back(absl::StrCat(assumed, ", as ", flag, " says."));
  };
  if (const std::optional<double> value = input.options().value)
    add("A buyer whose row has no value is worth " + ShortestText(*value), "--value");
  if (const std::optional<double> duration = input.options().duration)
    add("A job whose row has no duration takes " + FormatSeconds(*duration), "--duration");
  if (const std::optional<double> speed = input.speed())
    add("Sellers reach their buyers at " + ShortestText(*speed) + " km/h", "--speed");
  return provenance;
}

}  // namespace matcher::cli
