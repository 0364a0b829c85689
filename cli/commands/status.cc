#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/flags/help.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/notation.h"
#include "proto/convert/config.h"

namespace matcher::cli {
namespace {

using Stub = Connection::Stub;

struct MarketStatus {
  std::string name;
  std::string utility = "unknown";  // A newer server may have kinds that this program lacks.
  std::string policy = "unknown";
  bool paused = false;
  std::string owner;  // Only in a cluster.
  v1::GetStatsResponse stats;
};

absl::StatusOr<MarketStatus> FetchMarket(const Connection& connection,
                                         const v1::MarketConfig& message) {
  MarketStatus market;
  market.name = message.name();
  market.paused = message.paused();
  if (const absl::StatusOr<MarketConfig> config = FromProto(message); config.ok()) {
    market.utility = Describe(config->utility);
    market.policy = DescribePolicies(*config);
  }
  ASSIGN_OR_RETURN(market.stats, connection.CallOn(&Stub::GetStats, market.name));
  ASSIGN_OR_RETURN(const auto answer, connection.CallOn(&Stub::GetMarket, market.name));
  market.owner = answer.owner();
  return market;
}

// A market that cannot answer goes into `failures`, so that it does not hide the others.
absl::StatusOr<std::vector<MarketStatus>> FetchMarkets(const Connection& connection,
                                                       std::vector<std::string>& failures) {
  std::vector<MarketStatus> markets;
  v1::ListMarketsRequest request;
  do {
    ASSIGN_OR_RETURN(const auto page, connection.Call(&Stub::ListMarkets, request));
    for (const v1::MarketConfig& config : page.markets()) {
      absl::StatusOr<MarketStatus> market = FetchMarket(connection, config);
      if (market.ok()) {
        markets.push_back(*std::move(market));
      } else if (absl::IsDeadlineExceeded(market.status())) {
        return market.status();
      } else if (!absl::IsNotFound(market.status())) {  // Else deleted since it was listed.
        failures.emplace_back(At("market " + Quote(config.name()), market.status()).message());
      }
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return markets;
}

Json SideJson(const v1::SideStats& side) {
  return {{"arrived", side.arrived()}, {"waiting", side.waiting()},
          {"matched", side.matched()}, {"withdrawn", side.withdrawn()},
          {"expired", side.expired()}, {"offered", side.offered()}};
}

Json MarketsJson(const std::vector<MarketStatus>& markets) {
  Json list = Json::array();
  for (const MarketStatus& market : markets) {
    list.push_back({{"name", market.name},
                    {"utility", market.utility},
                    {"policy", market.policy},
                    {"paused", market.paused},
                    {"owner", market.owner.empty() ? Json() : Json(market.owner)},
                    {"buyers", SideJson(market.stats.buyers())},
                    {"sellers", SideJson(market.stats.sellers())},
                    {"total_utility", market.stats.total_utility()},
                    {"timed_out_offers", market.stats.timed_out_offers()},
                    {"last_sequence", market.stats.last_sequence()}});
  }
  return list;
}

void PrintMarkets(const std::string& server, const std::vector<MarketStatus>& markets) {
  Table configs{.text_columns = 3, .rows = {{"market", "utility", "policy", "total utility"}}};
  Table counts{
      .text_columns = 2,
      .rows = {{"market", "side", "waiting", "arrived", "matched", "withdrawn", "expired"}}};
  if (!markets.front().owner.empty()) configs.rows.front().emplace_back("owner");
  uint64_t buyers = 0;
  uint64_t sellers = 0;
  for (const MarketStatus& market : markets) {
    buyers += market.stats.buyers().waiting();
    sellers += market.stats.sellers().waiting();
    configs.rows.push_back({market.name, market.utility,
                            market.policy + (market.paused ? " (paused)" : ""),
                            FormatNumber(market.stats.total_utility())});
    if (!market.owner.empty()) configs.rows.back().push_back(market.owner);
    const auto add_side = [&](const char* name, const v1::SideStats& side) {
      counts.rows.push_back({market.name, name, FormatCount(side.waiting()),
                             FormatCount(side.arrived()), FormatCount(side.matched()),
                             FormatCount(side.withdrawn()), FormatCount(side.expired())});
    };
    add_side("buyers", market.stats.buyers());
    add_side("sellers", market.stats.sellers());
  }
  Say(absl::StrCat(server, " serves ", Counted(markets.size(), "market"), ", with ",
                   Counted(buyers, "buyer"), " and ", Counted(sellers, "seller"), " waiting."));
  Print(configs);
  Print(counts);
  Table offers{.text_columns = 1, .rows = {{"market", "open offers", "timed out"}}};
  for (const auto& market : markets) {
    if (market.stats.buyers().offered() + market.stats.timed_out_offers() == 0) continue;
    offers.rows.push_back({market.name, FormatCount(market.stats.buyers().offered()),
                           FormatCount(market.stats.timed_out_offers())});
  }
  if (offers.rows.size() > 1) Print(offers);
}

class StatusCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Show a server's markets, with their policies and counts", "matcher status");
    flags.Add("--json", json_, kJsonHelp);
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    std::vector<std::string> failures;
    ASSIGN_OR_RETURN(const auto markets, FetchMarkets(connection, failures));
    Warn(failures);
    if (json_) {
      PrintJson({{"server", connection_.server},
                 {"markets", MarketsJson(markets)},
                 {"warnings", failures}});
    } else if (!markets.empty()) {
      PrintMarkets(connection_.server, markets);
    } else if (failures.empty()) {
      Say(connection_.server + " has no markets. `matcher apply FILE` creates one.");
    }
    if (failures.empty()) return absl::OkStatus();
    return absl::UnavailableError(Counted(failures.size(), "market") + " did not answer");
  }

 private:
  ConnectionOptions connection_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeStatus() { return std::make_unique<StatusCommand>(); }

}  // namespace matcher::cli
