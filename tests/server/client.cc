#include "tests/server/client.h"

#include <chrono>

#include "google/protobuf/text_format.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/generic/generic_stub.h"
#include "gtest/gtest.h"
#include "matcher/base/status_macros.h"
#include "matcher/v1/matcher.grpc.pb.h"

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

}  // namespace

void ParseOrFail(const std::string& text, google::protobuf::Message& message) {
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message)) << text;
}

struct Client::Connection {
  std::shared_ptr<grpc::Channel> channel;
  v1::MatcherService::Stub stub{channel};
};

Client::Client(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // Keeps the window small, so that a stream that is not read soon stalls.
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  connection_.reset(new Connection{
      grpc::CreateCustomChannel("ipv4:" + address, grpc::InsecureChannelCredentials(), arguments)});
}

Client::~Client() = default;

#define MATCHER_DEFINE(Name)                                                          \
  absl::StatusOr<v1::Name##Response> Client::Name(const v1::Name##Request& request) { \
    Context context;                                                                  \
    v1::Name##Response response;                                                      \
    RETURN_IF_ERROR(FromGrpc(connection_->stub.Name(&context, request, &response)));  \
    return response;                                                                  \
  }
MATCHER_UNARY_RPCS(MATCHER_DEFINE)
#undef MATCHER_DEFINE

std::unique_ptr<ArrivalStream> Client::ArriveStream() {
  return std::make_unique<GrpcArrivalStream>(
      [&](Context* context) { return connection_->stub.ArriveStream(context); });
}

std::unique_ptr<Watch> Client::WatchEvents(const std::string& text) {
  using GrpcWatch =
      StreamReader<Watch, v1::WatchEventsResponse, grpc::ClientReader<v1::WatchEventsResponse>>;
  return std::make_unique<GrpcWatch>([&](Context* context) {
    return connection_->stub.WatchEvents(context, Parse<v1::WatchEventsRequest>(text));
  });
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
  // The request is {service: NAME}, and the answer {status: SERVING}.
  return Exchange("/grpc.health.v1.Health/Check", "\x0a\x19matcher.v1.MatcherService")
             .value_or("") == "\x08\x01";
}

}  // namespace matcher
