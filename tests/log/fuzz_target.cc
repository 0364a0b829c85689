// The libFuzzer entry point; fuzz.sh runs it. Any bytes give a sound result or InvalidArgument.
#include <sys/mman.h>
#include <unistd.h>

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>

#include "matcher/log/duration.h"
#include "matcher/log/reader.h"

namespace matcher {
namespace {

void Require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s\n", what);
  std::abort();
}

template <typename T>
bool Accepted(const absl::StatusOr<T>& result) {
  Require(result.ok() || absl::IsInvalidArgument(result.status()), "bad input is InvalidArgument");
  return result.ok();
}

void CheckLog(const absl::StatusOr<MarketLog>& log) {
  if (!Accepted(log)) return;
  Require(!log->rows.empty(), "a log has rows");
  double time = -kNever;
  for (const LogRow& row : log->rows) {
    Require(std::isfinite(row.arrival_time) && row.arrival_time >= time, "times are in order");
    time = row.arrival_time;
    Require(row.stay >= 0 && row.agent.ttl.value_or(0) >= 0, "waits are not negative");
    Require(!row.agent.id.empty() && std::isfinite(row.agent.value), "agents are valid");
    for (float feature : row.agent.features) Require(std::isfinite(feature), "features are finite");
  }
  for (const ScoredPair& pair : log->pairs) {
    for (Side side : kSides) Require(log->rows.at(pair.rows[side]).agent.side == side, "pairs fit");
  }
}

void Fuzz(absl::string_view bytes) {
  static const int kFile = memfd_create("input", 0);
  Require(ftruncate(kFile, 0) == 0 && pwrite(kFile, bytes.data(), bytes.size(), 0) >= 0, "saved");
  const std::string path = "/proc/self/fd/" + std::to_string(kFile);
  const ReadOptions choices[] = {
      {},
      {.skip_bad_rows = true},
      {.date_order = "ymd", .decimal = "comma", .time_unit = "d,ms", .skip_bad_rows = true},
      {.columns = "buyer_id=id,seller_id=excludes,utility=value", .skip_bad_rows = true}};
  const ReadOptions& options = choices[bytes.size() % 4];
  CheckLog(ReadLog({.log = path, .pairs = options.columns.empty() ? "" : path}, options));
  if (const auto sample = ReadSample(path, bytes.size() % 3 == 0 ? "value" : "", options);
      Accepted(sample)) {
    Require(!sample->values.empty(), "a sample has values");
    for (double value : sample->values) Require(std::isfinite(value), "values are finite");
  }
  if (const auto seconds = ParseDuration(bytes); Accepted(seconds)) {
    Require(std::isfinite(*seconds) && *seconds >= 0, "durations are finite and not negative");
  }
}

}  // namespace
}  // namespace matcher

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  matcher::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
