// Converts between protobuf's time types and the library's seconds.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "google/protobuf/duration.pb.h"
#include "google/protobuf/timestamp.pb.h"

namespace matcher {

// The start of the year 1, before which there is no Timestamp.
inline constexpr double kEarliestTime = -62'135'596'800;

absl::StatusOr<double> Seconds(absl::string_view field, const google::protobuf::Timestamp& time);
absl::StatusOr<double> Seconds(absl::string_view field, const google::protobuf::Duration& duration);

// For a field that may be unset.
template <typename Time>
absl::StatusOr<std::optional<double>> SecondsIf(bool set, absl::string_view field,
                                                const Time& time) {
  if (!set) return std::nullopt;
  const absl::StatusOr<double> seconds = Seconds(field, time);
  if (!seconds.ok()) return seconds.status();
  return *seconds;
}

struct SplitSeconds {
  int64_t seconds = 0;
  int32_t nanos = 0;
};

// Rounded to the nanosecond, and held within the type's range.
SplitSeconds SplitTime(double seconds);
SplitSeconds SplitDuration(double seconds);
void SetSeconds(double seconds, google::protobuf::Timestamp* time);
void SetSeconds(double seconds, google::protobuf::Duration* duration);

}  // namespace matcher
