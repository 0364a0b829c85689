#include "matcher/log/table/json_members.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/log/cell/spelling.h"

namespace matcher::internal {
namespace {

constexpr size_t kItemsWithPaths = 3;
// Deeper values and longer paths are passed over, which bounds what one line can cost.
constexpr size_t kMaxDepth = 8;
constexpr size_t kMaxPathBytes = 1000;
// Starts the string that stands in for NaN or Infinity. It is no character of Unicode.
constexpr absl::string_view kNotFiniteMark = "\uFDD0";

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
  bool string(std::string& value) override {
    absl::string_view text = value;
    const bool marked = absl::ConsumePrefix(&text, kNotFiniteMark);
    return Add(text, marked ? CellKind::kJsonNotFinite : CellKind::kJsonString);
  }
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
    return false;
  }

  size_t error_position = 0;

 private:
  struct Container {
    bool array = false;
    std::optional<std::string> path;  // Unset if it is passed over.
    std::string key;                  // Of an object's next value.
    std::vector<std::string> items;
    CellKind kind = CellKind::kJsonArray;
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

  bool Add(absl::string_view text, CellKind kind) {
    if (too_deep_ > 0) return true;
    if (std::optional<std::string> path = NextPath())
      members_.push_back({*std::move(path), std::string(text), kind, open_.size() > 1});
    Container& parent = open_.back();
    if (parent.array) {
      parent.items.emplace_back(text);
      if (kind == CellKind::kJsonNotFinite) parent.kind = kind;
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
    if (closed.array) return Add(JoinList(closed.items), closed.kind);
    if (closed.is_point && !closed.point.empty()) return Add(closed.point, CellKind::kJsonString);
    return Add("", CellKind::kJsonNested);
  }

  std::vector<JsonMember>& members_;
  std::vector<Container> open_;
  size_t too_deep_ = 0;
};

// Turns NaN and Infinity, outside strings, into marked strings.
std::string MarkNotFinite(absl::string_view line) {
  std::string marked;
  for (bool in_string = false; !line.empty();) {
    size_t size = in_string && line[0] == '\\' ? 2 : 1;
    in_string ^= line[0] == '"';
    bool found = false;
    for (absl::string_view word : {"NaN", "Infinity", "-Infinity"}) {
      if (in_string || !absl::StartsWith(line, word)) continue;
      absl::StrAppend(&marked, "\"", kNotFiniteMark, word, "\"");
      size = word.size();
      found = true;
    }
    if (!found) absl::StrAppend(&marked, line.substr(0, size));
    line.remove_prefix(std::min(size, line.size()));
  }
  return marked;
}

// Returns where the fault is, from 1, or 0 if there is none.
size_t Collect(absl::string_view line, std::vector<JsonMember>& members) {
  members.clear();
  Collector collector(members);
  const bool parsed = nlohmann::json::sax_parse(line.begin(), line.end(), &collector);
  return parsed ? 0 : std::max<size_t>(collector.error_position, 1);
}

}  // namespace

absl::Status ParseJsonMembers(absl::string_view line, std::vector<JsonMember>& members) {
  line = Trim(line);
  // The parser would take a NUL for the end of the line.
  if (!absl::StartsWith(line, "{") || absl::StrContains(line, '\0'))
    return Invalid("the line is not a JSON object: ", Quote(line));
  std::string marked;
  size_t fault = Collect(line, members);
  if (fault != 0 && (marked = MarkNotFinite(line)) != line) fault = Collect(marked, members);
  if (fault == 0) return absl::OkStatus();
  if (fault > marked.size())
    return Invalid("the line is not a JSON object, as it ends too soon: ", Quote(line));
  size_t start = fault - std::min<size_t>(fault, 30);
  while (start > 0 && (marked[start] & 0xC0) == 0x80) --start;
  return Invalid("the line is not a JSON object, from the end of ",
                 Quote(marked.substr(start, fault - start)));
}

}  // namespace matcher::internal
