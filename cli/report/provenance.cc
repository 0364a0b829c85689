#include "cli/report/provenance.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/time/time.h"
#include "matcher/base/format.h"

namespace matcher::cli {
namespace {

std::string DatesSentence(const MarketLog& log) {
  const auto text = [&](double time) {
    return log.dated
               ? absl::FormatTime("%Y-%m-%d %H:%M:%S", absl::UnixEpoch() + absl::Seconds(time),
                                  absl::UTCTimeZone())
               : absl::StrFormat("second %.13g", time);
  };
  const double first = log.rows.front().arrival_time;
  const double last = log.rows.back().arrival_time;
  return absl::StrCat("Agents arrive from ", text(first), " to ", text(last), ", over ",
                      FormatSeconds(last - first), ". ",
                      log.dated ? "Times with a zone are shown in UTC, and others as written."
                                : "The log has no dates, so hours count from second 0.");
}

std::string SkippedSentence(const MarketLog& log) {
  constexpr size_t kMostLines = 10;
  if (log.skipped_rows == 0) return "No rows were skipped.";
  std::vector<uint32_t> lines(std::min(kMostLines, log.skipped_lines.size()));
  std::ranges::partial_sort_copy(log.skipped_lines, lines);
  return absl::StrCat(Counted(log.skipped_rows, "row"), log.skipped_rows == 1 ? " was" : " were",
                      " skipped",
                      lines.empty()       ? ""
                      : lines.size() == 1 ? ", on line "
                                          : ", on lines ",
                      absl::StrJoin(lines, ", "),
                      !lines.empty() && lines.size() < log.skipped_rows ? " and others." : ".");
}

}  // namespace

Provenance ProvenanceOf(std::string command, const MarketLog& log) {
  Provenance provenance{.command = std::move(command), .columns = log.columns};
  const MarketLog& read = log.original ? *log.original : log;
  const auto agents = [](const MarketLog& of) {
    const size_t buyers = std::ranges::count_if(
        of.rows, [](const LogRow& row) { return row.agent.side == Side::kBuyer; });
    return Counted(buyers, "buyer") + " and " + Counted(of.rows.size() - buyers, "seller");
  };
  provenance.facts = {DatesSentence(read), absl::StrCat("The log gave ", agents(read), "."),
                      SkippedSentence(read)};
  if (log.original) {
    provenance.assumptions.push_back(absl::StrCat("The market was played with ", agents(log),
                                                  ", as ", log.fleet > 0 ? "--fleet" : "--scale",
                                                  " says."));
  }
  return provenance;
}

}  // namespace matcher::cli
