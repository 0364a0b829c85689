// Reads and writes protobuf's wire format field by field. This avoids two costs of the generated
// classes: they copy every string that a message only wraps, and they hold thousands of repeated
// messages in memory at once.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "google/protobuf/io/coded_stream.h"
#include "google/protobuf/message_lite.h"

namespace matcher::server {

struct WireField {
  enum Type : uint8_t { kNumber = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };
  static constexpr int kTypeBits = 3;

  bool Is(int field, Type wanted) const { return number == field && type == wanted; }

  int number = 0;
  Type type = kNumber;
  uint64_t bits = 0;       // The value, unless the type is kBytes.
  std::string_view bytes;  // The value, if the type is kBytes.
  std::string_view whole;  // The whole encoded field, including its tag.
};

// Builds a serialized message. Messages merge when they are joined.
class WireWriter {
 public:
  // Valid until the next change.
  std::string_view bytes() const { return {buffer_.data(), size_}; }
  size_t size() const { return size_; }
  // Keeps the memory for the next message, unless it is large.
  void Clear();
  std::string Take();

  // Each adds one field.
  [[gnu::always_inline]] void Number(int field, uint64_t number) {
    Start(field, WireField::kNumber, number);
  }
  [[gnu::always_inline]] void Double(int field, double number) {
    Start(field, WireField::kFixed64, std::bit_cast<uint64_t>(number));
  }
  void Float(int field, float number) {
    Start(field, WireField::kFixed32, std::bit_cast<uint32_t>(number));
  }
  [[gnu::always_inline]] void Bytes(int field, std::string_view bytes) {
    Start(field, WireField::kBytes, bytes.size());
    Join(bytes);
  }
  void Floats(int field, std::span<const float> numbers);  // Packed.
  void Message(int field, const google::protobuf::MessageLite& message);
  // The field's message is whatever `write` adds.
  template <typename Write>
  void Nest(int field, Write write) {
    const size_t start = Open(field);
    write();
    Close(start);
  }
  // The same in two calls. Close takes what Open returned.
  [[gnu::always_inline]] size_t Open(int field) {
    Start(field, WireField::kBytes, 0);
    return size_;
  }
  void Close(size_t start) {
    if (size_ - start >= 0x80) return WidenLength(start);
    buffer_[start - 1] = static_cast<char>(size_ - start);
  }

  // Adds fields that are serialized already.
  void Join(std::string_view fields) {
    std::ranges::copy(fields, Room(fields.size()));
    size_ += fields.size();
  }
  void Join(const google::protobuf::MessageLite& fields);

 private:
  using Coded = google::protobuf::io::CodedOutputStream;
  static constexpr size_t kMostStartBytes = 16;

  char* Room(size_t bytes) {
    if (size_ + bytes > buffer_.size()) Grow(bytes);
    return buffer_.data() + size_;
  }
  void Grow(size_t bytes);
  void WidenLength(size_t start);

  // `bits` are the field's value, or its length.
  [[gnu::always_inline]] void Start(int field, WireField::Type type, uint64_t bits) {
    auto* const start = reinterpret_cast<uint8_t*>(Room(kMostStartBytes));
    uint8_t* end = Coded::WriteTagToArray(field << WireField::kTypeBits | type, start);
    end = type == WireField::kFixed64 ? Coded::WriteLittleEndian64ToArray(bits, end)
          : type == WireField::kFixed32
              ? Coded::WriteLittleEndian32ToArray(static_cast<uint32_t>(bits), end)
              : Coded::WriteVarint64ToArray(bits, end);
    size_ += end - start;
  }

  std::string buffer_;  // The message, and then room.
  size_t size_ = 0;
};

// These two give DATA_LOSS if the message is garbled.
absl::Status ForEachField(std::string_view message,
                          absl::FunctionRef<absl::Status(const WireField&)> use);
absl::Status ParseStored(std::string_view bytes, google::protobuf::MessageLite& message);

}  // namespace matcher::server
