#include <deque>
#include <memory>
#include <span>
#include <string>
#include <thread>

#include "absl/strings/str_cat.h"
#include "bench/dispatch_stores.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"
#include "matcher/base/random.h"
#include "matcher/v1/matcher.grpc.pb.h"

namespace matcher::bench {
namespace {

constexpr const char* kMarket = "city";
constexpr double kFare = 100;  // More than any distance in the city, so that every rider matches.

void Check(const grpc::Status& status) { Require(status.ok(), status.error_message()); }

void Describe(const Arrival& arrival, v1::Agent& agent) {
  agent.set_id(arrival.id);
  agent.set_side(arrival.rider ? v1::SIDE_BUYER : v1::SIDE_SELLER);
  agent.set_value(arrival.rider ? kFare : 0);
  agent.mutable_location()->set_latitude(arrival.latitude);
  agent.mutable_location()->set_longitude(arrival.longitude);
}

template <typename Response>
void Record(const Response& response, Arrival& arrival) {
  arrival.driver = response.match().seller_id();
  arrival.token = response.token();
}

class Matcher final : public StreamingStore {
 public:
  explicit Matcher(const std::string& address) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    stub_ = v1::MatcherService::NewStub(
        grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
    v1::CreateMarketRequest request;
    v1::MarketConfig& config = *request.mutable_config();
    config.set_name(kMarket);
    config.mutable_utility()->mutable_surplus()->set_distance_cost(1);
    config.mutable_policy()->mutable_greedy();
    v1::CreateMarketResponse response;
    grpc::ClientContext context;
    Check(stub_->CreateMarket(&context, request, &response));
  }

  void Call(Arrival& arrival) override {
    v1::ArriveRequest request;
    Address(request);
    Describe(arrival, *request.mutable_agent());
    v1::ArriveResponse response;
    grpc::ClientContext context;
    Check(stub_->Arrive(&context, request, &response));
    Record(response, arrival);
  }

  void Stream(std::span<Arrival> arrivals) override {
    grpc::ClientContext context;
    const auto stream = stub_->ArriveStream(&context);
    std::thread writer([&] {
      v1::ArriveStreamRequest request;
      for (const Arrival& arrival : arrivals) {
        Address(request);
        Describe(arrival, *request.mutable_agent());
        stream->Write(request, grpc::WriteOptions().set_buffer_hint());
      }
      stream->WritesDone();
    });
    size_t answers = 0;
    for (v1::ArriveStreamResponse response; answers < arrivals.size() && stream->Read(&response);) {
      Require(response.status().code() == 0, response.status().message());
      Record(response, arrivals[answers++]);
    }
    writer.join();
    Check(stream->Finish());
    Require(answers == arrivals.size(), "a stream lost answers");
  }

 private:
  // A call of WriteMany that is in flight.
  struct Flight {
    google::protobuf::Arena arena;
    v1::WriteManyResponse* response =
        google::protobuf::Arena::CreateMessage<v1::WriteManyResponse>(&arena);
    grpc::ClientContext context;
    grpc::Status status;
    std::unique_ptr<grpc::ClientAsyncResponseReader<v1::WriteManyResponse>> reader;
    bool finished = false;
  };

  // Request ids are as long and as random as a UUID.
  template <typename Request>
  void Address(Request& request) {
    request.set_market(kMarket);
    const uint64_t high = random_.Bits();
    request.set_request_id(absl::StrCat(absl::Hex(high, absl::kZeroPad16),
                                        absl::Hex(random_.Bits(), absl::kZeroPad16)));
  }

  void Send(std::span<const Arrival> batch) override {
    Flight& flight = flights_.emplace_back();
    auto& request = *google::protobuf::Arena::CreateMessage<v1::WriteManyRequest>(&flight.arena);
    Address(request);
    for (const Arrival& arrival : batch)
      Describe(arrival, *request.add_writes()->mutable_arrive()->mutable_agent());
    flight.reader = stub_->AsyncWriteMany(&flight.context, request, &queue_);
    flight.reader->Finish(flight.response, &flight.status, &flight);
  }

  void Receive(std::span<Arrival> batch) override {
    const Flight& flight = flights_.front();
    while (!flight.finished) {
      void* tag = nullptr;
      bool ok = false;
      Require(queue_.Next(&tag, &ok) && ok, "a call of WriteMany was lost");
      static_cast<Flight*>(tag)->finished = true;
    }
    Check(flight.status);
    Require(flight.response->results_size() == std::ssize(batch), "WriteMany lost results");
    auto arrival = batch.begin();
    for (const auto& result : flight.response->results()) {
      Require(result.status().code() == 0, result.status().message());
      Record(result, *arrival++);
    }
    flights_.pop_front();
  }

  std::unique_ptr<v1::MatcherService::Stub> stub_;
  grpc::CompletionQueue queue_;
  std::deque<Flight> flights_;
  Random random_{2};
};

}  // namespace

std::unique_ptr<StreamingStore> ConnectToMatcher(const std::string& address) {
  return std::make_unique<Matcher>(address);
}

}  // namespace matcher::bench
