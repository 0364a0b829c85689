#include "server/connect/json_request.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/time/time.h"
#include "google/protobuf/duration.pb.h"
#include "google/protobuf/field_mask.pb.h"
#include "google/protobuf/timestamp.pb.h"
#include "matcher/base/errors.h"
#include "matcher/base/suggest.h"
#include "matcher/v1/matcher.pb.h"
#include "nlohmann/json.hpp"
#include "server/storage/format/wire.h"

namespace matcher::server {
namespace {

namespace pb = google::protobuf;
using Field = pb::FieldDescriptor;
// A number that is not whole, or is negative, is a double.
using Scalar = std::variant<bool, uint64_t, double, absl::string_view>;

std::optional<double> AsDouble(const Scalar& value) {
  if (const auto* whole = std::get_if<uint64_t>(&value)) return static_cast<double>(*whole);
  if (const auto* number = std::get_if<double>(&value)) return *number;
  const auto* text = std::get_if<absl::string_view>(&value);
  double number = 0;
  return text != nullptr && absl::SimpleAtod(*text, &number) ? std::optional(number) : std::nullopt;
}

// No request has a signed integer.
std::optional<uint64_t> AsWhole(const Scalar& value, uint64_t most) {
  uint64_t whole = 0;
  const auto* text = std::get_if<absl::string_view>(&value);
  if (const auto* given = std::get_if<uint64_t>(&value)) {
    whole = *given;
  } else if (text == nullptr || !absl::SimpleAtoi(*text, &whole)) {
    const double number = AsDouble(value).value_or(-1);
    if (!(number >= 0 && number <= 0x1p53) || number != std::floor(number)) return std::nullopt;
    whole = static_cast<uint64_t>(number);
  }
  return whole <= most ? std::optional(whole) : std::nullopt;
}

// Writes a Duration or a Timestamp, whose fields are alike.
void AppendTime(int field, int64_t seconds, absl::Duration rest, WireWriter& out) {
  pb::Duration message;
  message.set_seconds(seconds);
  message.set_nanos(static_cast<int32_t>(absl::ToInt64Nanoseconds(rest)));
  out.Message(field, message);
}

// These write a field's value, or else return what the field takes.
const char* AppendWellKnown(const Field& field, absl::string_view text, WireWriter& out) {
  if (field.message_type() == pb::Duration::descriptor()) {
    absl::Duration span;
    if (text.empty() || text.find_first_not_of("-.0123456789") != text.size() - 1 ||
        text.back() != 's' || !absl::ParseDuration(text, &span))
      return "a string of seconds, such as 90s or 1.5s";
    const int64_t seconds = absl::IDivDuration(span, absl::Seconds(1), &span);
    AppendTime(field.number(), seconds, span, out);
  } else if (field.message_type() == pb::Timestamp::descriptor()) {
    absl::Time time;
    if (text.empty() || !absl::ascii_isdigit(text.front()) ||
        !absl::ParseTime(absl::RFC3339_full, text, &time, nullptr))
      return "a string of a time with its zone, as in RFC 3339";
    const int64_t seconds = absl::ToUnixSeconds(time);
    AppendTime(field.number(), seconds, time - absl::FromUnixSeconds(seconds), out);
  } else {
    const size_t start = out.Open(field.number());
    for (const absl::string_view path : absl::StrSplit(text, ',', absl::SkipEmpty())) {
      std::string name;
      for (const char letter : path) {
        if (absl::ascii_isupper(letter)) name += '_';
        name += absl::ascii_tolower(letter);
      }
      out.Bytes(pb::FieldMask::kPathsFieldNumber, name);
    }
    out.Close(start);
  }
  return nullptr;
}

bool IsWellKnown(const Field& field) {
  const pb::Descriptor* type = field.message_type();
  return type == pb::Duration::descriptor() || type == pb::Timestamp::descriptor() ||
         type == pb::FieldMask::descriptor();
}

const char* AppendScalar(const Field& field, const Scalar& value, WireWriter& out) {
  const auto* text = std::get_if<absl::string_view>(&value);
  std::optional<uint64_t> whole;
  switch (field.cpp_type()) {
    case Field::CPPTYPE_MESSAGE:
      if (!IsWellKnown(field)) return "an object";
      if (text == nullptr && field.message_type() == pb::FieldMask::descriptor())
        return "a string of names with commas between them";
      return AppendWellKnown(field, text != nullptr ? *text : "", out);
    case Field::CPPTYPE_STRING:
      if (text == nullptr) return "a string";
      if (field.type() == Field::TYPE_STRING) {
        out.Bytes(field.number(), {text->data(), text->size()});
      } else if (std::string bytes; absl::Base64Unescape(*text, &bytes) ||
                                    absl::WebSafeBase64Unescape(*text, &bytes)) {
        out.Bytes(field.number(), bytes);
      } else {
        return "a string in base64";
      }
      return nullptr;
    case Field::CPPTYPE_DOUBLE:
    case Field::CPPTYPE_FLOAT: {
      const std::optional<double> number = AsDouble(value);
      if (!number) return "a number";
      if (field.cpp_type() == Field::CPPTYPE_DOUBLE) {
        out.Double(field.number(), *number);
        return nullptr;
      }
      // The shortest text of the largest float is a little above it.
      if (std::isfinite(*number) && std::abs(*number) >= 0x1.ffffffp127)
        return "a number that fits a float";
      constexpr double kLargest = std::numeric_limits<float>::max();
      out.Float(field.number(),
                static_cast<float>(std::isfinite(*number) ? std::clamp(*number, -kLargest, kLargest)
                                                          : *number));
      return nullptr;
    }
    case Field::CPPTYPE_BOOL:
      if (!std::holds_alternative<bool>(value)) return "true or false";
      whole = std::get<bool>(value);
      break;
    case Field::CPPTYPE_ENUM:
      if (const auto* named =
              text != nullptr ? field.enum_type()->FindValueByName(std::string(*text)) : nullptr)
        whole = named->number();
      if (text == nullptr) whole = AsWhole(value, INT32_MAX);
      if (!whole) return "one of its names";
      break;
    default:
      whole = AsWhole(value, field.cpp_type() == Field::CPPTYPE_UINT64 ? UINT64_MAX : UINT32_MAX);
      if (!whole) return "a whole number that is not negative, and within its range";
  }
  out.Number(field.number(), *whole);
  return nullptr;
}

// Takes nlohmann's events, and writes as it goes. It stops at the first thing that the schema does
// not allow, so the schema bounds its depth.
class RequestWriter {
 public:
  explicit RequestWriter(const pb::Descriptor& type) : type_(type) {}

