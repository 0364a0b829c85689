#include "server/storage/format/wire.h"

#include <bit>
#include <climits>
#include <tuple>

#include "google/protobuf/io/coded_stream.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

constexpr int kTypeBits = 3;

absl::Status Garbled() { return absl::DataLossError("a message is garbled"); }

// `bits` are the field's value, or its length.
void AppendStart(int field, WireField::Type type, uint64_t bits, std::string& out) {
  uint8_t start[16];
  uint8_t* end = CodedOutputStream::WriteTagToArray(field << kTypeBits | type, start);
  end = type == WireField::kFixed64 ? CodedOutputStream::WriteLittleEndian64ToArray(bits, end)
        : type == WireField::kFixed32
            ? CodedOutputStream::WriteLittleEndian32ToArray(static_cast<uint32_t>(bits), end)
            : CodedOutputStream::WriteVarint64ToArray(bits, end);
  out.append(reinterpret_cast<const char*>(start), end - start);
}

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

void AppendNumber(int field, uint64_t number, std::string& out) {
  AppendStart(field, WireField::kNumber, number, out);
}

void AppendDouble(int field, double number, std::string& out) {
  AppendStart(field, WireField::kFixed64, std::bit_cast<uint64_t>(number), out);
}

void AppendFloat(int field, float number, std::string& out) {
  AppendStart(field, WireField::kFixed32, std::bit_cast<uint32_t>(number), out);
}

void AppendBytes(int field, std::string_view bytes, std::string& out) {
  AppendStart(field, WireField::kBytes, bytes.size(), out);
  out += bytes;
}

void AppendMessage(int field, const google::protobuf::MessageLite& message, std::string& out) {
  const size_t size = message.ByteSizeLong();
  AppendStart(field, WireField::kBytes, size, out);
  out.resize(out.size() + size);
  std::ignore = message.SerializeWithCachedSizesToArray(
      reinterpret_cast<uint8_t*>(out.data() + out.size() - size));
}

void WrapFrom(size_t start, int field, std::string& out) {
  std::string head;
  AppendStart(field, WireField::kBytes, out.size() - start, head);
  out.insert(start, head);
}

absl::Status ForEachField(std::string_view message,
                          absl::FunctionRef<absl::Status(const WireField&)> use) {
  if (message.size() > INT_MAX) return Garbled();
  CodedInputStream input(reinterpret_cast<const uint8_t*>(message.data()),
                         static_cast<int>(message.size()));
  for (size_t start = 0; start < message.size(); start = input.CurrentPosition()) {
    const uint32_t tag = input.ReadTag();
    WireField field{static_cast<int>(tag >> kTypeBits),
                    static_cast<WireField::Type>(tag & ((1 << kTypeBits) - 1))};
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
