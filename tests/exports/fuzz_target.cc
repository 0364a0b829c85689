// The libFuzzer entry point; fuzz.sh runs it. Any bytes give a sound result or InvalidArgument.
#include <sys/mman.h>
#include <unistd.h>

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>

#include "absl/strings/match.h"
#include "exports/formats/file.h"
#include "exports/formats/sheet.h"
#include "exports/inspect/inspection.h"
#include "exports/reader.h"
#include "matcher/text/duration.h"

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
  time = -kNever;
  for (const LogChange& change : log->changes) {
    Require(change.time >= time, "changes are in order");
    time = change.time;
    Require(time >= log->rows.at(change.row).arrival_time, "a change follows its arrival");
  }
  for (const ScoredPair& pair : log->pairs) {
    for (Side side : kSides) Require(log->rows.at(pair.rows[side]).agent.side == side, "pairs fit");
  }
}

// A fuzzer cannot keep a zip's checksums right, so a sheet's XML also goes in bare.
void FuzzSheet(const std::string& path) {
  using internal::CellStyle;
  const auto csv = internal::SheetAsCsv(
      internal::ReadInOrder(internal::File::Open(path, path).value()),
      {"idside",
       {2, 6},
       {CellStyle::kNumber, CellStyle::kDate, CellStyle::kClock, CellStyle::kElapsed}});
  std::string text;
  for (absl::StatusOr<bool> more = true; Accepted(more) && *more; text.clear())
    more = csv->Read(text);
}

void Fuzz(absl::string_view bytes) {
  if (absl::StrContains(bytes, "PAR1")) return;  // Another program reads Parquet.
  static const int kFile = memfd_create("input", 0);
  Require(ftruncate(kFile, 0) == 0 && pwrite(kFile, bytes.data(), bytes.size(), 0) >= 0, "saved");
  const std::string path = "/proc/self/fd/" + std::to_string(kFile);
  const ReadOptions choices[] = {
      {},
      {.skip_bad_rows = true},
      {.date_order = "ymd", .decimal = "comma", .time_unit = "d,ms", .skip_bad_rows = true},
      {.columns = "buyer_id=id,seller_id=excludes,utility=value", .skip_bad_rows = true},
      {.rows = "events", .words = "abandoned=gone*", .where = {"id!=x"}, .skip_bad_rows = true},
      {.columns = "arrival_time=day+hour,location=from,end_location=to.at,features=#1",
       .rows = "trips",
       .from = "2000-01-01",
       .skip_bad_rows = true},
      {.columns = "id=#0,side=#2,arrival_time=#3",
       .no_header = true,
       .config = MarketConfig{.utility = DotUtility{}},
       .skip_bad_rows = true}};
  for (const ReadOptions& options : choices) {
    CheckLog(ReadLog({.log = path, .pairs = absl::StartsWith(options.columns, "buyer") ? path : ""},
                     options));
  }
  const ReadOptions& options = choices[bytes.size() % 4];
  Accepted(Inspect({.log = path}, {}));
  if (absl::StartsWith(bytes, "<")) FuzzSheet(path);
  internal::StyleOfFormat(bytes);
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