  absl::StatusOr<std::string> Result() && {
    if (!status_.ok()) return status_;
    return out_.Take();
  }

  // NOLINTBEGIN(readability-identifier-naming): the parser calls these by name.
  bool boolean(bool value) { return Take(value); }
  bool number_unsigned(uint64_t value) { return Take(value); }
  bool number_integer(int64_t value) { return Take(static_cast<double>(value)); }
  bool number_float(double value, const std::string& /*text*/) { return Take(value); }
  bool string(const std::string& text) { return Take(absl::string_view(text)); }
  static bool binary(const nlohmann::json::binary_t& /*bytes*/) { return false; }

  bool null() {
    if (frames_.empty()) return Expects("an object");
    const bool in_config =
        std::ranges::count(frames_, v1::MarketConfig::descriptor(), &Frame::type) > 0;
    return (frames_.back().type != nullptr && !in_config) ||
           Fail(frames_.back().type != nullptr ? " is null" : " has a null",
                "; give it a value, or remove it");
  }

  bool start_object(size_t /*size*/) {
    if (frames_.empty()) return Open(&type_, nullptr);
    const Field& field = Target();
    if (AwaitsItems()) return field.is_map() ? Open(nullptr, &field) : Expects("a list");
    if (field.message_type() == nullptr || IsWellKnown(field)) return TakeNoScalar(field);
    return Open(field.message_type(), nullptr);
  }

  bool key(const std::string& name) {
    Frame& frame = frames_.back();
    if (frame.type == nullptr) {
      frame.entry_start = out_.Open(frame.field->number());
      out_.Bytes(frame.field->message_type()->map_key()->number(), name);
      return true;
    }
    frame.field = frame.type->FindFieldByCamelcaseName(name);
    if (frame.field == nullptr) frame.field = frame.type->FindFieldByName(name);
    if (frame.field == nullptr) {
      std::vector<std::string> names;
      for (int i = 0; i < frame.type->field_count(); ++i)
        names.emplace_back(frame.type->field(i)->json_name());
      return Fail(" has no field ", Quote(name),
                  names.empty() ? "" : Suggest(name.substr(0, kMaxIdBytes), names));
    }
    return true;
  }

  bool end_object() {
    const Frame frame = frames_.back();
    frames_.pop_back();
    if (frames_.empty() || frame.type == nullptr) return true;
    out_.Close(frame.start);
    return EndValue();
  }

