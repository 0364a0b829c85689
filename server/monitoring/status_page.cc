#include "server/monitoring/status_page.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/page/chart.h"
#include "matcher/page/html.h"
#include "matcher/simulation/notation.h"
#include "matcher/trial/words.h"

namespace matcher::server {
namespace {

constexpr int kRefreshSeconds = 5;
constexpr size_t kMarketsOnAPage = 50;
constexpr size_t kPointsInAPlot = 60;
constexpr char kTimeAxis[] = "minutes from now";

std::string InUrl(const std::string& text) {
  std::string encoded;
  for (const unsigned char byte : text) {
    if (absl::ascii_isalnum(byte)) {
      encoded.push_back(static_cast<char>(byte));
    } else {
      absl::StrAppend(&encoded, "%",
                      absl::AsciiStrToUpper(absl::StrCat(absl::Hex(byte, absl::kZeroPad2))));
    }
  }
  return encoded;
}

// A point for each of some equal spans, from the readings at its two ends.
template <typename Item, typename Value>
Series Trace(std::string name, const std::vector<Item>& readings, double now, Value value) {
  Series series{std::move(name)};
  const size_t step = readings.size() / kPointsInAPlot + 1;
  for (size_t end = readings.size(); end > step; end -= step) {
    const Item& last = readings[end - 1];
    series.points.push_back({(last.time - now) / 60, value(readings[end - 1 - step], last)});
  }
  return series;
}

// Returns the upper bound, in ms, of the bucket that holds the percentile.
double Percentile(const LatencyReading& from, const LatencyReading& to, double share) {
  uint64_t calls = 0;
  for (size_t i = 0; i < to.counts.size(); ++i) calls += to.counts[i] - from.counts[i];
  uint64_t below = 0;
  for (size_t i = 0; i < kLatencyBounds.size() && calls > 0; ++i) {
    below += to.counts[i] - from.counts[i];
    if (static_cast<double>(below) >= share * static_cast<double>(calls))
      return 1e3 * kLatencyBounds[i];
  }
  return calls > 0 ? 1e3 * kLatencyBounds.back() : NAN;
}

std::vector<Html> Plots(const std::vector<Reading>& readings,
                        const std::vector<LatencyReading>& latencies, double now) {
  using enum Reading::Figure;
  const auto gain = [](const Reading& from, const Reading& to, Reading::Figure figure, Side side) {
    return to.of(figure, side) - from.of(figure, side);
  };
  const auto per_minute = [&](Reading::Figure figure) {
    return [=](const Reading& from, const Reading& to, Side side = Side::kBuyer) {
      return 60 * gain(from, to, figure, side) / (to.time - from.time);
    };
  };
  const auto by_side = [&](const char* title, auto value) {
    LineChart chart{title, kTimeAxis};
    for (const Side side : kSides) {
      chart.series.push_back(
          Trace(Plural(side), readings, now,
                [&](const Reading& from, const Reading& to) { return value(from, to, side); }));
    }
    return Draw(chart);
  };
  const auto alone = [&](const char* title, Reading::Figure figure) {
    return Draw(LineChart{title, kTimeAxis, {Trace("", readings, now, per_minute(figure))}});
  };
  LineChart latency{"Decision latency in ms, of the whole server", kTimeAxis};
  for (const auto& [name, share] :
       {std::pair("median, at most", 0.5), std::pair("99th percentile, at most", 0.99)}) {
    latency.series.push_back(
        Trace(name, latencies, now, [wanted = share](const auto& from, const auto& to) {
          return Percentile(from, to, wanted);
        }));
  }
  return {by_side("Waiting", [](const Reading&, const Reading& to,
                                Side side) { return to.of(kWaiting, side); }),
          by_side("Arrivals a minute", per_minute(kArrived)),
          alone("Matches a minute", kMatches),
          by_side("Abandonments a minute", per_minute(kAbandoned)),
          by_side("Mean wait for a match, in seconds",
                  [&](const Reading& from, const Reading& to, Side side) {
                    return gain(from, to, kWaitSum, side) / gain(from, to, kMatches, Side::kBuyer);
                  }),
          alone("Utility a minute", kUtility),
          Draw(latency)};
}

struct Listed {
  std::optional<HostedMarket::Report> report;  // Unset if another server has it.
  std::string owner;
};

struct Listing {
  std::map<std::string, Listed> page;  // Holds one extra market if there is a next page.
  size_t here = 0;
  size_t unavailable = 0;
};

Listing List(const Sources& sources, const StatusQuery& query) {
  Listing listing;
  const auto add = [&](const std::string& name, auto describe) {
    const bool wanted = query.market.empty()
                            ? name > query.after && absl::StrContains(name, query.find)
                            : name == query.market;
    if (!wanted || (listing.page.size() > kMarketsOnAPage && name > listing.page.rbegin()->first))
      return;
    listing.page.emplace(name, describe());
    if (listing.page.size() > kMarketsOnAPage + 1)
      listing.page.erase(std::prev(listing.page.end()));
  };
  const std::string address = sources.address ? sources.address() : "this server";
  std::string name;
  while (const std::shared_ptr<HostedMarket> market = sources.markets.After(name)) {
    if (!market->exists()) continue;
    const HostedMarket::Report report = market->report();
    ++listing.here;
    listing.unavailable += !report.available;
    add(name, [&] { return Listed{report, address}; });
  }
  if (sources.guarded || !sources.elsewhere) return listing;
  for (const Placement& other : sources.elsewhere())
    add(other.market, [&] { return Listed{std::nullopt, other.owner}; });
  return listing;
}

std::vector<std::string> RowOf(const std::string& name, const Listed& market, bool guarded) {
  if (!market.report) return {name, "see its owner", "", market.owner, "", "", "", "", ""};
  const Tally& tally = market.report->tally;
  std::vector<std::string> row = {name, market.report->available ? "serving" : "NO JOURNAL"};
  if (!guarded) {
    row.push_back(tally.config != nullptr
                      ? DescribePolicies(*tally.config) + (tally.config->paused ? " (paused)" : "")
                      : "");
    row.push_back(market.owner);
  }
  const std::optional<double> gain = tally.learning ? tally.learning->gain : std::nullopt;
  row.push_back(gain ? absl::StrCat(*gain < 0 ? "" : "+", std::round(1000 * *gain) / 10 + 0.0, "%")
                : tally.learning ? "measuring"
                                 : "");
  row.insert(row.end(),
             {FormatCount(tally.sides.buyer.waiting), FormatCount(tally.sides.seller.waiting),
              FormatCount(tally.matches), FormatNumber(tally.utility)});
  return row;
}

void AddMarkets(const Listing& listing, const StatusQuery& query, bool guarded, Page& page) {
  Table table{.text_columns = guarded ? 2U : 4U, .rows = {{"market", "health"}}};
  std::vector<std::string>& header = table.rows.front();
  if (!guarded) header.insert(header.end(), {"policy", "owner"});
  header.insert(header.end(),
                {"gain over greedy", "buyers waiting", "sellers waiting", "matches", "utility"});
  std::vector<std::string> links;
  for (const auto& [name, market] : listing.page) {
    if (links.size() == kMarketsOnAPage) break;
    table.rows.push_back(RowOf(name, market, guarded));
    links.push_back(market.report && query.market.empty() ? "?market=" + InUrl(name) : "");
  }
  if (links.empty()) {
    page.Paragraph("No such market is here.");
  } else {
    page.Add(table, links);
  }
  std::vector<std::pair<std::string, std::string>> ways;
  if (!query.market.empty() || !query.find.empty() || !query.after.empty())
    ways.emplace_back("All markets", "?");
  if (listing.page.size() > kMarketsOnAPage)
    ways.emplace_back("Next page", absl::StrCat("?find=", InUrl(query.find),
                                                "&after=", InUrl(table.rows.back().front())));
  page.Links(ways);
}

void AddTrials(const Listing& listing, Page& page) {
  size_t listed = 0;
  for (const auto& [name, market] : listing.page) {
    if (++listed > kMarketsOnAPage) break;
    if (!market.report || market.report->tally.trial == nullptr) continue;
    page.Heading("The trial in " + name);
    page.Paragraph(TrialVerdict(*market.report->tally.trial));
    page.Add(TrialTable(*market.report->tally.trial));
  }
}

}  // namespace

std::string StatusPage(const Sources& sources, const LastHour& last_hour, const StatusQuery& query,
                       double now) {
  const Listing listing = List(sources, query);
  std::string headline =
      absl::StrCat(sources.serving ? "Serving " : "NOT SERVING: ", Counted(listing.here, "market"));
  if (listing.unavailable > 0)
    absl::StrAppend(&headline, ", of which ", FormatCount(listing.unavailable),
                    " cannot use the journal");
  Page page("Matcher", headline, kRefreshSeconds);
  if (query.market.empty() &&
      (listing.page.size() > kMarketsOnAPage || !query.find.empty() || !query.after.empty()))
    page.Search("find", "Names that hold", query.find);
  AddMarkets(listing, query, sources.guarded, page);
  AddTrials(listing, page);
  page.Heading(absl::StrCat("The last hour of ",
                            query.market.empty() ? "all markets on this server" : query.market));
  page.Add(Plots(last_hour.Of(query.market), last_hour.latencies(), now));
  page.Paragraph(
      absl::StrCat("Counts are since this server took the market. The page loads again every ",
                   kRefreshSeconds, " seconds."));
  return page.Finish();
}

}  // namespace matcher::server
