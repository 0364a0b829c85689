#include "server/rpc/wire_counts.h"

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "google/protobuf/io/coded_stream.h"
#include "google/protobuf/wire_format_lite.h"
#include "google/protobuf/wrappers.pb.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "matcher/agent.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::server {
namespace {

namespace pb = google::protobuf;
using Wire = pb::internal::WireFormatLite;

struct ListLimit {
  absl::string_view field;
  size_t most;
  absl::string_view unit;
};

constexpr ListLimit kListLimits[] = {
    {"matcher.v1.Agent.features", kMaxFeatures, "features"},
    {"matcher.v1.Agent.scores", kMaxScores, "scores"},
    {"matcher.v1.Agent.accepts", kMaxClasses, "classes"},
    {"matcher.v1.Agent.excludes", kMaxExcludes, "ids"},
    {"matcher.v1.Agent.tags", kMaxTags, "tags"},
    {"matcher.v1.Agent.required_tags", kMaxTags, "tags"},
    {"matcher.v1.Agent.attributes", kMaxAttributes, "attributes"},
    {"matcher.v1.Agent.ranges", kMaxAttributes, "ranges"},
    {"matcher.v1.WriteManyRequest.writes", 1000, "writes"},
    {"google.protobuf.FieldMask.paths", 256, "paths"},
};
// The limit for every other list. No list in a valid price model is this long.
constexpr ListLimit kAnyList = {"", 100'000, "items"};
// A later version of the API may add a field or two to each score.
constexpr ListLimit kUnknownFields = {"", 3 * kMaxScores, "unknown fields"};

const ListLimit& LimitOf(const pb::FieldDescriptor* field) {
  if (field == nullptr) return kUnknownFields;
  const absl::string_view name = field->full_name();
  const ListLimit* found = std::ranges::find(kListLimits, name, &ListLimit::field);
  return found != std::end(kListLimits) ? *found : kAnyList;
}

// One pass over a request. No request holds a message of its own type, so the schema bounds the
// depth.
class WireWalk {
 public:
  WireWalk(grpc::ByteBuffer& request, bool check_text)
      : check_text_(check_text), reader_(&request), input_(&reader_) {
    input_.PushLimit(static_cast<int>(request.Length()));
  }

  WireCounts Run(const pb::Descriptor& type) && {
    counts_.well_formed = Message(type, nullptr);
    if (!counts_.well_formed)
      counts_.status.Update(Invalid("a request is not a valid ", type.name()));
    for (const List& list : lists_) Check(list);
    return std::move(counts_);
  }

 private:
  struct Place {
    const pb::FieldDescriptor* field;  // Null if it is unknown.
    const Place* outer;
  };
  // Counted over the whole request, or one write of many, since a message that comes twice is
  // merged.
  struct List {
    const pb::FieldDescriptor* field;
    const ListLimit* limit;
    size_t count = 0;
    std::string path;  // Set once it is too long.
  };

  static std::string PathOf(const Place& place) {
    if (place.field == nullptr) return "the request";
    return absl::StrCat(place.outer != nullptr ? PathOf(*place.outer) + "." : "",
                        place.field->name());
  }

  void Count(const Place& place, size_t items) {
    auto list = std::ranges::find(lists_, place.field, &List::field);
    if (list == lists_.end()) list = lists_.insert(list, {place.field, &LimitOf(place.field)});
    list->count += items;
    if (list->count > list->limit->most && list->path.empty()) list->path = PathOf(place);
  }

  void Check(const List& list) {
    if (list.count > list.limit->most)
      counts_.status.Update(CheckAtMost(list.path, list.count, list.limit->most, list.limit->unit));
  }

  void EndWrite() {
    for (List& list : lists_) {
      if (list.field == nullptr ||
          list.field->containing_type() == v1::WriteManyRequest::descriptor())
        continue;
      Check(list);
      list.count = 0;
    }
  }

  // These give false if the bytes are malformed.
  bool Message(const pb::Descriptor& type, const Place* outer) {
    while (input_.BytesUntilLimit() > 0) {
      const uint32_t tag = input_.ReadTag();
      const Wire::WireType wire = Wire::GetTagWireType(tag);
      // proto3 has no groups.
      if (tag == 0 || wire == Wire::WIRETYPE_START_GROUP) return false;
      const Place place{type.FindFieldByNumber(Wire::GetTagFieldNumber(tag)), outer};
      const bool delimited = wire == Wire::WIRETYPE_LENGTH_DELIMITED;
      const bool known = place.field != nullptr && (wire == WireTypeOf(*place.field) ||
                                                    (delimited && place.field->is_packable()));
      if (!known) {
        ++counts_.objects;
        Count({}, 1);
      } else if (place.field->is_repeated() && !delimited) {
        Count(place, 1);
      }
      if (!(known && delimited ? Delimited(place) : Wire::SkipField(&input_, tag))) return false;
    }
    return true;
  }

  bool Delimited(const Place& place) {
    int size = 0;
    if (!input_.ReadVarintSizeAsInt(&size) || size > input_.BytesUntilLimit()) return false;
    const pb::FieldDescriptor& field = *place.field;
    if (field.is_repeated() && !field.is_packable()) Count(place, 1);
    ++counts_.objects;
    const auto outer_limit = input_.PushLimit(size);
    const bool read = field.is_packable()               ? Packed(place, size)
                      : field.message_type() != nullptr ? Message(*field.message_type(), &place)
                                                        : Text(place, size);
    input_.PopLimit(outer_limit);
    if (place.outer == nullptr && field.message_type() == v1::WriteManyRequest::Write::descriptor())
      EndWrite();
    return read;
  }

  bool Packed(const Place& place, int size) {
    if (const Wire::WireType wire = WireTypeOf(*place.field); wire != Wire::WIRETYPE_VARINT) {
      Count(place, size / (wire == Wire::WIRETYPE_FIXED32 ? 4 : 8));
      return input_.Skip(size);
    }
    size_t items = 0;
    for (uint64_t item = 0; input_.BytesUntilLimit() > 0; ++items) {
      if (!input_.ReadVarint64(&item)) return false;
    }
    Count(place, items);
    return true;
  }

  bool Text(const Place& place, int size) {
    if (check_text_ && place.field->type() == pb::FieldDescriptor::TYPE_STRING) {
      std::string text;
      if (input_.ReadString(&text, size) && IsUtf8(std::move(text))) return true;
      counts_.status = Invalid(PathOf(place), " is not valid UTF-8");
      return false;
    }
    if (place.outer == nullptr && std::cmp_less_equal(size, kMaxEchoedBytes) &&
        place.field->name() == "request_id")
      return input_.ReadString(&counts_.request_id, size);
    return input_.Skip(size);
  }

  static Wire::WireType WireTypeOf(const pb::FieldDescriptor& field) {
    return Wire::WireTypeForFieldType(static_cast<Wire::FieldType>(field.type()));
  }

  const bool check_text_;
  grpc::ProtoBufferReader reader_;
  pb::io::CodedInputStream input_;
  std::vector<List> lists_;
  WireCounts counts_;
};

}  // namespace

// Asks protobuf itself, using only calls that all of its versions have.
bool IsUtf8(std::string bytes) {
  pb::BytesValue any;
  any.set_value(std::move(bytes));
  return pb::StringValue().ParseFromString(any.SerializeAsString());
}

WireCounts CountWire(grpc::ByteBuffer& request, const pb::Descriptor& type) {
  return WireWalk(request, /*check_text=*/false).Run(type);
}

absl::Status ExplainBadWire(grpc::ByteBuffer& request, const pb::Descriptor& type) {
  absl::Status status;
  if (request.Valid()) status = WireWalk(request, /*check_text=*/true).Run(type).status;
  status.Update(Invalid("a request is not a valid ", type.name()));
  return status;
}

}  // namespace matcher::server
