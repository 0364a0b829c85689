#include "server/rpc/received.h"

#include <optional>

#include "google/protobuf/descriptor.h"
#include "google/protobuf/unknown_field_set.h"
#include "google/protobuf/wrappers.pb.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "matcher/base/errors.h"

namespace matcher::server {
namespace {

namespace pb = google::protobuf;

// Protobuf's own judgement, through calls that every version of it has.
bool IsUtf8(const std::string& bytes) {
  pb::BytesValue any;
  any.set_value(bytes);
  return pb::StringValue().ParseFromString(any.SerializeAsString());
}

// No request holds a message of its own type, so the schema bounds the depth.
std::optional<std::string> FindBadText(const std::string& bytes, const pb::Descriptor& type) {
  pb::UnknownFieldSet fields;
  if (!fields.ParseFromString(bytes)) return std::nullopt;
  for (int i = 0; i < fields.field_count(); ++i) {
    const pb::FieldDescriptor* field = type.FindFieldByNumber(fields.field(i).number());
    if (field == nullptr || fields.field(i).type() != pb::UnknownField::TYPE_LENGTH_DELIMITED)
      continue;
    const std::string value(fields.field(i).length_delimited());
    if (field->type() == pb::FieldDescriptor::TYPE_STRING && !IsUtf8(value))
      return std::string(field->name());
    if (field->message_type() == nullptr) continue;
    if (const std::optional<std::string> inner = FindBadText(value, *field->message_type()))
      return absl::StrCat(field->name(), ".", *inner);
  }
  return std::nullopt;
}

}  // namespace

absl::Status Parse(grpc::ByteBuffer& buffer, pb::Message& request) {
  if (buffer.Valid()) {
    grpc::ProtoBufferReader reader(&buffer);
    if (reader.status().ok() && request.ParseFromZeroCopyStream(&reader)) return absl::OkStatus();
  }
  const pb::Descriptor& type = *request.GetDescriptor();
  if (grpc::Slice whole; buffer.Valid() && buffer.DumpToSingleSlice(&whole).ok()) {
    if (const auto field = FindBadText(std::string(whole.begin(), whole.end()), type))
      return Invalid(*field, " is not valid UTF-8");
  }
  return Invalid("a request is not a valid ", type.name());
}

}  // namespace matcher::server
