// The lines of a file, whatever ends them. They may hold bytes that are not UTF-8.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/read_options.h"
#include "exports/text/notes.h"
#include "exports/text/text_source.h"

namespace matcher::internal {

inline constexpr size_t kMaxLineBytes = 1 << 20;

struct Line {
  std::string text;
  absl::string_view end;  // "\n", "\r\n" or "\r"; empty if the file stops without one.
  uint32_t number = 0;
};

class LineReader {
 public:
  // Fails if the file has no text.
  static absl::StatusOr<LineReader> Open(const std::string& path, const ReadOptions& options);

  // The first lines, without leading blank ones, for detecting the layout. Next consumes them.
  const std::deque<Line>& head() const { return head_; }

  // False at the end.
  absl::StatusOr<bool> Next(Line& line);

  const std::string& name() const { return source_.name(); }
  const Wrapping& wrapping() const { return source_.wrapping(); }
  double Fraction() const { return source_.Fraction(); }
  // A hint to append to an error, if the user may have meant another sheet or encoding.
  std::string SheetHint() const;
  Notes& notes() { return notes_; }

 private:
  LineReader(TextSource source, std::function<void(double)> progress)
      : source_(std::move(source)), progress_(std::move(progress)) {}
  absl::StatusOr<bool> Read(Line& line);
  absl::StatusOr<bool> Refill();

  TextSource source_;
  std::function<void(double)> progress_;
  std::string block_;
  size_t position_ = 0;
  uint32_t lines_read_ = 0;
  std::deque<Line> head_;
  Notes notes_;
};

}  // namespace matcher::internal
