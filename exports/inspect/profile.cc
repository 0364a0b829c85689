#include "exports/inspect/profile.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/match.h"
#include "exports/cell/coordinates.h"
#include "exports/cell/date.h"
#include "exports/cell/vocabulary.h"
#include "matcher/text/duration.h"
#include "matcher/text/number.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr size_t kRowsProfiled = 2000;
constexpr size_t kMaxWords = 24;

std::optional<double> AnyDate(absl::string_view text) {
  for (DateOrder order : {DateOrder::kMonthFirst, DateOrder::kDayFirst}) {
    if (const std::optional<double> date = ParseDate(text, order)) return date;
  }
  return std::nullopt;
}

ValueKind KindOf(absl::string_view text, CellKind cell) {
  if (IsNamedPoint(text)) return ValueKind::kPoint;
  if (cell != CellKind::kJsonArray && IsNumber(text)) return ValueKind::kNumber;
  if (ParseTimeOfDay(text)) return ValueKind::kClock;
  if (const std::optional<double> date = AnyDate(text))
    return std::fmod(*date, kSecondsPerDay) == 0 ? ValueKind::kDate : ValueKind::kDateTime;
  if (ParseDuration(text).ok()) return ValueKind::kDuration;
  const std::optional<std::vector<double>> numbers = ParseVector(text);
  return numbers && numbers->size() > 1 ? ValueKind::kVector : ValueKind::kText;
}

void CountWords(const Excerpt& excerpt, Profile& profile) {
  auto& words = profile.words;
  size_t filled = 0;
  absl::flat_hash_set<absl::string_view> seen;
  for (const TableRow* row : excerpt.rows()) {
    const absl::string_view text = Trim(row->text(profile.column));
    if (IsMissing(text)) continue;
    ++filled;
    seen.insert(text);
    if (words.size() > kMaxWords) continue;
    auto word = std::ranges::find_if(
        words, [&](const auto& entry) { return absl::EqualsIgnoreCase(entry.first, text); });
    if (word == words.end()) word = words.emplace(word, text, 0);
    ++word->second;
  }
  if (words.size() > kMaxWords) words.clear();
  std::ranges::stable_sort(words, std::greater<>(), &std::pair<std::string, size_t>::second);
  profile.filled = static_cast<double>(filled) / static_cast<double>(excerpt.rows().size());
  profile.values = seen.size();
  profile.distinct =
      static_cast<double>(seen.size()) / static_cast<double>(std::max<size_t>(filled, 1));
}

void DescribeValues(const std::vector<const TableRow*>& rows, Profile& profile) {
  std::map<ValueKind, size_t> counts;
  std::vector<double> numbers;
  size_t filled = 0;
  for (const TableRow* row : rows) {
    const absl::string_view text = Trim(row->text(profile.column));
    if (IsMissing(text)) continue;
    ++filled;
    const ValueKind kind = KindOf(text, row->kind(profile.column));
    ++counts[kind];
    if (kind != ValueKind::kNumber) continue;
    numbers.push_back(*AnyNumber(text));
    profile.decimals +=
        static_cast<double>(text.size() - std::min(text.find_last_of(".,"), text.size() - 1) - 1);
  }
  if (filled == 0) return;
  // Merge kinds that one column can mix. A date-time at midnight looks like a date, and a duration
  // can look like a time of day or a bare number.
  if (counts[ValueKind::kDateTime] > 0)
    counts[ValueKind::kDateTime] += std::exchange(counts[ValueKind::kDate], 0);
  if (10 * counts[ValueKind::kDuration] > filled)
    counts[ValueKind::kDuration] +=
        std::exchange(counts[ValueKind::kClock], 0) + std::exchange(counts[ValueKind::kNumber], 0);
  const auto most =
      std::ranges::max_element(counts, {}, &std::pair<const ValueKind, size_t>::second);
  profile.kind = 10 * most->second >= 7 * filled ? most->first : ValueKind::kText;
  if (numbers.empty()) return;
  std::ranges::sort(numbers);
  profile.decimals /= static_cast<double>(numbers.size());
  profile.whole =
      std::ranges::all_of(numbers, [](double number) { return number == std::floor(number); });
  profile.low = numbers[numbers.size() / 50];
  profile.median = numbers[numbers.size() / 2];
  profile.high = numbers[numbers.size() - 1 - numbers.size() / 50];
}

}  // namespace

bool Profile::Named(absl::string_view list) const { return HasWord(name, list); }

std::vector<Profile> ProfileColumns(const Excerpt& excerpt) {
  const std::vector<const TableRow*> rows = SpreadRows(excerpt, kRowsProfiled);
  std::vector<Profile> profiles;
  for (const Heading& heading : excerpt.headings()) {
    Profile profile{.column = profiles.size(), .name = SplitWords(heading.name)};
    CountWords(excerpt, profile);
    DescribeValues(rows, profile);
    profiles.push_back(std::move(profile));
  }
  return profiles;
}

size_t SharedWords(const Profile& a, const Profile& b) {
  return std::ranges::count_if(
      a.name, [&](const std::string& word) { return std::ranges::count(b.name, word) > 0; });
}

std::optional<double> AnyNumber(absl::string_view text) {
  const std::optional<double> number = ParseNumber(text, Decimal::kPoint);
  return number ? number : ParseNumber(text, Decimal::kComma);
}

std::optional<double> AnyTime(absl::string_view text) {
  text = Trim(text);
  if (std::optional<double> count = AnyNumber(text)) {
    while (*count >= 1e11) *count /= 1e3;  // From milliseconds or less since 1970.
    return count;
  }
  const std::optional<double> date = AnyDate(text);
  return date ? date : ParseTimeOfDay(text);
}

std::vector<const TableRow*> SpreadRows(const Excerpt& excerpt, size_t count) {
  const std::vector<const TableRow*>& all = excerpt.rows();
  count = std::min(count, all.size());
  std::vector<const TableRow*> rows;
  // Vary the stride, or a file with alternating kinds of row might yield only one kind.
  for (size_t i = 0; i < count; ++i)
    rows.push_back(all[i * all.size() / count + (i % 3) % (all.size() / count)]);
  return rows;
}

}  // namespace matcher::internal
