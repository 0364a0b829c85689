#include "server/monitoring/metrics.h"

#include <cstddef>
#include <limits>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "prometheus/client_metric.h"
#include "prometheus/metric_family.h"
#include "prometheus/text_serializer.h"

namespace matcher::server {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;
using prometheus::MetricType;
using Labels = std::vector<ClientMetric::Label>;

struct Metric {
  const char* name;
  const char* help;
};

constexpr Metric kServing{"matcher_serving", "1 while health is SERVING"};
constexpr Metric kMemory{"matcher_memory_share", "The share of the memory budget that is in use"};
constexpr Metric kMarkets{"matcher_markets", "Markets that exist"};
constexpr Metric kCalls{"matcher_call_seconds", "From a request to its durable, successful answer"};
constexpr Metric kRefusals{"matcher_refusals_total", "Calls and items of streams that failed"};
constexpr Metric kCommits{"matcher_commit_seconds",
                          "Writing one group of decisions to the journal"};
constexpr Metric kAvailable{"matcher_market_available", "1 while the market can use its journal"};
constexpr Metric kWaiting{"matcher_waiting_agents", "Agents in the pool, or scheduled"};
constexpr Metric kArrivals{"matcher_arrivals_total", "Agents that arrived"};
constexpr Metric kActivations{"matcher_activations_total",
                              "Scheduled agents that began to take part"};
constexpr Metric kAbandoned{"matcher_abandonments_total", "Agents that left without a match"};
constexpr Metric kMatches{"matcher_matches_total", "Matches made, even if declined later"};
constexpr Metric kRechecked{"matcher_recheck_matches_total",
                            "Matches made because time had passed in a formula"};
constexpr Metric kStartDelay{"matcher_start_delay_seconds", "From a match to its start_time"};
constexpr Metric kDeclines{"matcher_declines_total", "Matches undone by a caller"};
constexpr Metric kOffers{"matcher_open_offers", "Offers that await an answer"};
constexpr Metric kTimeouts{"matcher_offer_timeouts_total", "Offers that got no answer"};
constexpr Metric kUtility{"matcher_match_utility", "Utility of the matches made"};
constexpr Metric kBatchGap{"matcher_batch_gap",
                           "The most that the last batch can have missed, as a share of its bound"};
constexpr Metric kWaits{"matcher_wait_seconds",
                        "From arrival or activation to match, by the market's clock"};
constexpr Metric kSolves{"matcher_solve_seconds",
                         "One solve of the adaptive policy, beside its market"};
constexpr Metric kGain{
    "matcher_gain_over_greedy",
    "The adaptive policy's estimate of its recent net utility over greedy's, less 1."};
constexpr Metric kForecastWeight{
    "matcher_forecast_weight",
    "How far the adaptive policy's prices follow its forecast, from 0 to 1."};
constexpr Metric kLateSolves{"matcher_late_solves_total",
                             "Solves that the market had to make itself"};
constexpr Metric kPrices{"matcher_price", "The adaptive policy's prices of recent arrivals"};

// The series of one scrape.
class Scrape {
 public:
  template <typename Number>
  void Gauge(Metric metric, Labels labels, Number value) {
    Add(metric, MetricType::Gauge, std::move(labels)).gauge.value = static_cast<double>(value);
  }

  void Counter(Metric metric, Labels labels, uint64_t value) {
    Add(metric, MetricType::Counter, std::move(labels)).counter.value = static_cast<double>(value);
  }

  void Summary(Metric metric, Labels labels, uint64_t count, double sum) {
    Add(metric, MetricType::Summary, std::move(labels)).summary = {count, sum, {}};
  }

  template <const auto& kBounds, typename Count, typename Sum>
  void Buckets(Metric metric, Labels labels, const Histogram<kBounds, Count, Sum>& histogram) {
    ClientMetric::Histogram& shown =
        Add(metric, MetricType::Histogram, std::move(labels)).histogram;
    shown.sample_sum = histogram.sum;
    for (size_t i = 0; i < histogram.counts.size(); ++i) {
      shown.sample_count += histogram.counts[i];
      shown.bucket.push_back({shown.sample_count, i < kBounds.size()
                                                      ? kBounds[i]
                                                      : std::numeric_limits<double>::infinity()});
    }
  }

