#include "matcher/log/json_table.h"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/text.h"

namespace matcher::internal {
namespace {

struct Member {
  std::string key;
  std::string text;  // Empty for null. An array is joined as a list.
  CellKind kind = CellKind::kJsonString;
  std::vector<std::string> items;
  bool is_array = false;
  bool is_nested = false;  // Has an object in it, or an array in an array.
};

// Collects the members of one object. Numbers keep their digits, so a long id loses none.
class MemberCollector final : public nlohmann::json::json_sax_t {
 public:
  // False if the line is not a JSON object.
  bool Parse(absl::string_view line) {
    members.clear();
    depth_ = 0;
    line = Trim(line);
    // The parser would take a NUL for the end of the line.
    return absl::StartsWith(line, "{") && !absl::StrContains(line, '\0') &&
           nlohmann::json::sax_parse(line.begin(), line.end(), this);
  }

  bool null() override { return true; }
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
    if (depth_ == 1) members.emplace_back().key = name;
    return true;
  }
  bool start_object(size_t) override {
    if (++depth_ > 1) members.back().is_nested = true;
    return true;
  }
  bool end_object() override {
    --depth_;
    return true;
  }
  bool start_array(size_t) override {
    (++depth_ == 2 ? members.back().is_array : members.back().is_nested) = true;
    return true;
  }
  bool end_array() override {
    if (--depth_ == 1) members.back().text = JoinList(members.back().items);
    return true;
  }
  bool parse_error(size_t, const std::string&, const nlohmann::json::exception&) override {
    return false;
  }

  std::vector<Member> members;

 private:
  bool Add(absl::string_view text, CellKind kind) {
    Member& member = members.back();
    if (depth_ > 1) {
      member.items.emplace_back(text);
    } else {
      member.text.assign(text.data(), text.size());
      member.kind = kind;
    }
    return true;
  }

  size_t depth_ = 0;
};

class JsonTable final : public Table {
 public:
  JsonTable(LineReader& lines, std::function<std::optional<Column>(absl::string_view)> find)
      : lines_(lines), find_(std::move(find)) {}

  absl::StatusOr<bool> Next(Row& row) override {
    do {
      ASSIGN_OR_RETURN(const bool found, lines_.Next(line_));
      if (!found) return false;
    } while (Trim(line_.text).empty());
    row.Reset(line_.number);
    const bool parsed = collector_.Parse(line_.text);
    row.unended = !parsed && line_.end.empty();
    if (!parsed) row.fault = absl::StrCat("the line is not a JSON object: ", Quote(line_.text));
    for (size_t i = 0; row.fault.empty() && i < collector_.members.size(); ++i) {
      AddMember(collector_.members[i], row);
    }
    return true;
  }

  char delimiter() const override { return 0; }

 private:
  void AddMember(const Member& member, Row& row) {
    const Column* column = ColumnOf(member.key);
    if (column == nullptr) return;
    const bool is_list = column->field == Field::kAccepts || column->field == Field::kExcludes;
    uint32_t& seen_on = last_line_of_[{column->field, column->feature}];
    if (member.is_nested || (member.is_array && !is_list)) {
      row.fault = absl::StrCat(Quote(member.key), " must be a number or a string");
    } else if (std::exchange(seen_on, row.line) == row.line) {
      row.fault = absl::StrCat(Quote(member.key), " means the same as an earlier key");
    } else {
      row.Add(*column, member.text, member.kind);
    }
  }

  const Column* ColumnOf(const std::string& key) {
    constexpr size_t kMaxIgnored = 1000;
    if (const auto known = by_key_.find(key); known != by_key_.end()) return known->second;
    if (std::optional<Column> column = find_(key)) {
      return by_key_[key] = &columns_.emplace_back(*std::move(column));
    }
    if (ignored_.size() < kMaxIgnored && key.size() < kMaxIgnored) {
      ignored_.push_back(key);
      by_key_[key] = nullptr;
    }
    return nullptr;
  }

  LineReader& lines_;
  std::function<std::optional<Column>(absl::string_view)> find_;
  absl::flat_hash_map<std::string, const Column*> by_key_;
  absl::flat_hash_map<std::pair<Field, uint32_t>, uint32_t> last_line_of_;
  MemberCollector collector_;
  Line line_;
};

}  // namespace

absl::StatusOr<bool> IsJsonLines(const LineReader& lines) {
  absl::string_view first = Trim(lines.head().front().text);
  const bool array = absl::ConsumePrefix(&first, "[");
  first = Trim(first);
  if (array ? first.empty() || first[0] == '{' : first == "{") {
    return Invalid(lines.name(), " is one JSON document; write JSON Lines, with an object on each ",
                   "line, as `jq -c '.[]'` does");
  }
  const size_t objects =
      std::count_if(lines.head().begin(), lines.head().end(),
                    [](const Line& line) { return absl::StartsWith(line.text, "{\""); });
  return absl::StartsWith(first, "{") || 2 * objects > lines.head().size();
}

JsonKeys SurveyJsonKeys(const LineReader& lines) {
  std::map<std::string, int> votes;
  MemberCollector collector;
  for (const Line& line : lines.head()) {
    if (!collector.Parse(line.text)) continue;
    for (const Member& member : collector.members) {
      votes[member.key] += IsMissing(member.text) ? 0 : IsNumber(member.text) ? 1 : -1;
    }
  }
  JsonKeys keys;
  for (const auto& [key, vote] : votes) (vote > 0 ? keys.numeric : keys.other).push_back(key);
  return keys;
}

std::unique_ptr<Table> MakeJsonTable(
    LineReader& lines, std::function<std::optional<Column>(absl::string_view key)> find) {
  return std::make_unique<JsonTable>(lines, std::move(find));
}

}  // namespace matcher::internal
