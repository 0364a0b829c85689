#include "exports/table/json_table.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "exports/table/json_members.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/number.h"
#include "matcher/text/spelling.h"
#include "matcher/text/utf8.h"

namespace matcher::internal {
namespace {

class JsonTable final : public Table {
 public:
  JsonTable(LineReader& lines, std::function<bool(const Heading&)> wanted)
      : lines_(lines), wanted_(std::move(wanted)) {
    json_ = true;
  }

  absl::StatusOr<bool> Next(TableRow& row) override {
    do {
      ASSIGN_OR_RETURN(const bool found, lines_.Next(line_));
      if (!found) return false;
    } while (Trim(line_.text).empty());
    const absl::Status parsed = ParseJsonMembers(line_.text, members_);
    row.line = line_.number;
    row.json = true;
    row.unended = absl::IsOutOfRange(parsed) && line_.end.empty();
    row.fault = std::string(parsed.message());
    row.flaws.clear();
    row.kinds.assign(headings_.size(), CellKind::kAbsent);
    row.cells.resize(headings_.size());
    for (std::string& cell : row.cells) cell.clear();
    if (!parsed.ok()) return true;
    for (JsonMember& member : members_) {
      const std::optional<size_t> place = PlaceOf(member);
      if (!place) continue;
      row.kinds.resize(headings_.size(), CellKind::kAbsent);
      row.cells.resize(headings_.size());
      row.kinds[*place] =
          row.kinds[*place] == CellKind::kAbsent ? member.kind : CellKind::kJsonRepeated;
      row.cells[*place].swap(member.text);
      lines_.wrapping().parquet() ? row.TakeMark(*place) : row.CheckUtf8(*place);
      if (member.has_gap) row.flaws.push_back({*place, "one of its numbers is missing"});
    }
    return true;
  }

 private:
  std::optional<size_t> PlaceOf(const JsonMember& member) {
    constexpr size_t kMaxUnwanted = 1000;
    constexpr size_t kMaxHeadings = 10'000;
    auto& places = places_[member.nested];
    if (const auto known = places.find(member.path); known != places.end()) return known->second;
    Heading heading{member.path, member.nested};
    heading.garbled = RepairUtf8(heading.name);
    if (headings_.size() == kMaxHeadings) return std::nullopt;
    if (!wanted_(heading) && (member.path.size() >= kMaxUnwanted || ++unwanted_ > kMaxUnwanted))
      return std::nullopt;
    headings_.push_back(std::move(heading));
    return places[member.path] = headings_.size() - 1;
  }

  LineReader& lines_;
  std::function<bool(const Heading&)> wanted_;
  absl::flat_hash_map<std::string, size_t> places_[2];  // Of keys, and of nested paths.
  size_t unwanted_ = 0;
  std::vector<JsonMember> members_;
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
  std::vector<JsonMember> members;
  for (const Line& line : lines.head()) {
    if (!ParseJsonMembers(line.text, members).ok()) continue;
    for (JsonMember& member : members) {
      const bool numeric = !member.nested && IsNumber(member.text);
      RepairUtf8(member.path);
      votes[member.path] += IsMissing(member.text) ? 0 : numeric ? 1 : -1;
    }
  }
  JsonKeys keys;
  for (const auto& [key, vote] : votes) (vote > 0 ? keys.numeric : keys.other).push_back(key);
  return keys;
}

std::unique_ptr<Table> MakeJsonTable(LineReader& lines,
                                     std::function<bool(const Heading&)> wanted) {
  return std::make_unique<JsonTable>(lines, std::move(wanted));
}

}  // namespace matcher::internal
