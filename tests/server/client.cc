#include "tests/server/client.h"

#include <chrono>
#include <cstdlib>
#include <latch>
#include <optional>

#include "google/protobuf/text_format.h"
#include "google/protobuf/util/json_util.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/generic/generic_stub.h"
#include "gtest/gtest.h"
#include "matcher/base/status_macros.h"
#include "matcher/v1/matcher.grpc.pb.h"
#include "server/server.h"
#include "tests/server/connect_call.h"

namespace matcher {
namespace {

absl::Status FromGrpc(const grpc::Status& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

// So that a hang fails the test that has it.
struct Context : grpc::ClientContext {
  Context() { set_deadline(std::chrono::system_clock::now() + std::chrono::seconds(60)); }
};

template <typename Interface, typename Response, typename Stream>
class StreamReader : public Interface {
 public:
  template <typename Open>
  explicit StreamReader(Open open) : stream_(open(&context_)) {}
  ~StreamReader() override { context_.TryCancel(); }

  bool Read(Response& response) override { return stream_->Read(&response); }
  absl::Status Finish() override { return FromGrpc(stream_->Finish()); }

 protected:
  Stream& stream() { return *stream_; }

 private:
  Context context_;
  std::unique_ptr<Stream> stream_;
};

class GrpcArrivalStream final
    : public StreamReader<
          ArrivalStream, v1::ArriveStreamResponse,
          grpc::ClientReaderWriter<v1::ArriveStreamRequest, v1::ArriveStreamResponse>> {
 public:
  using StreamReader::StreamReader;
  bool Write(const v1::ArriveStreamRequest& request) override { return stream().Write(request); }
  void WritesDone() override { stream().WritesDone(); }
};

constexpr char kService[] = "/matcher.v1.MatcherService/";

std::string Codec() {
  const char* codec = std::getenv("MATCHER_TEST_CODEC");
  return codec ? codec : "";
}

std::string Encode(const google::protobuf::Message& message) {
  if (Codec() != "json") return message.SerializeAsString();
  std::string json;
  EXPECT_TRUE(google::protobuf::util::MessageToJsonString(message, &json).ok());
  return json;
}

bool ReadMessage(ConnectCall& call, google::protobuf::Message& message) {
  std::string bytes;
  if (!call.Read(bytes)) return false;
  EXPECT_TRUE(Codec() == "json" ? google::protobuf::util::JsonStringToMessage(bytes, &message).ok()
                                : message.ParseFromString(bytes))
      << bytes;
  return true;
}

class ConnectWatch final : public Watch {
 public:
  ConnectWatch(const std::string& address, const v1::WatchEventsRequest& request)
      : call_(address, kService + std::string("WatchEvents"), Codec(), true,
              Envelope(Encode(request))) {}

  bool Read(v1::WatchEventsResponse& response) override { return ReadMessage(call_, response); }
  absl::Status Finish() override { return call_.Finish(); }

 private:
  ConnectCall call_;
};

class ConnectArrivalStream final : public ArrivalStream {
 public:
  explicit ConnectArrivalStream(std::string address) : address_(std::move(address)) {}

  bool Write(const v1::ArriveStreamRequest& request) override {
    body_ += Envelope(Encode(request));
    return true;
  }
  void WritesDone() override {
    call_.emplace(address_, kService + std::string("ArriveStream"), Codec(), true, body_);
    sent_.count_down();
  }
  bool Read(v1::ArriveStreamResponse& response) override {
    sent_.wait();
    return ReadMessage(*call_, response);
  }
  absl::Status Finish() override { return call_->Finish(); }

 private:
  std::string address_;
  std::string body_;
  std::optional<ConnectCall> call_;
  std::latch sent_{1};
};

absl::Status CallOverHttp(const std::string& address, const std::string& method,
                          const google::protobuf::Message& request,
                          google::protobuf::Message& response) {
  // A request that JSON cannot express, such as one with a time out of range, goes in binary.
  std::string json;
  const bool as_json =
      Codec() == "json" && google::protobuf::util::MessageToJsonString(request, &json).ok();
  ConnectCall call(address, kService + method, as_json ? "json" : "proto", false,
                   as_json ? json : request.SerializeAsString());
  ReadMessage(call, response);
  return call.Finish();
}

}  // namespace

bool OverHttp() { return !Codec().empty(); }

void ParseOrFail(const std::string& text, google::protobuf::Message& message) {
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message)) << text;
}

