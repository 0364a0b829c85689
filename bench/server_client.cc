// Times the same calls to Matcher and to an echo, in short rounds that take turns.
// Usage: server_client unary|stream SECONDS MATCHER_ADDRESS ECHO_ADDRESS
// Or, to time the adaptive policy against a priced one:
//        server_client policies SECONDS ADDRESS ADDRESS WAITING
// Or, to time a stream of moves against one of arrivals:
//        server_client moves SECONDS ADDRESS ADDRESS WAITING
// Or, to time one server's HTTP port against its gRPC port:
//        server_client protocols SECONDS ADDRESS HTTP_ADDRESS
// Prints lines of `SERVER KIND SECONDS`: one for each unary call, or one for each streamed round,
// with its time per arrival.
#include <boost/asio/ip/tcp.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http.hpp>
#include <chrono>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <sstream>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "cli/load/traffic.h"
#include "google/protobuf/util/json_util.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"
#include "matcher/v1/matcher.grpc.pb.h"

namespace {

namespace http = boost::beast::http;
namespace v1 = matcher::v1;
using Clock = std::chrono::steady_clock;

constexpr int kWaiting = 1000;
constexpr int kUnaryRound = 100;
constexpr int kStreamRound = 20'000;

void Require(bool condition, const std::string& problem) {
  if (condition) return;
  std::cerr << "server_client: " << problem << '\n';
  std::_Exit(1);
}

void Require(const grpc::Status& status) { Require(status.ok(), status.error_message()); }

double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// Calls Arrive in the Connect protocol, over one connection to 127.0.0.1 that it keeps open.
class HttpCaller {
 public:
  HttpCaller(const std::string& address, bool json) : json_(json) {
    const auto port = static_cast<uint16_t>(std::stoi(address.substr(address.rfind(':') + 1)));
    socket_.connect({boost::asio::ip::address_v4::loopback(), port});
    socket_.set_option(boost::asio::ip::tcp::no_delay(true));
    post_.set("Host", address);
    post_.set("Content-Type", json ? "application/json" : "application/proto");
    post_.set("Connect-Protocol-Version", "1");
  }

  void Arrive(const v1::ArriveRequest& request, v1::ArriveResponse& response) {
    namespace util = google::protobuf::util;
    post_.body().clear();
    Require(json_ ? util::MessageToJsonString(request, &post_.body()).ok()
                  : request.SerializeToString(&post_.body()),
            "cannot encode a request");
    post_.prepare_payload();
    const Clock::time_point start = Clock::now();
    http::write(socket_, post_);
    http::response<http::string_body> answer;
    http::read(socket_, buffer_, answer);
    round_trip_ = SecondsSince(start);
    Require(answer.result() == http::status::ok &&
                (json_ ? util::JsonStringToMessage(answer.body(), &response).ok()
                       : response.ParseFromString(answer.body())),
            answer.body());
  }

  // The last call's seconds, without the client's encoding and decoding.
  double round_trip() const { return round_trip_; }

 private:
  bool json_;
  double round_trip_ = 0;
  boost::asio::io_context context_;
  boost::asio::ip::tcp::socket socket_{context_};
  boost::beast::flat_buffer buffer_;
  http::request<http::string_body> post_{http::verb::post, "/matcher.v1.MatcherService/Arrive", 11};
};

class Client {
 public:
  Client(std::string name, const std::string& address, const v1::MarketConfig& config)
      : name_(std::move(name)), config_(config), traffic_(config) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    stub_ = v1::MatcherService::NewStub(
        grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
  }

  void ArriveOverHttp(const std::string& address, bool json) { http_.emplace(address, json); }

  void CreateMarket() {
    v1::CreateMarketRequest request;
    *request.mutable_config() = config_;
    v1::CreateMarketResponse response;
    grpc::ClientContext context;
    Require(stub_->CreateMarket(&context, request, &response));
  }

  // It also warms the connection, and brings SQLite's log to its full size.
  void Fill() {
    for (int i = 0; i < kWaiting; ++i) TimeArrive(traffic_.Next(v1::SIDE_SELLER));
  }

  void FillByStream(int sellers) {
    std::vector<v1::ArriveStreamRequest> requests(sellers);
    for (auto& request : requests) {
      std::ignore = request.ParseFromString(traffic_.Next(v1::SIDE_SELLER).SerializeAsString());
      filled_ids_.push_back(request.agent().id());
    }
    TimeStream(&Stub::ArriveStream, requests);
  }

