#include "matcher/text/spelling.h"

#include <algorithm>
#include <cstddef>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"

namespace matcher::internal {
namespace {

constexpr absl::string_view kWideSpaces[] = {"\u00A0", "\u202F", "\u200B", "\u3000", "\uFEFF"};

bool IsSpace(char c) { return c == '\0' || absl::ascii_isspace(c); }
bool IsWide(char c) { return (c & 0x80) != 0; }

bool NeedsProtection(absl::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of('\''), text.size()));
  if (text.empty()) return false;
  if (text[0] == '\t' || text[0] == '\r') return true;
  text = Trim(text);
  return IsMissing(text) || absl::StrContains("=+-@", text[0]);
}

bool IsEscapable(char c) { return c == '|' || c == '\\' || c == ' '; }

}  // namespace

absl::string_view Trim(absl::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    while (!text.empty() && IsSpace(text.front())) text.remove_prefix(1);
    while (!text.empty() && IsSpace(text.back())) text.remove_suffix(1);
    if (text.empty() || !(IsWide(text.front()) || IsWide(text.back()))) break;
    for (absl::string_view space : kWideSpaces) {
      absl::ConsumePrefix(&text, space);
      absl::ConsumeSuffix(&text, space);
    }
  }
  return text;
}

std::string NameKey(absl::string_view name) {
  std::string key;
  for (name = Trim(name); !name.empty();) {
    if (absl::ConsumePrefix(&name, kWideSpaces[0])) continue;
    if (absl::ascii_isalnum(name[0]) || IsWide(name[0])) key += absl::ascii_tolower(name[0]);
    name.remove_prefix(1);
  }
  return key;
}

bool IsMissing(absl::string_view text) {
  if (text.empty()) return true;
  if (text.size() > 6 || absl::ascii_isdigit(text.back())) return false;
  for (absl::string_view word :
       {"na", "n/a", "#n/a", "<na>", "null", "(null)", "none", "\\n", "-"}) {
    if (absl::EqualsIgnoreCase(text, word)) return true;
  }
  return false;
}

std::string Protect(absl::string_view text) {
  return absl::StrCat(NeedsProtection(text) ? "'" : "", text);
}

absl::string_view Unprotect(absl::string_view text) {
  return absl::StartsWith(text, "'") && NeedsProtection(text) ? text.substr(1) : text;
}

std::string JoinList(const std::vector<std::string>& items) {
  std::string text;
  for (const std::string& item : items) {
    if (!text.empty()) text += '|';
    for (size_t i = 0; i < item.size(); ++i) {
      const bool inner_space = item[i] == ' ' && i != 0 && i + 1 != item.size();
      if (IsEscapable(item[i]) && !inner_space) text += '\\';
      text += item[i];
    }
  }
  return text;
}

std::vector<std::string> SplitList(absl::string_view text) {
  std::vector<std::string> items;
  std::string item;
  size_t kept = 0;  // The length of `item` without its trailing spaces.
  for (size_t i = 0; i <= text.size(); ++i) {
    if (i == text.size() || text[i] == '|') {
      if (kept > 0) items.push_back(item.substr(0, kept));
      item.clear();
      kept = 0;
    } else if (text[i] == ' ') {
      if (!item.empty()) item += ' ';
    } else {
      if (text[i] == '\\' && i + 1 < text.size() && IsEscapable(text[i + 1])) ++i;
      item += text[i];
      kept = item.size();
    }
  }
  return items;
}

std::vector<std::string> SplitEntries(absl::string_view flag) {
  std::vector<std::string> entries(1);
  for (; !flag.empty(); flag.remove_prefix(1)) {
    if (flag[0] == ',') {
      entries.emplace_back();
      continue;
    }
    if (absl::StartsWith(flag, "\\,")) flag.remove_prefix(1);
    entries.back() += flag[0];
  }
  std::erase_if(entries, [](const std::string& entry) { return Trim(entry).empty(); });
  return entries;
}

std::string JoinEntries(const std::vector<std::string>& entries) {
  return absl::StrJoin(entries, ",", [](std::string* out, const std::string& entry) {
    *out += absl::StrReplaceAll(entry, {{",", "\\,"}});
  });
}

std::string ListNames(const std::vector<std::string>& names) {
  constexpr size_t kMaxShown = 20;
  std::string list;
  for (size_t i = 0; i < std::min(names.size(), kMaxShown); ++i) {
    absl::StrAppend(&list, i == 0 ? "" : ", ", Quote(names[i]));
  }
  if (names.size() > kMaxShown) absl::StrAppend(&list, " and ", names.size() - kMaxShown, " more");
  return list;
}

std::string Count(size_t count, absl::string_view noun) {
  return absl::StrCat(count, " ", noun, count == 1 ? "" : "s");
}

}  // namespace matcher::internal
