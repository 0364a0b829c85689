#include "proto/convert/times.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>

#include "matcher/base/errors.h"

namespace matcher {
namespace {

constexpr int32_t kNanos = 1'000'000'000;
constexpr int64_t kLatestSecond = 253'402'300'799;
constexpr int64_t kLongestDuration = 315'576'000'000;

// One rounding, so that 0.1 s comes back as the double that "0.1" reads as.
double Join(int64_t seconds, int32_t nanos) {
  constexpr int64_t kExactSeconds = 9'000'000;
  if (std::abs(seconds) < kExactSeconds)
    return static_cast<double>(seconds * kNanos + nanos) / kNanos;
  return static_cast<double>(seconds) + static_cast<double>(nanos) / kNanos;
}

SplitSeconds Split(double seconds, int64_t whole) {
  const double fraction = (seconds - static_cast<double>(whole)) * kNanos;
  const auto nanos = static_cast<int64_t>(fraction + std::copysign(0.5, fraction));
  return {whole + nanos / kNanos, static_cast<int32_t>(nanos % kNanos)};
}

template <typename Message>
void Set(SplitSeconds split, Message* message) {
  message->set_seconds(split.seconds);
  message->set_nanos(split.nanos);
}

}  // namespace

absl::StatusOr<double> Seconds(absl::string_view field, const google::protobuf::Timestamp& time) {
  if (time.seconds() < static_cast<int64_t>(kEarliestTime) || time.seconds() > kLatestSecond ||
      time.nanos() < 0 || time.nanos() >= kNanos) {
    return Invalid(field, " is not a valid Timestamp in the years 1 to 9999");
  }
  return Join(time.seconds(), time.nanos());
}

absl::StatusOr<double> Seconds(absl::string_view field,
                               const google::protobuf::Duration& duration) {
  const int64_t seconds = duration.seconds();
  const int32_t nanos = duration.nanos();
  if (seconds < -kLongestDuration || seconds > kLongestDuration || nanos <= -kNanos ||
      nanos >= kNanos || (seconds > 0 && nanos < 0) || (seconds < 0 && nanos > 0)) {
    return Invalid(field, " is not a valid Duration");
  }
  return Join(seconds, nanos);
}

SplitSeconds SplitTime(double seconds) {
  seconds = std::clamp<double>(seconds, kEarliestTime, kLatestSecond);
  const auto whole = static_cast<int64_t>(seconds);
  return Split(seconds, whole - (static_cast<double>(whole) > seconds));
}

SplitSeconds SplitDuration(double seconds) {
  seconds = std::clamp<double>(seconds, -kLongestDuration, kLongestDuration);
  return Split(seconds, static_cast<int64_t>(seconds));
}

void SetSeconds(double seconds, google::protobuf::Timestamp* time) {
  Set(SplitTime(seconds), time);
}

void SetSeconds(double seconds, google::protobuf::Duration* duration) {
  Set(SplitDuration(seconds), duration);
}

}  // namespace matcher
