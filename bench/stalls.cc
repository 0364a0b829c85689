// Fills a market, starts long work in it, and times the calls that another client makes meanwhile.
// Usage: stalls ADDRESS rematch|vectors|max_wait|deadlines|recheck|batch AGENTS
// Prints JSON: the usual median and the longest call, how long the work took, and its matches.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <memory>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "google/protobuf/text_format.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"
#include "matcher/base/random.h"
#include "matcher/v1/matcher.grpc.pb.h"

namespace matcher::bench {
namespace {

using Stub = v1::MatcherService::Stub;

constexpr int kDimensions = 64;
constexpr char kPlaces[] = "utility { surplus { distance_cost: 1 } } ";
constexpr char kPatient[] = "policy { utility_threshold { buyer: 1e6 } } ";
constexpr char kGreedy[] = "policy { greedy {} } ";
// Long enough to fill the market, and to time its usual calls, before a wave.
constexpr int kFillSeconds = 12;

double Now() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

void Require(bool condition, const std::string& problem) {
  if (condition) return;
  std::cerr << "stalls: " << problem << '\n';
  std::_Exit(1);
}

class Run {
 public:
  Run(const std::string& address, std::string work, uint64_t agents)
      : work_(std::move(work)), agents_(agents) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    stub_ = v1::MatcherService::NewStub(
        grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
  }

  void Measure() {
    const auto [before, after] = Configs();
    v1::CreateMarketRequest create;
    *create.mutable_config() = Config(before);
    Call(&Stub::CreateMarket, create);
    Fill();
    std::vector<double> usual = Probe([] { std::this_thread::sleep_for(std::chrono::seconds(2)); });
    std::ranges::sort(usual);
    Require(!after.empty() || Now() < wave_time_, "the wave came before the market was full");
    if (after.empty())
      std::this_thread::sleep_for(std::chrono::duration<double>(wave_time_ - Now()));

    const double start = Now();
    const std::vector<double> calls = Probe([&, &config = after] { Work(config); });
    std::cout << R"({"usual_seconds": )" << usual[usual.size() / 2] << R"(, "longest_seconds": )"
              << std::ranges::max(calls) << R"(, "calls": )" << calls.size()
              << R"(, "work_seconds": )" << Now() - start << R"(, "matches": )"
              << Call(&Stub::GetStats, {}).buyers().matched() << "}\n";
  }

 private:
  // The market's first config, and the one that starts the work; empty if time alone does.
  std::pair<std::string, std::string> Configs() const {
    const auto unpaused = [](const std::string& config) {
      return std::pair(config + "paused: true", config);
    };
    const std::string waiting = absl::StrCat(kPlaces, kPatient);
    if (work_ == "rematch") return {waiting, absl::StrCat(kPlaces, kGreedy)};
    if (work_ == "vectors") return unpaused(absl::StrCat("utility { dot {} } ", kGreedy));
    if (work_ == "max_wait")
      return {absl::StrCat(waiting, "max_wait { seconds: ", kFillSeconds, " }"), ""};
    if (work_ == "deadlines") return {waiting, ""};
    if (work_ == "recheck") {
      return unpaused(
          "utility { formula: 'buyer.value - seller.value - distance + 0.001 * buyer.waited' } "
          "policy { utility_threshold { buyer: 100.01 } } ");
    }
    Require(work_ == "batch", "no such work: " + work_);
    return unpaused(absl::StrCat(kPlaces, "policy { batch { window { seconds: 1 } } } "));
  }

  v1::MarketConfig Config(const std::string& text) const {
    v1::MarketConfig config;
    Require(google::protobuf::TextFormat::ParseFromString(text, &config), text);
    config.set_max_waiting(2 * agents_);
    return config;
  }

  template <typename Request, typename Response>
  Response Call(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*),
                const Request& request) {
    grpc::ClientContext context;
    Response response;
    const grpc::Status status = (*stub_.*method)(&context, request, &response);
    Require(status.ok(), status.error_message());
    return response;
  }

  void Describe(bool buys, v1::Agent& agent) {
    agent.set_id(absl::StrCat(++count_));
    agent.set_side(buys ? v1::SIDE_BUYER : v1::SIDE_SELLER);
    agent.set_value(buys ? 100 : 0);
    agent.mutable_location()->set_latitude(40.6 + 0.3 * random_.Uniform());
    agent.mutable_location()->set_longitude(-74.1 + 0.3 * random_.Uniform());
    for (int i = 0; work_ == "vectors" && i < kDimensions; ++i)
      agent.add_features(static_cast<float>(random_.Uniform() - 0.5));
  }

  void Fill() {
    wave_time_ = Now() + kFillSeconds - 1;
    while (count_ < agents_) {
      v1::WriteManyRequest request;
      while (request.writes_size() < 1000 && count_ < agents_) {
        v1::Agent& agent = *request.add_writes()->mutable_arrive()->mutable_agent();
        Describe(count_ % 2 == 0, agent);
        if (work_ == "deadlines")
          agent.mutable_latest_start_time()->set_seconds(static_cast<int64_t>(wave_time_) + 1);
      }
      Require(Call(&Stub::WriteMany, request).results().rbegin()->status().code() == 0,
              "an arrival was refused");
    }
  }

  // Returns once all have left, or after three rounds of rechecks.
  void Work(const std::string& config) {
    if (!config.empty()) {
      v1::UpdateMarketRequest update;
      *update.mutable_config() = Config(config);
      update.set_rematch(work_ == "rematch" || work_ == "vectors");
      Call(&Stub::UpdateMarket, update);
    }
    if (work_ == "recheck") return std::this_thread::sleep_for(std::chrono::seconds(15));
    while (Call(&Stub::GetStats, {}).buyers().waiting() > agents_ / 100)
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
    std::this_thread::sleep_for(std::chrono::milliseconds(500));
  }

  // Times calls while `work` runs. Each is the arrival of a buyer who leaves at once unless it
  // matches; or a read, since writes wait for a batch.
  std::vector<double> Probe(const std::function<void()>& work) {
    std::atomic<bool> done = false;
    std::thread worker([&] {
      work();
      done = true;
    });
    std::vector<double> seconds;
    for (; !done; std::this_thread::sleep_for(std::chrono::microseconds(500))) {
      v1::ArriveRequest request;
      Describe(true, *request.mutable_agent());
      request.mutable_agent()->mutable_ttl();
      request.set_request_id(request.agent().id());
      const double start = Now();
      work_ == "batch" ? void(Call(&Stub::GetStats, {})) : void(Call(&Stub::Arrive, request));
      seconds.push_back(Now() - start);
    }
    worker.join();
    return seconds;
  }

  const std::string work_;
  const uint64_t agents_;
  std::unique_ptr<Stub> stub_;
  Random random_{1};
  uint64_t count_ = 0;
  double wave_time_ = 0;
};

}  // namespace
}  // namespace matcher::bench

int main(int argc, char** argv) {
  matcher::bench::Require(argc == 4, "give an address, the work, and the number of agents");
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  matcher::bench::Run(argv[1], argv[2], std::stoull(argv[3])).Measure();
}
