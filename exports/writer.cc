#include "exports/writer.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cfloat>
#include <charconv>
#include <cmath>
#include <cstring>
#include <optional>

#include "absl/strings/str_replace.h"
#include "exports/cell/date.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher {
namespace {

using Digits = std::array<char, 32>;

template <typename Real>
absl::string_view Shortest(Real number, Digits& digits) {
  if (!std::isfinite(number)) return "";
  const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr;
  return {digits.data(), static_cast<size_t>(end - digits.data())};
}

// As fopen for writing, but a file that it creates is for its owner alone.
std::FILE* OpenForOwner(const std::string& path) {
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (descriptor < 0) return nullptr;
  std::FILE* file = fdopen(descriptor, "wb");
  if (file == nullptr) close(descriptor);
  return file;
}

std::vector<std::string> Header(const LogLayout& layout) {
  std::vector<std::string> header = {"id", "side", "arrival_time"};
  if (layout.outcomes) header.insert(header.end(), {"departure_time", "outcome"});
  if (layout.outcomes && layout.start_times) header.emplace_back("start_time");
  if (!layout.outcomes) header.emplace_back("patience");
  if (layout.values) header.emplace_back("value");
  if (layout.locations) header.insert(header.end(), {"lat", "lon"});
  if (layout.classes) header.insert(header.end(), {"class", "accepts"});
  if (layout.excludes) header.emplace_back("excludes");
  if (layout.ttl) header.emplace_back("ttl");
  layout.filters.AddNames(header);
  for (size_t i = 0; i < layout.features; ++i) header.push_back(absl::StrCat("f", i));
  return header;
}

}  // namespace

absl::StatusOr<CsvWriter> CsvWriter::Open(const std::string& path,
                                          const std::vector<std::string>& header) {
  const bool standard = path == "-";
  File file(
      standard ? stdout : OpenForOwner(path),
      standard ? +[](std::FILE* out) { return std::fflush(out); }
               : +[](std::FILE* out) { return std::fclose(out); });
  if (file == nullptr) return Invalid("cannot write ", path, ": ", std::strerror(errno));
  CsvWriter writer(standard ? "standard output" : path, std::move(file));
  for (const std::string& name : header) writer.Text(name);
  writer.EndRow();
  return writer;
}

CsvWriter& CsvWriter::Cell(absl::string_view cell) {
  absl::StrAppend(&row_, cell, ",");
  return *this;
}

CsvWriter& CsvWriter::Text(absl::string_view text) {
  const std::string cell = internal::Protect(text);
  if (cell.find_first_of(",;\t\"\r\n") == std::string::npos && internal::Trim(cell) == cell) {
    return Cell(cell);
  }
  return Cell(absl::StrCat("\"", absl::StrReplaceAll(cell, {{"\"", "\"\""}}), "\""));
}

CsvWriter& CsvWriter::Number(double number) {
  Digits digits;
  return Cell(Shortest(number, digits));
}

CsvWriter& CsvWriter::Float(float number) {
  Digits digits;
  return Cell(Shortest(number, digits));
}

CsvWriter& CsvWriter::Time(double seconds, bool dated) {
  const std::optional<std::string> date = dated ? internal::FormatDate(seconds) : std::nullopt;
  return date ? Cell(*date) : Number(seconds);
}

CsvWriter& CsvWriter::Empty() { return Cell(""); }

void CsvWriter::EndRow() {
  if (row_.empty()) Empty();
  row_.back() = '\n';
  if (file_ != nullptr && error_ == 0 &&
      std::fwrite(row_.data(), 1, row_.size(), file_.get()) != row_.size()) {
    error_ = errno;
  }
  row_.clear();
}

absl::Status CsvWriter::Close() {
  if (file_ != nullptr && file_.get_deleter()(file_.release()) != 0 && error_ == 0) error_ = errno;
  if (error_ == 0) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat("cannot write ", name_, ": ", std::strerror(error_)));
}

void FilterColumns::MakeRoomFor(const Agent& agent) {
  max_distance_ |= agent.max_distance.has_value();
  tags_ |= !agent.tags.empty() || !agent.required_tags.empty();
  times_ |= agent.ready_time || agent.latest_start_time;
  has_ranges_ |= !agent.ranges.empty();
  const auto add = [&](const auto& by_name, std::set<std::string>& names) {
    for (const auto& [name, unused] : by_name) {
      if (names.size() < kMaxNames && internal::Trim(name) == name) names.insert(name);
      if (left_out_.empty() && !names.contains(name)) left_out_ = Quote(name);
    }
  };
  add(agent.attributes, attributes_);
  add(agent.ranges, ranges_);
}

absl::Status FilterColumns::CheckEnough() const {
  if (left_out_.empty() || !has_ranges_) return absl::OkStatus();
  return Invalid("a log has no column for the attribute or range ", left_out_, ": it holds ",
                 kMaxNames,
                 " names of each, with no space at an end. Without it, a replay would match other "
                 "pairs; --from and --to choose a time that has no such agent");
}