  // Buyers have a deadline so that they all match, which keeps the number of sellers steady.
  void OneCall(std::ostream& out) {
    v1::ArriveRequest request = traffic_.Next();
    const bool buyer = request.agent().side() == v1::SIDE_BUYER;
    if (buyer) request.mutable_agent()->mutable_ttl()->set_nanos(100'000'000);
    out << name_ << (buyer ? " buyer " : " seller ") << TimeArrive(request) << '\n';
  }

  void UnaryRound(std::ostream& out) {
    for (int i = 0; i < kUnaryRound; ++i) {
      const v1::ArriveRequest request = traffic_.Next();
      const double seconds = TimeArrive(request);
      out << name_ << (request.agent().side() == v1::SIDE_BUYER ? " buyer " : " seller ") << seconds
          << '\n';
      if (http_) out << name_ << " round_trip " << http_->round_trip() << '\n';
    }
  }

  void StreamRound(std::ostream& out) {
    std::vector<v1::ArriveStreamRequest> requests(kStreamRound);
    for (auto& request : requests) request.ParseFromString(traffic_.Next().SerializeAsString());
    out << name_ << " stream " << TimeStream(&Stub::ArriveStream, requests) << '\n';
  }

  // Sellers chosen at random, each to a new place.
  void MoveRound(std::ostream& out) {
    std::vector<v1::UpdateAgentStreamRequest> requests(kStreamRound);
    for (auto& request : requests) {
      const v1::ArriveRequest fresh = traffic_.Next(v1::SIDE_SELLER);
      request.set_market(fresh.market());
      request.set_request_id(fresh.request_id());
      request.mutable_agent()->set_id(filled_ids_[random_.Below(filled_ids_.size())]);
      *request.mutable_agent()->mutable_location() = fresh.agent().location();
      request.mutable_observed_time()->set_seconds(++observations_);
    }
    out << name_ << " stream " << TimeStream(&Stub::UpdateAgentStream, requests) << '\n';
  }

  void CheckEveryBuyerMatched() {
    v1::GetStatsRequest request;
    request.set_market(config_.name());
    v1::GetStatsResponse stats;
    grpc::ClientContext context;
    Require(stub_->GetStats(&context, request, &stats));
    Require(stats.sellers().waiting() == kWaiting && stats.buyers().matched() > 0 &&
                stats.buyers().matched() == stats.buyers().arrived(),
            "the market ended with " + stats.ShortDebugString());
  }

 private:
  using Stub = v1::MatcherService::Stub;

  // Returns the mean seconds per item.
  template <typename Request, typename Response>
  double TimeStream(std::unique_ptr<grpc::ClientReaderWriter<Request, Response>> (Stub::*open)(
                        grpc::ClientContext*),
                    const std::vector<Request>& requests) {
    const Clock::time_point start = Clock::now();
    grpc::ClientContext context;
    const auto stream = (*stub_.*open)(&context);
    std::thread writer([&] {
      for (const auto& request : requests)
        stream->Write(request, grpc::WriteOptions().set_buffer_hint());
      stream->WritesDone();
    });
    size_t answers = 0;
    for (Response response; stream->Read(&response); ++answers)
      Require(response.status().code() == 0, response.status().message());
    writer.join();
    Require(stream->Finish());
    Require(answers == requests.size(), "a stream lost answers");
    return SecondsSince(start) / static_cast<double>(answers);
  }

  double TimeArrive(const v1::ArriveRequest& request) {
    const Clock::time_point start = Clock::now();
    v1::ArriveResponse response;
    if (http_) {
      http_->Arrive(request, response);
      return SecondsSince(start);
    }
    grpc::ClientContext context;
    Require(stub_->Arrive(&context, request, &response));
    return SecondsSince(start);
  }

