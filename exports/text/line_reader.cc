#include "exports/text/line_reader.h"

#include <algorithm>
#include <limits>

#include "absl/strings/match.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"
#include "matcher/text/utf8.h"

namespace matcher::internal {

absl::StatusOr<LineReader> LineReader::Open(const std::string& path, const ReadOptions& options) {
  constexpr size_t kHeadLines = 200;
  ASSIGN_OR_RETURN(TextSource source, TextSource::Open(path, options));
  LineReader reader(std::move(source), options.progress);
  for (size_t bytes = 0; reader.head_.size() < kHeadLines && bytes <= kMaxLineBytes;) {
    Line line;
    ASSIGN_OR_RETURN(const bool found, reader.Read(line));
    if (!found) break;
    if (reader.head_.empty() && Trim(line.text).empty()) continue;
    bytes += line.text.size();
    reader.head_.push_back(std::move(line));
  }
  if (reader.head_.empty()) return Invalid(reader.name(), " is empty", reader.SheetHint());
  if (options.sheet.empty() && reader.wrapping().sheets.size() > 1)
    reader.notes_.Add(
        reader.head_.front().number,
        absl::StrCat("only the sheet ", Quote(reader.wrapping().sheet),
                     " was read; --sheet chooses among ", ListNames(reader.wrapping().sheets)));
  return reader;
}

std::string LineReader::SheetHint() const {
  std::string hint;
  const auto bad = std::ranges::find_if_not(head_, IsUtf8Text, &Line::text);
  if (bad != head_.end()) absl::StrAppend(&hint, ". Line ", bad->number, " ", kNotUtf8);
  if (wrapping().sheets.size() < 2) return hint;
  return absl::StrCat(hint, ". The sheet ", Quote(wrapping().sheet),
                      " was read; --sheet chooses among ", ListNames(wrapping().sheets));
}

absl::StatusOr<bool> LineReader::Next(Line& line) {
  if (head_.empty()) return Read(line);
  line = std::move(head_.front());
  head_.pop_front();
  return true;
}

// True if there is text at `position_`.
absl::StatusOr<bool> LineReader::Refill() {
  while (position_ == block_.size()) {
    block_.clear();
    position_ = 0;
    const absl::StatusOr<bool> more = source_.Read(block_);
    if (!more.ok()) return At(LinePlace(name(), lines_read_ + 1), more.status());
    if (!*more) return false;
    if (progress_ && Fraction() > 0) progress_(Fraction());
  }
  return true;
}

absl::StatusOr<bool> LineReader::Read(Line& line) {
  line.text.clear();
  line.end = "";
  while (line.end.empty()) {
    ASSIGN_OR_RETURN(const bool more, Refill());
    if (!more) break;
    const char* start = block_.data() + position_;
    const char* end = block_.data() + block_.size();
    const char* stop = std::find_if(start, end, [](char c) { return c == '\n' || c == '\r'; });
    line.text.append(start, stop);
    position_ += stop - start;
    if (line.text.size() > kMaxLineBytes) {
      return Invalid(LinePlace(name(), lines_read_ + 1), ": the line is over the limit of 1 MiB");
    }
    if (stop != end) line.end = block_[position_++] == '\n' ? "\n" : "\r";
  }
  if (line.text.empty() && line.end.empty()) return false;
  if (lines_read_ == std::numeric_limits<uint32_t>::max()) {
    return Invalid(name(), " has more than ", lines_read_, " lines, which is the limit");
  }
  line.number = ++lines_read_;
  if (line.end == "\r") {
    ASSIGN_OR_RETURN(const bool more, Refill());
    if (more && block_[position_] == '\n') {
      ++position_;
      line.end = "\r\n";
    }
  }
  if (line.number == 1 && !source_.decoded() && !wrapping().workbook() &&
      absl::StrContains(line.text, '\0')) {
    return Invalid(LinePlace(name(), 1),
                   ": it has NUL bytes, so it is no UTF-8 text. If it is UTF-16 without a "
                   "byte-order mark, pass --encoding utf-16le or --encoding utf-16be");
  }
  return true;
}

}  // namespace matcher::internal
