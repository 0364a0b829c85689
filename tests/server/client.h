// A real client, of gRPC or of the Connect protocol. It hides gRPC's headers, which are slow to
// compile.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

class Server;

// With MATCHER_TEST_CODEC set to "proto" or "json", clients call the HTTP port. An ArrivalStream is
// then half-duplex: Read waits for WritesDone.
bool OverHttp();

// Requests and expectations are written in protobuf's text format.
void ParseOrFail(const std::string& text, google::protobuf::Message& message);

template <typename Message>
Message Parse(const std::string& text) {
  Message message;
  ParseOrFail(text, message);
  return message;
}

// Dropping one cancels it.
template <typename Response>
class Reader {
 public:
  virtual ~Reader() = default;
  virtual bool Read(Response& response) = 0;
  // After Read has returned false.
  virtual absl::Status Finish() = 0;
};

using Watch = Reader<v1::WatchEventsResponse>;

class ArrivalStream : public Reader<v1::ArriveStreamResponse> {
 public:
  virtual bool Write(const v1::ArriveStreamRequest& request) = 0;
  virtual void WritesDone() = 0;
};

// clang-format off
#define MATCHER_UNARY_RPCS(X)                                                       \
  X(CreateMarket) X(UpdateMarket) X(GetMarket) X(DeleteMarket) X(ListMarkets)       \
  X(Arrive) X(Withdraw) X(UpdateAgent) X(GetAgent) X(ListAgents) X(FindCandidates)  \
  X(DeclineMatch) X(AcceptMatch) X(MatchAgents) X(AdvanceTime) X(GetStats) X(GetTrial) \
  X(WriteMany)
// clang-format on

// Each has its own connection, and gRPC's default limits.
class Client {
 public:
  explicit Client(const Server& server);
  ~Client();

#define MATCHER_DECLARE(Name)                                                \
  absl::StatusOr<v1::Name##Response> Name(const v1::Name##Request& request); \
  absl::StatusOr<v1::Name##Response> Name(const std::string& text = "") {    \
    return Name(Parse<v1::Name##Request>(text));                             \
  }
  MATCHER_UNARY_RPCS(MATCHER_DECLARE)
#undef MATCHER_DECLARE

  std::unique_ptr<ArrivalStream> ArriveStream();
  std::unique_ptr<Watch> WatchEvents(const std::string& text = "");
  // All that a watch with stop_at_end gives.
  absl::StatusOr<std::vector<v1::Event>> Events(const std::string& text = "");

  // Sends one serialized request to any method, and gives the first answer. gRPC's own services
  // are always called over gRPC.
  absl::StatusOr<std::string> Exchange(const std::string& method, const std::string& request);
  // By the standard health service, or /readyz.
  bool Serving();

 private:
  struct Connection;
  std::unique_ptr<Connection> connection_;
};

}  // namespace matcher