void FilterColumns::AddNames(std::vector<std::string>& header) const {
  if (times_) header.insert(header.end(), {"ready_time", "latest_start_time"});
  if (max_distance_) header.emplace_back("max_distance");
  if (tags_) header.insert(header.end(), {"tags", "required_tags"});
  for (const std::string& name : attributes_) header.push_back("attribute." + name);
  for (const std::string& name : ranges_)
    header.insert(header.end(), {"min." + name, "max." + name});
}

void FilterColumns::Write(const Agent& agent, bool dated, CsvWriter& csv) const {
  for (const std::optional<double>& time : {agent.ready_time, agent.latest_start_time}) {
    if (times_) time ? csv.Time(*time, dated) : csv.Empty();
  }
  if (max_distance_) csv.Number(agent.max_distance.value_or(kNever));
  if (tags_) csv.Text(internal::JoinList(agent.tags)).Text(internal::JoinList(agent.required_tags));
  for (const std::string& name : attributes_) {
    const auto found = agent.attributes.find(name);
    csv.Number(found != agent.attributes.end() ? found->second : kNever);
  }
  for (const std::string& name : ranges_) {
    const auto found = agent.ranges.find(name);
    Range range = found != agent.ranges.end() ? found->second : Range{};
    // A range with no ends still asks for the attribute.
    if (found != agent.ranges.end() && range == Range{}) range.min = -DBL_MAX;
    csv.Number(range.min.value_or(kNever)).Number(range.max.value_or(kNever));
  }
}

absl::StatusOr<LogWriter> LogWriter::Open(const std::string& path, const LogLayout& layout) {
  ASSIGN_OR_RETURN(CsvWriter csv, CsvWriter::Open(path, Header(layout)));
  return LogWriter(std::move(csv), layout);
}

void LogWriter::Write(const Agent& agent, double arrival_time, double patience) {
  BeginRow(agent, arrival_time, false);
  csv_.Number(patience);
  EndRow(agent);
}

void LogWriter::Write(const Agent& agent, double arrival_time, double departure_time,
                      Outcome outcome, double start_time) {
  constexpr absl::string_view kNames[] = {"matched", "abandoned", "expired", "waiting", ""};
  BeginRow(agent, arrival_time, true);
  csv_.Time(departure_time, layout_.dated).Text(kNames[static_cast<int>(outcome)]);
  if (layout_.start_times) csv_.Time(start_time, layout_.dated);
  EndRow(agent);
}

void LogWriter::BeginRow(const Agent& agent, double arrival_time, bool with_outcome) {
  if (with_outcome != layout_.outcomes) {
    status_.Update(Invalid("the row of ", Quote(agent.id), " needs ",
                           layout_.outcomes ? "an outcome" : "a patience", " in this log"));
  }
  csv_.Text(agent.id).Text(agent.side == Side::kBuyer ? "buyer" : "seller");
  csv_.Time(arrival_time, layout_.dated);
}

void LogWriter::EndRow(const Agent& agent) {
  if (layout_.values) csv_.Number(agent.value);
  if (layout_.locations) {
    const Location location = agent.location.value_or(Location{kNever, kNever});
    csv_.Number(location.latitude).Number(location.longitude);
  }
  if (layout_.classes) csv_.Text(agent.agent_class).Text(internal::JoinList(agent.accepts));
  if (layout_.excludes) csv_.Text(internal::JoinList(agent.excludes));
  if (layout_.ttl) csv_.Number(agent.ttl.value_or(kNever));
  layout_.filters.Write(agent, layout_.dated, csv_);
  if (!agent.features.empty() && agent.features.size() != layout_.features) {
    status_.Update(Invalid(Quote(agent.id), " has ", agent.features.size(),
                           " features, and the log has columns for ", layout_.features));
  }
  for (size_t i = 0; i < layout_.features; ++i) {
    i < agent.features.size() ? csv_.Float(agent.features[i]) : csv_.Empty();
  }
  csv_.EndRow();
}

absl::Status LogWriter::Close() {
  status_.Update(csv_.Close());
  return status_;
}

absl::StatusOr<PairsWriter> PairsWriter::Open(const std::string& path, bool timed) {
  std::vector<std::string> header = {"buyer_id", "seller_id", "utility"};
  if (timed) header.insert(header.end(), {"score_time", "score_sequence"});
  ASSIGN_OR_RETURN(CsvWriter csv, CsvWriter::Open(path, header));
  return PairsWriter(std::move(csv));
}

void PairsWriter::Write(absl::string_view buyer_id, absl::string_view seller_id, double utility) {
  csv_.Text(buyer_id).Text(seller_id).Number(utility).EndRow();
}

void PairsWriter::Write(absl::string_view buyer_id, absl::string_view seller_id, double utility,
                        double time, bool dated, uint64_t sequence) {
  csv_.Text(buyer_id)
      .Text(seller_id)
      .Number(utility)
      .Time(time, dated)
      .Text(absl::StrCat(sequence))
      .EndRow();
}

}  // namespace matcher
