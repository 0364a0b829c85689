#include "server/rpc/refusal_log.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

// A message shows an agent's text only in quotes. So without quoted text and numbers it has no
// agent's data.
std::string WithoutData(absl::string_view message, bool keep_market) {
  std::string cause;
  for (size_t next = 0; next < message.size();) {
    const size_t start = next++;
    const bool in_word = !cause.empty() && absl::ascii_isalnum(cause.back());
    if (message[start] == '"') {
      while (next < message.size() && message[next] != '"') next += message[next] == '\\' ? 2 : 1;
      ++next;
      absl::StrAppend(&cause, keep_market && absl::EndsWith(cause, "market ")
                                  ? message.substr(start, next - start)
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
    const auto line = [&](bool keep_market) {
      return absl::StrCat(method, ": ", absl::StatusCodeToString(refusal.code()), ": ",
                          WithoutData(refusal.message().substr(0, kLongestCause), keep_market));
    };
    if (const std::optional<uint64_t> left_out = Admit(line(false)))
      print_(line(true) +
             (*left_out > 0 ? absl::StrCat(" (and ", *left_out, " more like it)") : ""));
    return absl::OkStatus();
  }).IgnoreError();
}

std::optional<uint64_t> RefusalLog::Admit(const std::string& cause) {
  constexpr double kRepeatSeconds = 10;
  constexpr size_t kMostCauses = 1000;
  const std::lock_guard lock(mutex_);
  const double now = clock_();
  allowance_ = std::min(kBurst, allowance_ + std::max(0.0, now - std::exchange(last_time_, now)));
  if (causes_.size() >= kMostCauses) causes_.clear();
  Cause& known = causes_[cause];
  if (allowance_ < 1 || now - known.printed_at < kRepeatSeconds) {
    ++known.left_out;
    return std::nullopt;
  }
  --allowance_;
  return std::exchange(known, {now}).left_out;
}

}  // namespace matcher::server
