// Usage: restart FOLDER dot|surplus AGENTS
//
// Writes the slowest data folder to load for that many waiting agents, and then dies by SIGKILL.
// The folder has a snapshot, followed by as many records as a server allows before the next
// snapshot. Every write has a request id that is still remembered.
#include <csignal>
#include <cstdint>
#include <iostream>
#include <random>
#include <string>

#include "absl/strings/numbers.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/hosting/hosted_market.h"
#include "server/rpc/calls.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::server {
namespace {

constexpr int kDimensions = 64;
constexpr int kCallsPerCommit = 256;

class Filler {
 public:
  Filler(Journal& journal, bool vectors)
      : vectors_(vectors), host_{journal,          options_,         clock_,           memory_,
                                 [](auto&&...) {}, [](auto&&...) {}, [](auto&&...) {}, [](bool) {},
                                 latencies_,       latencies_} {
    options_.retention.snapshot_bytes = UINT64_MAX;
  }

  absl::Status Fill(uint64_t agents) {
    RETURN_IF_ERROR(Create(agents));
    while (arrived_ < agents) RETURN_IF_ERROR(Arrive());
    options_.retention.snapshot_bytes = 0;
    RETURN_IF_ERROR(Replace());
    market_.Maintain();  // Commits, and so takes the snapshot.
    options_.retention.snapshot_bytes = UINT64_MAX;

    ASSIGN_OR_RETURN(const Journal::Extent extent, host_.journal.GetExtent(kName));
    uint64_t snapshot_bytes = 0;
    for (uint64_t number = 0; number < extent.snapshot_parts; ++number) {
      ASSIGN_OR_RETURN(const std::string part, host_.journal.ReadSnapshotPart(kName, number));
      snapshot_bytes += part.size();
    }
    const uint64_t start = offset();
    while (offset() - start < market_.record_budget()) RETURN_IF_ERROR(Replace());
    RETURN_IF_ERROR(market_.Await(last_));
    std::cout << R"({"snapshot_bytes": )" << snapshot_bytes << R"(, "record_bytes": )"
              << offset() - start << R"(, "arrived": )" << arrived_ << "}" << std::endl;
    return absl::OkStatus();
  }

 private:
  static constexpr char kName[] = "default";

  uint64_t offset() const { return market_.durable_events()->span()->tail.offset; }

  absl::Status Create(uint64_t agents) {
    v1::MarketConfig config;
    config.set_name(kName);
    config.set_max_waiting(agents + 1);
    config.mutable_policy()->mutable_greedy();
    if (vectors_) {
      config.mutable_utility()->mutable_dot()->set_dimensions(kDimensions);
    } else {
      config.mutable_utility()->mutable_surplus()->set_distance_cost(4);
    }
    v1::CreateMarketResponse response;
    HostedMarket::Turn turn(market_);
    const std::string no_id;
    return turn.Commit(turn.market().FinishWrite(
        {WriteKind::kCreateMarket, no_id, config, response}, turn.market().Create(config)));
  }

  absl::Status Count(HostedMarket::Decision decision) {
    last_ = std::move(decision);
    return ++calls_ % kCallsPerCommit == 0 ? market_.Await(last_) : last_.status;
  }

  absl::Status Arrive() {
    v1::ArriveStreamRequest request;
    request.set_request_id(absl::StrCat("request-", calls_));
    v1::Agent& agent = *request.mutable_agent();
    agent.set_id(absl::StrCat("seller-", arrived_++));
    agent.set_side(v1::SIDE_SELLER);
    agent.mutable_ttl()->set_seconds(86'400 + static_cast<int64_t>(random_() % 86'400));
    if (vectors_) {
      for (int i = 0; i < kDimensions; ++i) agent.add_features(spread_(random_));
    } else {
      agent.set_value(10 + spread_(random_));
      agent.mutable_location()->set_latitude(40.75 + 0.1 * spread_(random_));
      agent.mutable_location()->set_longitude(-73.98 + 0.1 * spread_(random_));
    }
    v1::ArriveStreamResponse response;
    return Count(DecideItem(market_, request, response));
  }

  // One more comes, and the oldest goes.
  absl::Status Replace() {
    RETURN_IF_ERROR(Arrive());
    v1::WithdrawRequest request;
    request.set_request_id(absl::StrCat("request-", calls_));
    request.set_agent_id(absl::StrCat("seller-", withdrawn_++));
    v1::WithdrawResponse response;
    HostedMarket::Turn turn(market_);
    RETURN_IF_ERROR(turn.status());
    JournaledMarket& market = turn.market();
    JournaledMarket::Write write{WriteKind::kWithdraw, request.request_id(), request, response};
    if (const std::optional<absl::Status> refusal = market.BeginWrite(write)) return *refusal;
    return Count(turn.Defer(
        market.FinishWrite(write, market.Withdraw({request.agent_id()}, market.wall_time()))));
  }

  bool vectors_;
  Latencies latencies_;
  HostingOptions options_;
  ServerClock clock_{options_};
  MemoryGauge memory_{options_.limits.memory_bytes};
  Host host_;
  HostedMarket market_{host_, kName};
  HostedMarket::Decision last_;
  std::mt19937_64 random_{1};
  std::uniform_real_distribution<float> spread_{-1, 1};
  uint64_t calls_ = 0;
  uint64_t arrived_ = 0;
  uint64_t withdrawn_ = 0;
};

absl::Status FillAndDie(int argc, char** argv) {
  uint64_t agents = 0;
  if (argc != 4 || !absl::SimpleAtoi(argv[3], &agents))
    return Invalid("usage: restart FOLDER dot|surplus AGENTS");
  ASSIGN_OR_RETURN(const auto journal, OpenSqliteJournal(argv[1]));
  Filler filler(*journal, std::string(argv[2]) == "dot");
  RETURN_IF_ERROR(filler.Fill(agents));
  std::raise(SIGKILL);
  return absl::InternalError("still alive");
}

}  // namespace
}  // namespace matcher::server

int main(int argc, char** argv) {
  std::cerr << matcher::server::FillAndDie(argc, argv) << "\n";
  return 1;
}
