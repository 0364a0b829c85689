#include "exports/table/json_members.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "matcher/base/errors.h"
#include "matcher/text/spelling.h"
#include "matcher/text/utf8.h"

namespace matcher::internal {
namespace {

constexpr size_t kItemsWithPaths = 3;
// Deeper values and longer paths are passed over, which bounds what one line can cost.
constexpr size_t kMaxDepth = 8;
constexpr size_t kMaxPathBytes = 1000;
// A placeholder that carries an invalid UTF-8 byte through the parser. Unicode reserves this code
// point for internal use.
constexpr absl::string_view kBadByte = "\uFDD2";

class Collector final : public nlohmann::json::json_sax_t {
 public:
  explicit Collector(std::vector<JsonMember>& members) : members_(members) {}

  bool null() override { return Add("", CellKind::kJsonString); }
  bool boolean(bool value) override { return Add(value ? "true" : "false", CellKind::kJsonString); }
  bool number_integer(int64_t value) override {
    return Add(absl::AlphaNum(value).Piece(), CellKind::kJsonNumber);
  }
  bool number_unsigned(uint64_t value) override {
    return Add(absl::AlphaNum(value).Piece(), CellKind::kJsonNumber);
  }
  bool number_float(double, const std::string& digits) override {
    return Add(digits, CellKind::kJsonNumber);
  }
  bool string(std::string& value) override { return Add(value, CellKind::kJsonString); }
  bool binary(binary_t&) override { return false; }
  bool key(std::string& name) override {
    if (too_deep_ == 0) open_.back().key = name;
    return true;
  }
  bool start_object(size_t) override { return Open(/*array=*/false); }
  bool start_array(size_t) override { return Open(/*array=*/true); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }
  bool parse_error(size_t position, const std::string&, const nlohmann::json::exception&) override {
    error_position = position;
    for (const Container& container : open_) {
      if (!container.array)
        absl::StrAppend(&error_key, error_key.empty() ? "" : ".", container.key);
    }
    return false;
  }

  size_t error_position = 0;  // From 1.
  std::string error_key;

 private:
  struct Container {
    bool array = false;
    std::optional<std::string> path;  // Unset if it is passed over.
    std::string key;                  // Of an object's next value.
    std::vector<std::string> items;
    CellKind kind = CellKind::kJsonArray;
    bool has_number = false;
    // An object's GeoJSON.
    bool is_point = false;
    std::string point;
  };

  std::optional<std::string> NextPath() const {
    const Container& parent = open_.back();
    if (open_.size() == 1) return parent.key;
    if (!parent.path || parent.path->size() > kMaxPathBytes) return std::nullopt;
    if (!parent.array) return absl::StrCat(*parent.path, ".", parent.key);
    if (parent.items.size() >= kItemsWithPaths) return std::nullopt;
    return absl::StrCat(*parent.path, ".", parent.items.size());
  }

  bool Add(absl::string_view text, CellKind kind, bool has_gap = false) {
    if (too_deep_ > 0) return true;
    if (std::optional<std::string> path = NextPath())
      members_.push_back({*std::move(path), std::string(text), kind, open_.size() > 1, has_gap});
    Container& parent = open_.back();
    if (parent.array) {
      parent.items.emplace_back(text);
      parent.has_number |= kind == CellKind::kJsonNumber;
      if (kind == CellKind::kJsonArray || kind == CellKind::kJsonNested)
        parent.kind = CellKind::kJsonNested;
    } else if (parent.key == "type") {
      parent.is_point = text == "Point" || text == "Feature";
    } else if (parent.key == "coordinates" && kind == CellKind::kJsonArray) {
      parent.point = absl::StrCat("POINT (", absl::StrReplaceAll(text, {{"|", " "}}), ")");
    } else if (parent.key == "geometry" && kind == CellKind::kJsonString) {
      parent.point = std::string(text);
    }
    return true;
  }

  bool Open(bool array) {
    if (open_.size() == kMaxDepth) {
      ++too_deep_;
    } else {
      open_.push_back({.array = array, .path = open_.empty() ? "" : NextPath()});
    }
    return true;
  }

  bool Close() {
    if (too_deep_ > 0) return --too_deep_ > 0 || Add("", CellKind::kJsonNested);
    const Container closed = std::move(open_.back());
    open_.pop_back();
    if (open_.empty()) return true;
    if (closed.array) {
      return Add(JoinList(closed.items), closed.kind,
                 closed.has_number && std::ranges::count(closed.items, "") > 0);
    }
    if (closed.is_point && !closed.point.empty()) return Add(closed.point, CellKind::kJsonString);
    return Add("", CellKind::kJsonNested);
  }

  std::vector<JsonMember>& members_;
  std::vector<Container> open_;
  size_t too_deep_ = 0;
};

absl::Status SyntaxError(absl::string_view line, const Collector& collector) {
  const size_t fault = std::max<size_t>(collector.error_position, 1);
  if (fault > line.size()) {
    return absl::OutOfRangeError(
        absl::StrCat("the line is not a JSON object, as it ends too soon: ", Quote(line)));
  }
  for (absl::string_view word : {"NaN", "Infinity"}) {
    if (!absl::StartsWith(line.substr(fault - 1), word)) continue;
    return Invalid(Quote(collector.error_key), " has ", word,
                   ", which is not a finite number and not JSON; write null for a missing value");
  }
  size_t start = fault - std::min<size_t>(fault, 30);
  while (start > 0 && (line[start] & 0xC0) == 0x80) --start;
  return Invalid("the line is not a JSON object, from the end of ",
                 Quote(line.substr(start, fault - start)));
}

}  // namespace

absl::Status ParseJsonMembers(absl::string_view line, std::vector<JsonMember>& members) {
  std::string text(Trim(line));
  const bool garbled = RepairUtf8(text, kBadByte);
  members.clear();
  Collector collector(members);
  // The parser would take a NUL for the end of the line.
  const bool object = text.starts_with('{') && !absl::StrContains(text, '\0');
  if (!object || !nlohmann::json::sax_parse(text, &collector)) {
    absl::Status fault = object ? SyntaxError(text, collector)
                                : Invalid("the line is not a JSON object: ", Quote(text));
    if (!garbled) return fault;
    return {fault.code(), absl::StrCat(absl::StrReplaceAll(fault.message(), {{kBadByte, "?"}}),
                                       ". It ", kNotUtf8)};
  }
  if (!garbled) return absl::OkStatus();
  for (JsonMember& member : members) {
    absl::StrReplaceAll({{kBadByte, "\xFF"}}, &member.path);
    absl::StrReplaceAll({{kBadByte, "\xFF"}}, &member.text);
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