struct Client::Connection {
  std::string http_address;
  std::shared_ptr<grpc::Channel> channel;
  v1::MatcherService::Stub stub{channel};
};

Client::Client(const Server& server) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // Keeps the window small, so that a stream that is not read soon stalls.
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  connection_.reset(
      new Connection{server.http_address(),
                     grpc::CreateCustomChannel("ipv4:" + server.address(),
                                               grpc::InsecureChannelCredentials(), arguments)});
}

Client::~Client() = default;

#define MATCHER_DEFINE(Name)                                                                       \
  absl::StatusOr<v1::Name##Response> Client::Name(const v1::Name##Request& request) {              \
    Context context;                                                                               \
    v1::Name##Response response;                                                                   \
    RETURN_IF_ERROR(OverHttp() ? CallOverHttp(connection_->http_address, #Name, request, response) \
                               : FromGrpc(connection_->stub.Name(&context, request, &response)));  \
    return response;                                                                               \
  }
MATCHER_UNARY_RPCS(MATCHER_DEFINE)
#undef MATCHER_DEFINE

std::unique_ptr<ArrivalStream> Client::ArriveStream() {
  if (OverHttp()) return std::make_unique<ConnectArrivalStream>(connection_->http_address);
  return std::make_unique<GrpcArrivalStream>(
      [&](Context* context) { return connection_->stub.ArriveStream(context); });
}

std::unique_ptr<Watch> Client::WatchEvents(const std::string& text) {
  const auto request = Parse<v1::WatchEventsRequest>(text);
  if (OverHttp()) return std::make_unique<ConnectWatch>(connection_->http_address, request);
  using GrpcWatch =
      StreamReader<Watch, v1::WatchEventsResponse, grpc::ClientReader<v1::WatchEventsResponse>>;
  return std::make_unique<GrpcWatch>(
      [&](Context* context) { return connection_->stub.WatchEvents(context, request); });
}

absl::StatusOr<std::vector<v1::Event>> Client::Events(const std::string& text) {
  const std::unique_ptr<Watch> watch = WatchEvents(text + " stop_at_end: true");
  std::vector<v1::Event> events;
  for (v1::WatchEventsResponse page; watch->Read(page);)
    events.insert(events.end(), page.events().begin(), page.events().end());
  RETURN_IF_ERROR(watch->Finish());
  return events;
}

absl::StatusOr<std::string> Client::Exchange(const std::string& method,
                                             const std::string& request) {
  if (OverHttp() && method.starts_with(kService)) {
    const bool streams = method.ends_with("Stream") || method.ends_with("WatchEvents");
    ConnectCall call(connection_->http_address, method, "proto", streams,
                     streams ? Envelope(request) : request);
    std::string first;
    const bool answered = call.Read(first);
    for (std::string next; call.Read(next);) {
    }
    RETURN_IF_ERROR(call.Finish());
    return answered ? first : "";
  }
  grpc::CompletionQueue queue;
  Context context;
  const auto call = grpc::GenericStub(connection_->channel).PrepareCall(&context, method, &queue);
  const auto wait = [&] {
    void* tag = nullptr;
    bool ok = false;
    return queue.Next(&tag, &ok) && ok;
  };
  const grpc::Slice sent(request);
  grpc::ByteBuffer response;
  grpc::Status status;
  call->StartCall(this);
  wait();
  call->WriteLast(grpc::ByteBuffer(&sent, 1), {}, this);
  wait();
  call->Read(&response, this);
  const bool answered = wait();
  call->Finish(&status, this);
  wait();
  RETURN_IF_ERROR(FromGrpc(status));
  grpc::Slice received;
  if (!answered || !response.DumpToSingleSlice(&received).ok()) return "";
  return std::string(received.begin(), received.end());
}

bool Client::Serving() {
  if (OverHttp()) return StatusOfGet(connection_->http_address, "/readyz") == 200;
  // The request is {service: NAME}, and the answer {status: SERVING}.
  return Exchange("/grpc.health.v1.Health/Check", "\x0a\x19matcher.v1.MatcherService")
             .value_or("") == "\x08\x01";
}

}  // namespace matcher
