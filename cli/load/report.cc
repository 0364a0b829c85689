#include "cli/load/report.h"

#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "matcher/base/format.h"

namespace matcher::cli {
namespace {

constexpr double kPercents[] = {50, 90, 99, 99.9, 99.99};

// The highest rate that was not saturated, or null.
const LoadRow* BestSustained(const std::vector<LoadRow>& rows) {
  const LoadRow* best = nullptr;
  for (const LoadRow& row : rows) {
    if (!row.result.saturated && (best == nullptr || row.offered_rate > best->offered_rate))
      best = &row;
  }
  return best;
}

std::string Rate(double rate) {
  return rate < 100 ? FormatNumber(rate) : FormatCount(static_cast<uint64_t>(std::round(rate)));
}

std::string Milliseconds(std::optional<double> seconds) {
  return seconds ? absl::StrFormat("%.3f", *seconds * 1e3) : "-";
}

std::string Conclusion(const std::vector<LoadRow>& rows) {
  const LoadRow* best = BestSustained(rows);
  if (best == nullptr) return "None of the offered rates was sustained.";
  std::string text =
      absl::StrCat("The server kept up with ", Rate(best->offered_rate), " arrivals a second");
  if (const std::optional<double> p99 = best->result.latencies.Percentile(99))
    absl::StrAppend(&text, ", and answered 99% of them within ", Milliseconds(p99), " ms");
  return text + ".";
}

void PrintNotes(const LoadRow& row) {
  const LoadResult& result = row.result;
  const std::string at = absl::StrCat("At ", Rate(row.offered_rate), " a second, ");
  if (result.generator_behind()) {
    Say(absl::StrCat(at, "the generator itself fell behind: it sent 1% of the calls over ",
                     Milliseconds(result.send_delays.Percentile(99)),
                     " ms late. Give it a core of its own."));
  }
  if (result.unsent > 0)
    Say(absl::StrCat(at, FormatCount(result.unsent), " calls were due but never sent."));
  if (result.errors > 0) Say(absl::StrCat(at, "the first error: ", result.first_error.message()));
}

}  // namespace

void PrintLoadText(const std::vector<LoadRow>& rows) {
  Say(Conclusion(rows));
  Table table{.text_columns = 0, .rows = {{"offered/s", "achieved/s"}}};
  for (const double percent : kPercents) table.rows[0].push_back(absl::StrCat("p", percent));
  table.rows[0].insert(table.rows[0].end(), {"errors", "waiting", "kept up"});
  for (const auto& [rate, waiting, result] : rows) {
    std::vector<std::string>& cells = table.rows.emplace_back();
    cells = {Rate(rate), Rate(result.achieved_rate)};
    for (const double percent : kPercents)
      cells.push_back(Milliseconds(result.latencies.Percentile(percent)));
    cells.insert(cells.end(), {FormatCount(result.errors), FormatCount(waiting),
                               result.saturated ? "no" : "yes"});
  }
  Print(table);
  std::cout << '\n';
  Say("Times are milliseconds from when a call was due to be sent. A dash means too few calls.");
  for (const LoadRow& row : rows) PrintNotes(row);
}

void PrintLoadJson(const std::vector<LoadRow>& rows) {
  Json rates = Json::array();
  for (const auto& [rate, waiting, result] : rows) {
    Json latencies;
    for (const double percent : kPercents)
      latencies[absl::StrCat("p", percent)] = ToJson(result.latencies.Percentile(percent));
    rates.push_back(
        {{"offered_rate", rate},
         {"achieved_rate", result.achieved_rate},
         {"latency", latencies},
         {"answered", result.latencies.count()},
         {"errors", result.errors},
         {"first_error", result.errors > 0 ? Json(result.first_error.ToString()) : Json()},
         {"unsent", result.unsent},
         {"waiting", waiting},
         {"saturated", result.saturated},
         {"generator_behind", result.generator_behind()},
         {"send_delay", {{"p99", ToJson(result.send_delays.Percentile(99))}}}});
  }
  const LoadRow* best = BestSustained(rows);
  PrintJson(
      {{"sustained_rate", best != nullptr ? Json(best->offered_rate) : Json()}, {"rates", rates}});
}

}  // namespace matcher::cli
