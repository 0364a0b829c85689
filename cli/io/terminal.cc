#include "cli/io/terminal.h"

#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <iostream>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "matcher/text/utf8.h"

namespace matcher::cli {
namespace {

constexpr char kEraseLine[] = "\r\033[K";

// Users' text must not reach the terminal as control codes, or as broken characters.
std::string Printable(absl::string_view text) {
  std::string printable(text);
  internal::RepairUtf8(printable);
  std::replace_if(
      printable.begin(), printable.end(), [](char byte) { return absl::ascii_iscntrl(byte); }, '?');
  return printable;
}

size_t Width(absl::string_view text) {
  return std::count_if(text.begin(), text.end(), [](char byte) { return (byte & 0xC0) != 0x80; });
}

}  // namespace

void Complain(absl::string_view message) {
  std::string text = Printable(message);
  // A mistake in a formula ends in two indented lines: the formula, and a caret under the place.
  const std::vector<absl::string_view> lines = absl::StrSplit(message, "\n  ");
  if (lines.size() == 3 && absl::StripLeadingAsciiWhitespace(lines[2]) == "^")
    text =
        absl::StrCat(Printable(lines[0]), "\n  ", Printable(lines[1]), "\n  ", Printable(lines[2]));
  std::cerr << "matcher: " << text << '\n';
}

void Warn(absl::string_view message) { std::cerr << "warning: " << Printable(message) << '\n'; }

void Warn(const std::vector<std::string>& messages) {
  for (const std::string& message : messages) Warn(message);
}

void Say(absl::string_view paragraph) {
  constexpr size_t kColumns = 100;
  size_t used = 0;
  for (absl::string_view word : absl::StrSplit(paragraph, ' ')) {
    if (used > 0) {
      const bool fits = used + 1 + Width(word) <= kColumns;
      std::cout << (fits ? ' ' : '\n');
      used = fits ? used + 1 : 0;
    }
    std::cout << Printable(word);
    used += Width(word);
  }
  std::cout << '\n';
}

std::string ShellWord(absl::string_view word) {
  const auto is_plain = [](char c) {
    return absl::ascii_isalnum(c) || absl::StrContains("_-+=:,./@%", c);
  };
  if (!word.empty() && std::ranges::all_of(word, is_plain)) return std::string(word);
  return absl::StrCat("'", absl::StrReplaceAll(word, {{"'", "'\\''"}}), "'");
}

void SayUnwrapped(absl::string_view line) { std::cout << Printable(line) << '\n'; }

Progress::Progress() : visible_(isatty(STDERR_FILENO) != 0) {}

Progress::~Progress() {
  if (!shown_.empty()) std::cerr << kEraseLine << std::flush;
}

void Progress::Show(absl::string_view activity, double fraction) {
  if (!visible_) return;
  const int percent = static_cast<int>(100 * std::clamp(fraction, 0.0, 1.0));
  std::string line =
      absl::StrFormat("[%-25s] %3d%% %s", std::string(percent / 4, '#'), percent, activity);
  const std::lock_guard lock(mutex_);
  if (line == shown_) return;
  shown_ = std::move(line);
  std::cerr << kEraseLine << shown_ << std::flush;
}

void Print(const Table& table) {
  std::vector<size_t> widths;
  for (const auto& row : table.rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], Width(row[i]));
  }
  std::cout << '\n';
  for (const auto& row : table.rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - Width(row[i]), ' ');
      line += (i < table.text_columns ? Printable(row[i]) + padding : padding + Printable(row[i])) +
              "  ";
    }
    std::cout << absl::StripTrailingAsciiWhitespace(line) << '\n';
  }
}

}  // namespace matcher::cli
