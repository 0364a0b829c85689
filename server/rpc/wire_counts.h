// Counts a request's contents before parsing it, since two bytes can parse into a whole object.
#pragma once

#include <cstddef>
#include <string>

#include "absl/status/status.h"
#include "google/protobuf/descriptor.h"
#include "grpcpp/support/byte_buffer.h"

namespace matcher::server {

// A stream's answer leaves out a request id that is longer.
inline constexpr size_t kMaxEchoedBytes = 4096;

struct WireCounts {
  // INVALID_ARGUMENT if the bytes are no such message, or if a list or a map is too long.
  absl::Status status;
  // The strings, messages and unknown fields that parsing would make.
  size_t objects = 0;
  // So that a stream can answer an item that it never parses.
  std::string request_id;
  // False if even the request's top-level structure is malformed.
  bool well_formed = true;
};

bool IsUtf8(std::string bytes);

WireCounts CountWire(grpc::ByteBuffer& request, const google::protobuf::Descriptor& type);

// The INVALID_ARGUMENT for a request that does not parse. It names any text that is not UTF-8.
absl::Status ExplainBadWire(grpc::ByteBuffer& request, const google::protobuf::Descriptor& type);

}  // namespace matcher::server
