#include "server/storage/format/wire.h"

#include <climits>
#include <cstring>
#include <tuple>
#include <utility>

#include "matcher/base/status_macros.h"

namespace matcher::server {
namespace {

using google::protobuf::io::CodedInputStream;

absl::Status Garbled() { return absl::DataLossError("a message is garbled"); }

bool ReadValue(CodedInputStream& input, std::string_view message, WireField& field) {
  switch (field.type) {
    case WireField::kNumber:
      return input.ReadVarint64(&field.bits);
    case WireField::kFixed64:
      return input.ReadLittleEndian64(&field.bits);
    case WireField::kFixed32: {
      uint32_t bits = 0;
      const bool read = input.ReadLittleEndian32(&bits);
      field.bits = bits;
      return read;
    }
    case WireField::kBytes: {
      int size = 0;
      if (!input.ReadVarintSizeAsInt(&size)) return false;
      field.bytes = message.substr(input.CurrentPosition(), size);
      return input.Skip(size);
    }
  }
  return false;
}

}  // namespace

void WireWriter::Clear() {
  constexpr size_t kKeptBytes = size_t{16} << 10;
  size_ = 0;
  if (buffer_.size() > kKeptBytes) std::string().swap(buffer_);
}

std::string WireWriter::Take() {
  buffer_.resize(std::exchange(size_, 0));
  return std::exchange(buffer_, {});
}

// The string doubles its own capacity, so only a little more than is needed has to be filled.
void WireWriter::Grow(size_t bytes) { buffer_.resize(size_ + bytes + 256); }

void WireWriter::WidenLength(size_t start) {
  const size_t length = size_ - start;
  const size_t extra = Coded::VarintSize64(length) - 1;
  Room(extra);
  std::memmove(&buffer_[start + extra], &buffer_[start], length);
  Coded::WriteVarint64ToArray(length, reinterpret_cast<uint8_t*>(&buffer_[start - 1]));
  size_ += extra;
}

void WireWriter::Floats(int field, std::span<const float> numbers) {
  Start(field, WireField::kBytes, numbers.size_bytes());
  auto* next = reinterpret_cast<uint8_t*>(Room(numbers.size_bytes()));
  for (const float number : numbers)
    next = Coded::WriteLittleEndian32ToArray(std::bit_cast<uint32_t>(number), next);
  size_ += numbers.size_bytes();
}

void WireWriter::Message(int field, const google::protobuf::MessageLite& message) {
  Nest(field, [&] { Join(message); });
}

void WireWriter::Join(const google::protobuf::MessageLite& fields) {
  const size_t size = fields.ByteSizeLong();
  std::ignore = fields.SerializeWithCachedSizesToArray(reinterpret_cast<uint8_t*>(Room(size)));
  size_ += size;
}

absl::Status ForEachField(std::string_view message,
                          absl::FunctionRef<absl::Status(const WireField&)> use) {
  if (message.size() > INT_MAX) return Garbled();
  CodedInputStream input(reinterpret_cast<const uint8_t*>(message.data()),
                         static_cast<int>(message.size()));
  for (size_t start = 0; start < message.size(); start = input.CurrentPosition()) {
    const uint32_t tag = input.ReadTag();
    WireField field{static_cast<int>(tag >> WireField::kTypeBits),
                    static_cast<WireField::Type>(tag & ((1 << WireField::kTypeBits) - 1))};
    if (field.number == 0 || !ReadValue(input, message, field)) return Garbled();
    field.whole = message.substr(start, input.CurrentPosition() - start);
    RETURN_IF_ERROR(use(field));
  }
  return absl::OkStatus();
}

absl::Status ParseStored(std::string_view bytes, google::protobuf::MessageLite& message) {
  return bytes.size() <= INT_MAX &&
                 message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))
             ? absl::OkStatus()
             : Garbled();
}

}  // namespace matcher::server
