#include "server/transport/buffers.h"

#include <zlib.h>

#include <array>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "google/protobuf/io/coded_stream.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {
namespace {

// gRPC's C++ API does not say whether a message is compressed, so look at its first bytes. No
// request starts like gzip or zlib data: read as a tag, gzip's header is malformed, and zlib's is
// field 15, which no request has.
bool IsCompressed(grpc::ByteBuffer& message) {
  if (message.Length() < 2) return false;
  grpc::ProtoBufferReader reader(&message);
  std::array<uint8_t, 2> head{};
  google::protobuf::io::CodedInputStream(&reader).ReadRaw(head.data(), head.size());
  return (head[0] == 0x1f && head[1] == 0x8b) ||
         (head[0] == 0x78 && (head[0] * 256 + head[1]) % 31 == 0);
}

}  // namespace

absl::StatusOr<std::string> Inflated(grpc::ByteBuffer& message,
                                     absl::FunctionRef<absl::Status(size_t)> admit) {
  constexpr int kGzipOrZlib = MAX_WBITS + 32;
  z_stream stream{};
  if (inflateInit2(&stream, kGzipOrZlib) != Z_OK) throw std::bad_alloc();
  const absl::Cleanup end = [&] { inflateEnd(&stream); };
  std::string bytes;
  grpc::ProtoBufferReader reader(&message);
  for (int result = Z_OK; result != Z_STREAM_END;) {
    const void* data = nullptr;
    for (int size = 0; stream.avail_in == 0 && reader.Next(&data, &size);) {
      stream.next_in = static_cast<Bytef*>(const_cast<void*>(data));
      stream.avail_in = size;
    }
    std::array<char, 16 << 10> piece;
    stream.next_out = reinterpret_cast<Bytef*>(piece.data());
    stream.avail_out = piece.size();
    result = inflate(&stream, Z_NO_FLUSH);
    if (result == Z_MEM_ERROR) throw std::bad_alloc();
    if (result != Z_OK && result != Z_STREAM_END) return Invalid("a compressed request is damaged");
    RETURN_IF_ERROR(admit(stream.total_out));
    bytes.append(piece.data(), piece.size() - stream.avail_out);
  }
  return bytes;
}

grpc::ByteBuffer ToBuffer(std::string bytes) {
  auto* owned = new std::string(std::move(bytes));
  const grpc::Slice slice(
      owned->data(), owned->size(), [](void* done) { delete static_cast<std::string*>(done); },
      owned);
  return grpc::ByteBuffer(&slice, 1);
}

std::string FromBuffer(const grpc::ByteBuffer& buffer) {
  std::vector<grpc::Slice> slices;
  if (!buffer.Dump(&slices).ok()) return "";
  std::string bytes;
  bytes.reserve(buffer.Length());
  for (const grpc::Slice& slice : slices) bytes.append(slice.begin(), slice.end());
  return bytes;
}

absl::Status Inflate(grpc::ByteBuffer& message, absl::FunctionRef<absl::Status(size_t)> admit) {
  if (!IsCompressed(message)) return absl::OkStatus();
  ASSIGN_OR_RETURN(std::string bytes, Inflated(message, admit));
  ToBuffer(std::move(bytes)).Swap(&message);
  return absl::OkStatus();
}

}  // namespace matcher::server
