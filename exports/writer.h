// Writes CSV files that both a spreadsheet and the reader take as they were meant. Memory is
// constant. The path "-" is standard output.
//
//   ASSIGN_OR_RETURN(CsvWriter csv, CsvWriter::Open("matches.csv", {"buyer_id", "utility"}));
//   csv.Text("b1").Number(2.5).EndRow();
//   return csv.Close();
#pragma once

#include <cstddef>
#include <cstdio>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/agent.h"
#include "matcher/log/market_log.h"

namespace matcher {

class CsvWriter {
 public:
  // Creates the file for its owner alone, or empties it, and writes the header.
  static absl::StatusOr<CsvWriter> Open(const std::string& path,
                                        const std::vector<std::string>& header);

  // Text that a spreadsheet would run as a formula gets an apostrophe, which the reader removes.
  CsvWriter& Text(absl::string_view text);
  // The shortest digits that read back as the same number. NaN and infinity leave the cell empty.
  CsvWriter& Number(double number);
  CsvWriter& Float(float number);
  // Seconds; or, if `dated`, seconds since 1970 as an ISO 8601 time that reads back the same.
  CsvWriter& Time(double seconds, bool dated);
  CsvWriter& Empty();
  void EndRow();

  // Reports the first write that failed. Nothing may be written afterwards.
  absl::Status Close();

 private:
  using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

  CsvWriter(std::string name, File file) : name_(std::move(name)), file_(std::move(file)) {}
  CsvWriter& Cell(absl::string_view cell);

  std::string name_;
  File file_;
  std::string row_;  // Each cell is followed by a comma.
  int error_ = 0;
};

// The columns for agents' filters, and for their ready_time and latest_start_time.
class FilterColumns {
 public:
  static constexpr size_t kMaxNames = 256;  // Of attributes; and of ranges.

  void MakeRoomFor(const Agent& agent);
  // Whether some attribute was left without a column.
  bool left_some_out() const { return !left_out_.empty(); }
  // Fails if an omitted attribute could affect who can match.
  absl::Status CheckEnough() const;
  void AddNames(std::vector<std::string>& header) const;
  void Write(const Agent& agent, bool dated, CsvWriter& csv) const;

 private:
  bool max_distance_ = false;
  bool tags_ = false;
  bool times_ = false;
  std::set<std::string> attributes_;
  std::set<std::string> ranges_;
  bool has_ranges_ = false;
  std::string left_out_;  // The first name that had no room, in quotes.
};

// The columns of a log, beside id, side and arrival_time.
struct LogLayout {
  bool outcomes = false;  // departure_time and outcome, instead of patience.
  bool dated = false;     // Times are seconds since 1970, and are written as dates.
  bool values = false;
  bool locations = false;
  size_t features = 0;
  bool classes = false;  // class and accepts.
  bool excludes = false;
  bool ttl = false;
  bool start_times = false;  // Of matches; only with `outcomes`.
  FilterColumns filters;
};

// Rows may come in any order of time. Close fails if an agent had features, but not as many as
// the layout, or if a Write was not the one for the layout.
class LogWriter {
 public:
  static absl::StatusOr<LogWriter> Open(const std::string& path, const LogLayout& layout);

  // For a layout without `outcomes`. A patience of kNever leaves the cell empty.
  void Write(const Agent& agent, double arrival_time, double patience);
  // For a layout with `outcomes`. An agent that still waits may have the departure time kNever.
  void Write(const Agent& agent, double arrival_time, double departure_time, Outcome outcome,
             double start_time = kNever);

  absl::Status Close();

 private:
  LogWriter(CsvWriter csv, LogLayout layout) : csv_(std::move(csv)), layout_(std::move(layout)) {}
  void BeginRow(const Agent& agent, double arrival_time, bool with_outcome);
  void EndRow(const Agent& agent);

  CsvWriter csv_;
  LogLayout layout_;
  absl::Status status_;
};

// Writes the file that `--pairs` reads.
class PairsWriter {
 public:
  // With `timed`, each score also says when it was given, and by which event.
  static absl::StatusOr<PairsWriter> Open(const std::string& path, bool timed = false);

  void Write(absl::string_view buyer_id, absl::string_view seller_id, double utility);
  void Write(absl::string_view buyer_id, absl::string_view seller_id, double utility, double time,
             bool dated, uint64_t sequence);
  absl::Status Close() { return csv_.Close(); }

 private:
  explicit PairsWriter(CsvWriter csv) : csv_(std::move(csv)) {}

  CsvWriter csv_;
};

}  // namespace matcher