  std::string name_;
  v1::MarketConfig config_;
  matcher::cli::Traffic traffic_;
  std::unique_ptr<Stub> stub_;
  std::optional<HttpCaller> http_;
  std::vector<std::string> filled_ids_;
  matcher::Random random_{1};
  int64_t observations_ = 0;
};

// The two servers take turns call by call, so that each sees a steady stream of arrivals.
void ComparePolicies(double seconds, const char* adaptive_address, const char* priced_address,
                     int waiting) {
  v1::MarketConfig config;
  config.mutable_utility()->mutable_dot()->set_dimensions(64);
  config.mutable_policy()->mutable_adaptive();
  Client adaptive("adaptive", adaptive_address, config);
  // As large as calibration's network. It prices sellers a little apart, and holds nobody back.
  v1::PriceModel& model = *config.mutable_policy()->mutable_priced()->mutable_model();
  model.set_version(1);
  for (v1::PriceFunction* prices : {model.mutable_buyer(), model.mutable_seller()}) {
    constexpr int kInputs = 69;
    prices->set_scale(1e-3);
    prices->mutable_input_centers()->Resize(kInputs, 0);
    prices->mutable_input_scales()->Resize(kInputs, 1);
    for (int i = 0; i < 16; ++i) {
      v1::PriceFunction::Unit& unit = *prices->add_units();
      unit.mutable_weights()->Resize(kInputs, 1);
      unit.set_output(1);
    }
  }
  Client priced("priced", priced_address, config);
  for (Client* client : {&adaptive, &priced}) {
    client->CreateMarket();
    client->FillByStream(waiting);
  }
  std::ostringstream lines;
  for (const double span : {seconds / 2, seconds}) {  // The first lets the policy learn.
    lines.str("");
    for (const Clock::time_point start = Clock::now(); SecondsSince(start) < span;) {
      adaptive.OneCall(lines);
      priced.OneCall(lines);
    }
  }
  std::cout << lines.str();
}

void CompareMoves(double seconds, const char* moves_address, const char* arrivals_address,
                  int waiting) {
  v1::MarketConfig config;
  config.mutable_utility()->mutable_surplus()->set_distance_cost(0.1);
  config.mutable_policy()->mutable_greedy();
  Client moves("moves", moves_address, config);
  Client arrivals("arrivals", arrivals_address, config);
  for (Client* client : {&moves, &arrivals}) {
    client->CreateMarket();
    client->FillByStream(waiting);
  }
  std::ostringstream lines;
  for (const Clock::time_point start = Clock::now(); SecondsSince(start) < seconds;) {
    moves.MoveRound(lines);
    arrivals.StreamRound(lines);
  }
  std::cout << lines.str();
}

void CompareProtocols(double seconds, const char* address, const char* http_address) {
  Client grpc("grpc", address, matcher::cli::SteadyMarket("grpc"));
  Client proto("proto", address, matcher::cli::SteadyMarket("proto"));
  Client json("json", address, matcher::cli::SteadyMarket("json"));
  proto.ArriveOverHttp(http_address, false);
  json.ArriveOverHttp(http_address, true);
  const auto clients = {&grpc, &proto, &json};
  for (Client* client : clients) {
    client->CreateMarket();
    client->Fill();
  }
  std::ostringstream lines;
  for (const Clock::time_point start = Clock::now(); SecondsSince(start) < seconds;) {
    for (Client* client : clients) client->UnaryRound(lines);
  }
  for (Client* client : clients) client->CheckEveryBuyerMatched();
  std::cout << lines.str();
}

}  // namespace

int main(int argc, char** argv) {
  Require(argc == 5 || argc == 6, "give a mode, the seconds, and two addresses");
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const std::string mode = argv[1];
  if (mode == "policies" || mode == "moves") {
    Require(argc == 6, "give the number who wait");
    (mode == "moves" ? CompareMoves : ComparePolicies)(std::stod(argv[2]), argv[3], argv[4],
                                                       std::stoi(argv[5]));
    return 0;
  }
  if (mode == "protocols") {
    CompareProtocols(std::stod(argv[2]), argv[3], argv[4]);
    return 0;
  }
  const v1::MarketConfig config = matcher::cli::SteadyMarket(mode);
  Client ours("matcher", argv[3], config);
  Client echo("echo", argv[4], config);
  ours.CreateMarket();
  ours.Fill();
  echo.Fill();
  const auto round = mode == "stream" ? &Client::StreamRound : &Client::UnaryRound;
  std::ostringstream lines;  // Printing now would wake the reader during a round.
  const double seconds = std::stod(argv[2]);
  for (const Clock::time_point start = Clock::now(); SecondsSince(start) < seconds;) {
    (ours.*round)(lines);
    (echo.*round)(lines);
  }
  ours.CheckEveryBuyerMatched();
  std::cout << lines.str();
}
