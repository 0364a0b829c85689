#include <atomic>
#include <csignal>

#include "absl/strings/numbers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/io/terminal.h"
#include "cli/load/report.h"
#include "cli/load/step.h"
#include "cli/load/traffic.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

using Stub = Connection::Stub;

constexpr double kFirstRate = 500;
constexpr double kDefaultSeconds = 5;
constexpr double kMaxSeconds = 3600;
// Bounds memory, since the latency of every call is stored.
constexpr uint64_t kMaxCallsPerRate = 20'000'000;
constexpr uint64_t kMaxWaiting = 1'000'000;
constexpr uint64_t kMaxInFlight = 10'000;

std::atomic<bool> interrupted = false;

// The first signal lets the market be deleted; a second ends the program at once.
void CatchStopSignals() {
  for (const int stop_signal : {SIGINT, SIGTERM}) {
    std::signal(stop_signal, [](int caught) {
      interrupted = true;
      std::signal(caught, SIG_DFL);
    });
  }
}

class LoadCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Measure a server's latency at each rate of arrivals, in a temporary market",
                   "matcher load --server 127.0.0.1:50051\n"
                   "matcher load --server 127.0.0.1:50051 --rate 1000 5000 --duration 30s");
    flags.Add("--rate R", rate_texts_,
              "Arrivals a second. Default: from 500, doubling until saturation");
    flags.AddDuration("--duration T", seconds_, "For each rate. Default 5s");
    flags.Add("--waiting N", waiting_, "Keep about this many agents waiting. Default 1000");
    flags.Add("--config FILE", config_path_,
              "Copy this config; its policy may keep fewer waiting.\n"
              "Default: greedy, on dot products of 64 dimensions");
    flags.Add("--in-flight N", in_flight_, "The most calls that await an answer. Default 200");
    flags.Add("--json", json_, kJsonHelp);
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const std::vector<double> rates, CheckFlags());
    v1::CreateMarketRequest create;
    v1::MarketConfig& config = *create.mutable_config();
    config = SteadyMarket("");
    if (!config_path_.empty()) {
      ASSIGN_OR_RETURN(config, ReadConfigFile(config_path_));
    }
    config.set_name(FreshMarketName("load"));
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    CatchStopSignals();
    RETURN_IF_ERROR(connection.Call(&Stub::CreateMarket, create).status());

    std::vector<LoadRow> rows;
    absl::Status status = Measure(connection, config, rates, rows);
    if (!rows.empty()) (json_ ? PrintLoadJson : PrintLoadText)(rows);
    absl::Status removal = At(absl::StrCat("cannot delete the market ", Quote(config.name())),
                              connection.CallOn(&Stub::DeleteMarket, config.name()).status());
    if (status.ok()) return removal;
    if (!removal.ok()) Warn(removal.message());
    return status;
  }

 private:
  double seconds() const { return seconds_.value_or(kDefaultSeconds); }

  // Returns the rates to offer.
  absl::StatusOr<std::vector<double>> CheckFlags() const {
    if (!(seconds() >= 1e-3 && seconds() <= kMaxSeconds))
      return Invalid("--duration must be from 1ms to 1h");
    if (waiting_ < 1 || waiting_ > kMaxWaiting)
      return Invalid("--waiting must be from 1 to ", FormatCount(kMaxWaiting));
    if (in_flight_ < 1 || in_flight_ > kMaxInFlight)
      return Invalid("--in-flight must be from 1 to ", FormatCount(kMaxInFlight));
    const double highest = kMaxCallsPerRate / seconds();
    std::vector<double> rates;
    for (const std::string& text : rate_texts_) {
      double& rate = rates.emplace_back();
      if (!absl::SimpleAtod(text, &rate) || !(rate >= 1))
        return Invalid("--rate: ", Quote(text), " is not a number, 1 or more");
      if (rate > highest) {
        return Invalid("--rate ", Quote(text), " times --duration is over ",
                       FormatCount(kMaxCallsPerRate), " calls");
      }
    }
    while (rate_texts_.empty() && (rates.empty() || 2 * rates.back() <= highest))
      rates.push_back(rates.empty() ? kFirstRate : 2 * rates.back());
    return rates;
  }

  absl::Status Measure(const Connection& connection, const v1::MarketConfig& config,
                       const std::vector<double>& rates, std::vector<LoadRow>& rows) const {
    Progress progress;
    Traffic traffic(config);
    const bool steady = config_path_.empty();
    for (uint64_t i = 0; steady && i < waiting_ && !interrupted; ++i) {
      progress.Show("Filling the market", static_cast<double>(i) / static_cast<double>(waiting_));
      RETURN_IF_ERROR(connection.Call(&Stub::Arrive, traffic.Next(v1::SIDE_SELLER)).status());
    }
    for (const double rate : rates) {
      progress.Show(absl::StrCat("Offering ", rate, " a second"),
                    static_cast<double>(rows.size()) / static_cast<double>(rates.size()));
      const auto next_request = [&] {
        v1::ArriveRequest request = traffic.Next();
        // Under any policy, by Little's law, this keeps the number waiting from growing further.
        if (!steady)
          SetSeconds(static_cast<double>(waiting_) / rate, request.mutable_agent()->mutable_ttl());
        return request;
      };
      LoadResult result =
          OfferLoad(connection, {rate, seconds(), in_flight_}, next_request, interrupted);
      if (interrupted) return absl::CancelledError("interrupted");
      if (result.latencies.count() == 0) RETURN_IF_ERROR(result.first_error);
      ASSIGN_OR_RETURN(const v1::GetStatsResponse stats,
                       connection.CallOn(&Stub::GetStats, config.name()));
      rows.push_back(
          {rate, stats.buyers().waiting() + stats.sellers().waiting(), std::move(result)});
      if (rate_texts_.empty() && rows.back().result.saturated) break;
    }
    return absl::OkStatus();
  }

  std::vector<std::string> rate_texts_;
  std::optional<double> seconds_;
  uint64_t waiting_ = 1000;
  uint64_t in_flight_ = 200;  // Below a server's default limit of calls in one market.
  std::string config_path_;
  bool json_ = false;
  ConnectionOptions connection_;
};

}  // namespace

std::unique_ptr<Command> MakeLoad() { return std::make_unique<LoadCommand>(); }

}  // namespace matcher::cli
