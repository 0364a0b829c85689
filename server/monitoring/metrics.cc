#include "server/monitoring/metrics.h"

#include <cstddef>
#include <exception>
#include <limits>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "prometheus/client_metric.h"
#include "prometheus/collectable.h"
#include "prometheus/exposer.h"
#include "prometheus/metric_family.h"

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
constexpr Metric kMarkets{"matcher_markets", "Markets that exist"};
constexpr Metric kCalls{"matcher_call_seconds", "From a request to its durable, successful answer"};
constexpr Metric kRefusals{"matcher_refusals_total", "Calls and items of streams that failed"};
constexpr Metric kCommits{"matcher_commit_seconds",
                          "Writing one group of decisions to the journal"};
constexpr Metric kAvailable{"matcher_market_available", "1 while the market can use its journal"};
constexpr Metric kWaiting{"matcher_waiting_agents", "Agents in the pool"};
constexpr Metric kArrivals{"matcher_arrivals_total", "Agents that arrived"};
constexpr Metric kAbandoned{"matcher_abandonments_total", "Agents that left without a match"};
constexpr Metric kMatches{"matcher_matches_total", "Matches made, even if declined later"};
constexpr Metric kDeclines{"matcher_declines_total", "Matches undone by a caller"};
constexpr Metric kOffers{"matcher_open_offers", "Offers that await an answer"};
constexpr Metric kTimeouts{"matcher_offer_timeouts_total", "Offers that got no answer"};
constexpr Metric kUtility{"matcher_match_utility", "Utility of the matches made"};
constexpr Metric kWaits{"matcher_wait_seconds", "From arrival to match, by the market's clock"};
constexpr Metric kSolves{"matcher_solve_seconds",
                         "One solve of the adaptive policy, beside its market"};
constexpr Metric kLateSolves{"matcher_late_solves_total",
                             "Solves that the market had to make itself"};
constexpr Metric kPrices{"matcher_price", "The adaptive policy's prices of recent arrivals"};

// The series of one scrape.
class Page {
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

void AddMarket(const std::string& name, const HostedMarket::Report& report, Page& page) {
  const ClientMetric::Label market{"market", name};
  const Tally& tally = report.tally;
  page.Gauge(kAvailable, {market}, report.available);
  page.Counter(kMatches, {market}, tally.matches);
  page.Counter(kDeclines, {market}, tally.declines);
  page.Gauge(kOffers, {market}, tally.open_offers);
  page.Counter(kTimeouts, {market}, tally.timeouts);
  page.Summary(kUtility, {market}, tally.matches, tally.utility);
  if (tally.prices) page.Counter(kLateSolves, {market}, tally.late_solves);
  for (const Side which : kSides) {
    const ClientMetric::Label side{"side", which == Side::kBuyer ? "buyer" : "seller"};
    const Tally::OfSide& agents = tally.sides[which];
    page.Gauge(kWaiting, {market, side}, agents.waiting);
    page.Counter(kArrivals, {market, side}, agents.arrived);
    page.Counter(kAbandoned, {market, side, {"reason", "withdrawn"}}, agents.withdrawn);
    page.Counter(kAbandoned, {market, side, {"reason", "expired"}}, agents.expired);
    page.Buckets(kWaits, {market, side}, agents.waits);
    if (!tally.prices) continue;
    const auto [low, median, high] = (*tally.prices)[which];
    page.Gauge(kPrices, {market, side, {"percentile", "10"}}, low);
    page.Gauge(kPrices, {market, side, {"percentile", "50"}}, median);
    page.Gauge(kPrices, {market, side, {"percentile", "90"}}, high);
  }
}

// Zeros are shown too, or increase() would miss the first refusal of each kind.
void AddCalls(const std::string& name, const CallMeter& meter, Page& page) {
  const ClientMetric::Label method{"method", name};
  page.Buckets(kCalls, {method}, meter.latencies);
  for (size_t code = 1; code < CallMeter::kCodes; ++code) {
    page.Counter(kRefusals,
                 {method, {"code", absl::StatusCodeToString(static_cast<absl::StatusCode>(code))}},
                 meter.refusals[code]);
  }
}

class Collector final : public prometheus::Collectable {
 public:
  explicit Collector(MetricsEndpoint::Sources sources) : sources_(sources) {}

  std::vector<MetricFamily> Collect() const override {
    Page page;
    page.Gauge(kServing, {}, sources_.serving.load());
    page.Buckets(kCommits, {}, sources_.markets.commit_latencies());
    page.Buckets(kSolves, {}, sources_.markets.solve_latencies());
    for (const auto& [name, meter] : sources_.calls) AddCalls(name, meter, page);
    size_t markets = 0;
    std::string name;
    while (const std::shared_ptr<HostedMarket> market = sources_.markets.After(name)) {
      if (!market->exists()) continue;
      ++markets;
      AddMarket(name, market->report(), page);
    }
    page.Gauge(kMarkets, {}, markets);
    return std::move(page).Finish();
  }

 private:
  MetricsEndpoint::Sources sources_;
};

class HttpEndpoint final : public MetricsEndpoint {
 public:
  HttpEndpoint(const Address& address, Sources sources)
      : collector_(std::make_shared<Collector>(sources)),
        // The timeout frees a thread from a client that has gone quiet.
        exposer_(std::vector<std::string>{"listening_ports", address.ToString(), "num_threads", "4",
                                          "request_timeout_ms", "5000"}) {
    exposer_.RegisterCollectable(collector_);
  }

  int port() const override { return exposer_.GetListeningPorts().front(); }

 private:
  std::shared_ptr<Collector> collector_;
  prometheus::Exposer exposer_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Open(const Address& address,
                                                                       Sources sources) {
  try {
    return std::make_unique<HttpEndpoint>(address, sources);
  } catch (const std::exception&) {
    return CannotListen(address);
  }
}

}  // namespace matcher::server
