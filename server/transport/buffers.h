// Messages as the bytes that gRPC carries.
#pragma once

#include <cstddef>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "grpcpp/support/byte_buffer.h"

namespace matcher::server {

// Takes over the bytes. gRPC would copy them, and abort if it had no memory for that.
grpc::ByteBuffer ToBuffer(std::string bytes);

std::string FromBuffer(const grpc::ByteBuffer& buffer);

// Decompresses gzip or zlib data. `admit` is called with the bytes produced so far, and stops the
// work by returning an error.
absl::StatusOr<std::string> Inflated(grpc::ByteBuffer& message,
                                     absl::FunctionRef<absl::Status(size_t)> admit);
// The same in place, but it leaves alone a message that is not compressed. gRPC would do so with no
// size limit.
absl::Status Inflate(grpc::ByteBuffer& message, absl::FunctionRef<absl::Status(size_t)> admit);

}  // namespace matcher::server
