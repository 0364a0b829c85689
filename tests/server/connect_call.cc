#include "tests/server/connect_call.h"

#include <algorithm>
#include <boost/asio/ip/tcp.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http.hpp>
#include <limits>
#include <optional>
#include <utility>

#include "absl/strings/numbers.h"
#include "google/protobuf/struct.pb.h"
#include "google/protobuf/util/json_util.h"
#include "gtest/gtest.h"

namespace matcher {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;

// The specification's names and HTTP statuses, in the order of gRPC's numbers from 1.
constexpr std::pair<const char*, int> kCodes[] = {{"canceled", 499},
                                                  {"unknown", 500},
                                                  {"invalid_argument", 400},
                                                  {"deadline_exceeded", 504},
                                                  {"not_found", 404},
                                                  {"already_exists", 409},
                                                  {"permission_denied", 403},
                                                  {"resource_exhausted", 429},
                                                  {"failed_precondition", 400},
                                                  {"aborted", 409},
                                                  {"out_of_range", 400},
                                                  {"unimplemented", 501},
                                                  {"internal", 500},
                                                  {"unavailable", 503},
                                                  {"data_loss", 500},
                                                  {"unauthenticated", 401}};

google::protobuf::Struct ParseObject(const std::string& json) {
  google::protobuf::Struct object;
  EXPECT_TRUE(google::protobuf::util::JsonStringToMessage(json, &object).ok()) << json;
  return object;
}

absl::Status FromError(google::protobuf::Struct error, std::optional<int> http_status) {
  auto& fields = *error.mutable_fields();
  for (int number = 1; const auto& [name, status] : kCodes) {
    if (fields["code"].string_value() == name) {
      EXPECT_EQ(http_status.value_or(status), status) << name;
      return {static_cast<absl::StatusCode>(number), fields["message"].string_value()};
    }
    ++number;
  }
  ADD_FAILURE() << "not an error of the protocol: " << error.ShortDebugString();
  return absl::UnknownError("");
}

// A request, and its response as far as that has been read.
struct HttpCall {
  HttpCall(const std::string& address, http::request<http::string_body> request) {
    static asio::io_context context;
    uint32_t port = 0;
    EXPECT_TRUE(absl::SimpleAtoi(address.substr(address.rfind(':') + 1), &port)) << address;
    socket.emplace(context, asio::ip::tcp::v4());
    // Keeps the window small, so that a stream that is not read soon stalls.
    socket->set_option(asio::socket_base::receive_buffer_size(1 << 18));
    socket->connect({asio::ip::address_v4::loopback(), static_cast<uint16_t>(port)}, error);
    request.set(http::field::host, address);
    request.prepare_payload();
    response.body_limit(std::numeric_limits<uint64_t>::max());
    buffer.reserve(1 << 16);
    // A refusal may come before the body is all sent, so the response is read in any case.
    if (!error) http::write(*socket, request, error);
  }

  // False if the body ends before it has so many bytes.
  bool Await(size_t bytes) {
    while (!response.is_header_done() || (body().size() < bytes && !response.is_done())) {
      http::read_some(*socket, buffer, response, error);
      if (error) return false;
    }
    return body().size() >= bytes;
  }

  std::string& body() { return response.get().body(); }
  int status() { return static_cast<int>(response.get().result_int()); }

  std::optional<asio::ip::tcp::socket> socket;
  boost::beast::flat_buffer buffer;
  http::response_parser<http::string_body> response;
  boost::system::error_code error;
};

}  // namespace

class ConnectCall::State {
 public:
  State(const std::string& address, const http::request<http::string_body>& request, bool streams)
      : call_(address, request),
        content_type_(request[http::field::content_type]),
        streams_(streams) {}

  bool Read(std::string& message) {
    if (end_) return false;
    if (!call_.Await(0)) return Broke();
    EXPECT_EQ(std::string(call_.response.get()[http::field::content_type]),
              streams_ || call_.status() == 200 ? content_type_ : "application/json");
    return streams_ ? ReadEnvelope(message) : ReadWhole(message);
  }

  absl::Status end() const { return end_.value_or(absl::InternalError("it has not ended")); }

 private:
  bool ReadWhole(std::string& message) {
    call_.Await(std::numeric_limits<size_t>::max());
    if (!call_.response.is_done()) return Broke();
    message = call_.body();
    end_ =
        call_.status() == 200 ? absl::OkStatus() : FromError(ParseObject(message), call_.status());
    return end_->ok();
  }

  bool ReadEnvelope(std::string& message) {
    EXPECT_EQ(call_.status(), 200);
    if (!call_.Await(5)) return Broke();
    size_t size = 0;
    for (int i = 1; i < 5; ++i) size = size << 8 | static_cast<unsigned char>(call_.body()[i]);
    if (!call_.Await(5 + size)) return Broke();
    const char flags = call_.body()[0];
    message = call_.body().substr(5, size);
    call_.body().erase(0, 5 + size);
    if (flags == 0) return true;
    EXPECT_EQ(flags, 2);
    const google::protobuf::Struct last = ParseObject(message);
    const auto error = last.fields().find("error");
    end_ = error == last.fields().end() ? absl::OkStatus()
                                        : FromError(error->second.struct_value(), std::nullopt);
    return false;
  }

  bool Broke() {
    end_ = absl::UnavailableError("the connection broke: " + call_.error.message());
    return false;
  }

  HttpCall call_;
  std::string content_type_;
  bool streams_;
  std::optional<absl::Status> end_;
};

ConnectCall::ConnectCall(const std::string& address, const std::string& path,
                         const std::string& codec, bool streams, const std::string& body) {
  http::request<http::string_body> request(http::verb::post, path, 11, body);
  request.set(http::field::content_type,
              (streams ? "application/connect+" : "application/") + codec);
  request.set("Connect-Protocol-Version", "1");
  request.set("Connect-Timeout-Ms", "60000");  // So that a hang fails the test that has it.
  state_ = std::make_unique<State>(address, request, streams);
}

ConnectCall::~ConnectCall() = default;

bool ConnectCall::Read(std::string& message) { return state_->Read(message); }

absl::Status ConnectCall::Finish() const { return state_->end(); }

std::string Envelope(const std::string& message) {
  std::string head(5, '\0');
  for (int i = 1; i < 5; ++i) head[i] = static_cast<char>(message.size() >> 8 * (4 - i));
  return head + message;
}

int StatusOfGet(const std::string& address, const std::string& path) {
  HttpCall call(address, {http::verb::get, path, 11});
  return call.Await(0) ? call.status() : 0;
}

}  // namespace matcher
