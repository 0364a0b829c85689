#include "server/rpc/refusal_log.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

// A message shows an agent's text only in quotes. So without quoted text and numbers it has no
// agent's data. A market's name is kept.
std::string WithoutData(absl::string_view message) {
  std::string cause;
  for (size_t next = 0; next < message.size();) {
    const size_t start = next++;
    const bool in_word = !cause.empty() && absl::ascii_isalnum(cause.back());
    if (message[start] == '"') {
      while (next < message.size() && message[next] != '"') next += message[next] == '\\' ? 2 : 1;
      ++next;
      absl::StrAppend(&cause, absl::EndsWith(cause, "market ") ? message.substr(start, next - start)
                                                               : "\"...\"");
    } else if (absl::ascii_isdigit(message[start]) && !in_word && !absl::EndsWith(cause, "UTF-")) {
      next = std::min(message.find_first_not_of("0123456789.e+-", next), message.size());
      cause += '#';
    } else {
      cause += absl::ascii_iscntrl(message[start]) ? ' ' : message[start];
    }
  }
  return cause;
}

}  // namespace

void RefusalLog::Add(absl::string_view method, const absl::Status& refusal) {
  constexpr size_t kLongestCause = 400;
  CatchOutOfMemory([&] {
    std::string line = absl::StrCat(method, ": ", absl::StatusCodeToString(refusal.code()), ": ",
                                    WithoutData(refusal.message().substr(0, kLongestCause)));
    if (Admit(line)) print_(line);
    return absl::OkStatus();
  }).IgnoreError();
}

bool RefusalLog::Admit(std::string& line) {
  constexpr double kRepeatSeconds = 10;
  const std::lock_guard lock(mutex_);
  const double now = clock_();
  allowance_ = std::min(kBurst, allowance_ + std::max(0.0, now - std::exchange(last_time_, now)));
  std::erase_if(printed_, [&](const auto& entry) { return now - entry.second >= kRepeatSeconds; });
  if (allowance_ < 1 || !printed_.emplace(line, now).second) {
    ++left_out_;
    return false;
  }
  --allowance_;
  if (left_out_ > 0)
    absl::StrAppend(&line, " (and ", std::exchange(left_out_, 0),
                    " more refusals since the last line)");
  return true;
}

}  // namespace matcher::server
