// Reads and writes protobuf's wire format field by field. This avoids two costs of the generated
// classes: they copy every string that a message only wraps, and they hold thousands of repeated
// messages in memory at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"

namespace matcher::server {

// Each adds one field to the serialized message in `out`. Messages merge when they are joined.
void AppendNumber(int field, uint64_t number, std::string& out);
void AppendDouble(int field, double number, std::string& out);
void AppendFloat(int field, float number, std::string& out);
void AppendBytes(int field, std::string_view bytes, std::string& out);
void AppendMessage(int field, const google::protobuf::MessageLite& message, std::string& out);
// Wraps the bytes of `out` from `start` onwards as one length-delimited field.
void WrapFrom(size_t start, int field, std::string& out);

struct WireField {
  enum Type : uint8_t { kNumber = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };

  bool Is(int field, Type wanted) const { return number == field && type == wanted; }

  int number = 0;
  Type type = kNumber;
  uint64_t bits = 0;       // The value, unless the type is kBytes.
  std::string_view bytes;  // The value, if the type is kBytes.
  std::string_view whole;  // The whole encoded field, including its tag.
};

// These two give DATA_LOSS if the message is garbled.
absl::Status ForEachField(std::string_view message,
                          absl::FunctionRef<absl::Status(const WireField&)> use);
absl::Status ParseStored(std::string_view bytes, google::protobuf::MessageLite& message);

}  // namespace matcher::server