  std::vector<MetricFamily> Finish() && { return std::move(families_); }

 private:
  ClientMetric& Add(Metric metric, MetricType type, Labels labels) {
    const auto [place, added] = places_.emplace(metric.name, families_.size());
    if (added) families_.push_back({metric.name, metric.help, type, {}});
    ClientMetric& series = families_[place->second].metric.emplace_back();
    series.label = std::move(labels);
    return series;
  }

  std::vector<MetricFamily> families_;
  std::map<absl::string_view, size_t> places_;
};

void AddMarket(const std::string& name, const HostedMarket::Report& report, Scrape& scrape) {
  const ClientMetric::Label market{"market", name};
  const Tally& tally = report.tally;
  scrape.Gauge(kAvailable, {market}, report.available);
  scrape.Counter(kMatches, {market}, tally.matches);
  scrape.Counter(kRechecked, {market}, tally.rechecked_matches);
  scrape.Summary(kStartDelay, {market}, tally.matches, tally.start_delay);
  scrape.Counter(kDeclines, {market}, tally.declines);
  scrape.Gauge(kOffers, {market}, tally.open_offers);
  scrape.Counter(kTimeouts, {market}, tally.timeouts);
  scrape.Summary(kUtility, {market}, tally.matches, tally.utility);
  if (tally.batch_gap) scrape.Gauge(kBatchGap, {market}, *tally.batch_gap);
  if (tally.learning) {
    scrape.Counter(kLateSolves, {market}, tally.late_solves);
    scrape.Gauge(kForecastWeight, {market}, tally.learning->forecast_weight);
    if (tally.learning->gain) scrape.Gauge(kGain, {market}, *tally.learning->gain);
  }
  for (const Side which : kSides) {
    const ClientMetric::Label side{"side", which == Side::kBuyer ? "buyer" : "seller"};
    const Tally::OfSide& agents = tally.sides[which];
    scrape.Gauge(kWaiting, {market, side}, agents.waiting);
    scrape.Counter(kArrivals, {market, side}, agents.arrived);
    scrape.Counter(kActivations, {market, side}, agents.activated);
    scrape.Counter(kAbandoned, {market, side, {"reason", "withdrawn"}}, agents.withdrawn);
    scrape.Counter(kAbandoned, {market, side, {"reason", "expired"}}, agents.expired);
    scrape.Buckets(kWaits, {market, side}, agents.waits);
    if (!tally.learning) continue;
    const auto [low, median, high] = tally.learning->prices[which];
    scrape.Gauge(kPrices, {market, side, {"percentile", "10"}}, low);
    scrape.Gauge(kPrices, {market, side, {"percentile", "50"}}, median);
    scrape.Gauge(kPrices, {market, side, {"percentile", "90"}}, high);
  }
}

// Zeros are shown too, or increase() would miss the first refusal of each kind.
void AddCalls(const std::string& name, const CallMeter& meter, Scrape& scrape) {
  const ClientMetric::Label method{"method", name};
  scrape.Buckets(kCalls, {method}, meter.latencies);
  for (size_t code = 1; code < CallMeter::kCodes; ++code) {
    scrape.Counter(
        kRefusals,
        {method, {"code", absl::StatusCodeToString(static_cast<absl::StatusCode>(code))}},
        meter.refusals[code]);
  }
}

}  // namespace

std::string MetricsText(const Sources& sources) {
  Scrape scrape;
  scrape.Gauge(kServing, {}, sources.serving.load());
  scrape.Gauge(kMemory, {}, sources.markets.memory().share());
  scrape.Buckets(kCommits, {}, sources.markets.commit_latencies());
  scrape.Buckets(kSolves, {}, sources.markets.solve_latencies());
  for (const auto& [name, meter] : sources.calls) AddCalls(name, meter, scrape);
  size_t markets = 0;
  std::string name;
  while (const std::shared_ptr<HostedMarket> market = sources.markets.After(name)) {
    if (!market->exists()) continue;
    ++markets;
    AddMarket(name, market->report(), scrape);
  }
  scrape.Gauge(kMarkets, {}, markets);
  return prometheus::TextSerializer().Serialize(std::move(scrape).Finish());
}

}  // namespace matcher::server
