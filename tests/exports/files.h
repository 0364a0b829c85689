// Reads logs and samples from text, through real files.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "exports/reader.h"

namespace matcher {

inline std::string TempPath(const std::string& name) { return testing::TempDir() + name; }

inline std::string Save(const std::string& bytes, const std::string& name = "log.csv") {
  std::ofstream(TempPath(name), std::ios::binary) << bytes;
  return TempPath(name);
}

template <typename T>
T Expect(const absl::StatusOr<T>& result) {
  EXPECT_TRUE(result.ok()) << result.status();
  return result.value_or(T{});
}

template <typename T>
std::string Refusal(const absl::StatusOr<T>& result) {
  EXPECT_EQ(result.status().code(), absl::StatusCode::kInvalidArgument) << result.status();
  return std::string(result.status().message());
}

inline MarketLog Read(const std::string& bytes, const ReadOptions& options = {}) {
  return Expect(ReadLog({Save(bytes)}, options));
}

inline std::string Refusal(const std::string& bytes, const ReadOptions& options = {}) {
  return Refusal(ReadLog({Save(bytes)}, options));
}

// "id side arrival stay value" for each row, with a + after a censored stay.
inline std::string Summary(const MarketLog& log) {
  return absl::StrJoin(log.rows, "; ", [](std::string* out, const LogRow& row) {
    absl::StrAppendFormat(out, "%s %s %.14g %.14g%s %.14g", row.agent.id,
                          row.agent.side == Side::kBuyer ? "B" : "S", row.arrival_time, row.stay,
                          row.censored ? "+" : "", row.agent.value);
  });
}

template <typename Result>
std::string Warnings(const Result& result) {
  return absl::StrJoin(result.warnings, "\n");
}

template <typename... Parts>
testing::Matcher<std::string> Says(const Parts&... parts) {
  return testing::AllOf(testing::HasSubstr(parts)...);
}

}  // namespace matcher
