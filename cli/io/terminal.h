// Messages, progress and tables for a person at a terminal.
#pragma once

#include <mutex>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "matcher/base/table.h"

namespace matcher::cli {

// To standard error.
void Complain(absl::string_view message);
void Warn(absl::string_view message);
void Warn(const std::vector<std::string>& messages);

// To standard output, wrapped to the width of a terminal.
void Say(absl::string_view paragraph);

// The word as a shell needs it: in quotes, unless it is plain.
std::string ShellWord(absl::string_view word);
// One line, whole, so that it can be copied.
void SayUnwrapped(absl::string_view line);

// A bar on standard error, if that is a terminal. It is erased at the end. Thread-safe.
class Progress {
 public:
  Progress();
  ~Progress();

  void Show(absl::string_view activity, double fraction);

 private:
  const bool visible_;
  std::mutex mutex_;
  std::string shown_;
};

// To standard output, after an empty line.
void Print(const Table& table);

}  // namespace matcher::cli
