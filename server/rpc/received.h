// A request as it came, whether or not it parses. gRPC would refuse one that does not before the
// service sees it, as INTERNAL and without a word.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "google/protobuf/message.h"
#include "grpcpp/impl/codegen/proto_utils.h"
#include "grpcpp/support/byte_buffer.h"

namespace matcher::server {

template <typename Request>
struct Received {
  Request request;
  absl::Status status;
  size_t bytes = 0;
};

// INVALID_ARGUMENT, which names any text field that is not UTF-8.
absl::Status Parse(grpc::ByteBuffer& buffer, google::protobuf::Message& request);

}  // namespace matcher::server

template <typename Request>
class grpc::SerializationTraits<matcher::server::Received<Request>, void> {
 public:
  static Status Deserialize(ByteBuffer* buffer, matcher::server::Received<Request>* received) {
    received->bytes = buffer->Length();
    received->status = matcher::server::Parse(*buffer, received->request);
    buffer->Clear();
    return Status::OK;
  }
};