  bool start_array(size_t /*size*/) {
    if (frames_.empty()) return Expects("an object");
    const Field& field = Target();
    if (!AwaitsItems()) return TakeNoScalar(field);
    return field.is_map() ? Expects("an object") : Open(nullptr, &field);
  }

  bool end_array() {
    frames_.pop_back();
    return true;
  }

  bool parse_error(size_t position, const std::string& /*token*/, const std::exception& /*error*/) {
    status_ = Invalid("the body is not valid JSON in UTF-8, at byte ", position);
    return false;
  }
  // NOLINTEND(readability-identifier-naming)

 private:
  // An open message, or else the items of a list or a map.
  struct Frame {
    const pb::Descriptor* type = nullptr;
    const Field* field = nullptr;  // The message's latest, or the one that has the items.
    size_t start = 0;
    size_t entry_start = 0;
    uint64_t given = 0;  // A bit for each of the message's fields. None has more than 64.
  };

  bool AwaitsItems() const {
    return frames_.back().type != nullptr && frames_.back().field->is_repeated();
  }
  bool InMap() const { return frames_.back().type == nullptr && frames_.back().field->is_map(); }
  // The field that the next value is for.
  const Field& Target() const {
    const Field& field = *frames_.back().field;
    return InMap() ? *field.message_type()->map_value() : field;
  }

  bool Open(const pb::Descriptor* type, const Field* field) {
    if (!frames_.empty() && !BeginValue()) return false;
    const bool nested = !frames_.empty() && type != nullptr;
    frames_.push_back({type, field, nested ? out_.Open(Target().number()) : 0});
    return true;
  }

  bool Take(const Scalar& value) {
    if (frames_.empty()) return Expects("an object");
    const Field& field = Target();
    if (AwaitsItems()) return Expects(field.is_map() ? "an object" : "a list");
    if (const char* expected = AppendScalar(field, value, out_))
      return Expects(expected, std::get_if<absl::string_view>(&value));
    return BeginValue() && EndValue();
  }

  // Refuses an object or a list, in the words that a scalar of the wrong kind would get.
  bool TakeNoScalar(const Field& field) {
    return Take(field.cpp_type() == Field::CPPTYPE_BOOL ? Scalar(0.0) : Scalar(false));
  }

  // A later value would silently replace an earlier one.
  bool BeginValue() {
    Frame& frame = frames_.back();
    if (frame.type == nullptr) return true;
    const pb::OneofDescriptor* choice = frame.field->containing_oneof();
    const uint64_t bit = uint64_t{1}
                         << (choice != nullptr ? choice->field(0) : frame.field)->index();
    return (std::exchange(frame.given, frame.given | bit) & bit) == 0 ||
           Fail(" is given twice, or beside a field that excludes it");
  }

  bool EndValue() {
    if (InMap()) out_.Close(frames_.back().entry_start);
    return true;
  }

  bool Expects(const char* expected, const absl::string_view* given = nullptr) {
    const pb::EnumDescriptor* names = frames_.empty() ? nullptr : Target().enum_type();
    std::string choices;
    for (int i = 1; names != nullptr && i < names->value_count(); ++i)
      absl::StrAppend(&choices, i == 1 ? ": " : ", ", names->value(i)->name());
    const bool item = !frames_.empty() && frames_.back().type == nullptr;
    return Fail(item ? " has an item that is not " : " must be ", expected, choices,
                given != nullptr ? "; it is " + Quote(*given) : "");
  }

  template <typename... Words>
  bool Fail(const Words&... words) {
    std::string path;
    for (const Frame& frame : frames_) {
      if (frame.type != nullptr && frame.field != nullptr)
        absl::StrAppend(&path, path.empty() ? "" : ".", frame.field->json_name());
    }
    status_ = Invalid(path.empty() ? std::string(type_.name()) : path, words...);
    return false;
  }

  const pb::Descriptor& type_;
  std::vector<Frame> frames_;
  WireWriter out_;
  absl::Status status_;
};

}  // namespace

absl::StatusOr<std::string> BinaryFromJson(std::string_view json, const pb::Descriptor& type) {
  // The parser would take a zero byte for the end of the text.
  if (json.find('\0') != std::string_view::npos)
    return Invalid("the body is not valid JSON: it has a zero byte");
  RequestWriter writer(type);
  nlohmann::json::sax_parse(json, &writer);
  return std::move(writer).Result();
}

}  // namespace matcher::server
