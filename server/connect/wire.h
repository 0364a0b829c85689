// The Connect protocol's forms of messages and errors (https://connectrpc.com/docs/protocol).
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "google/protobuf/message.h"
#include "server/http/http_server.h"

namespace matcher::server {

enum class Codec : uint8_t { kProto, kJson };

// These two convert between a codec's form and the binary form of a message of `type`'s type. A
// field that the type lacks is refused by name.
absl::StatusOr<std::string> Decode(Codec codec, const google::protobuf::Message& type,
                                   std::string body);
absl::StatusOr<std::string> Encode(Codec codec, const google::protobuf::Message& type,
                                   std::string binary);

// The answer to a unary call that has failed.
HttpResponse ErrorResponse(const absl::Status& error);

// In a stream, each message follows a header of a byte of flags and four of length.
inline constexpr size_t kEnvelopeBytes = 5;
std::string EnvelopeHeader(size_t size);
// The envelope that ends a stream of responses.
std::string EndOfStream(const absl::Status& status);

struct Envelope {
  std::string_view message;
  bool compressed = false;
};
// Takes the first envelope off a stream of requests.
absl::StatusOr<Envelope> TakeEnvelope(std::string_view& stream);

}  // namespace matcher::server
