#include "exports/inspect/excerpt.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "exports/columns/schema.h"
#include "exports/table/csv_table.h"
#include "exports/table/json_table.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxRows = 100'000;
constexpr size_t kMaxBytes = 96 << 20;  // In memory, where even an empty cell takes some.

}  // namespace

absl::StatusOr<std::unique_ptr<Excerpt>> Excerpt::Read(const std::string& path,
                                                       const ReadOptions& options, bool more) {
  ASSIGN_OR_RETURN(LineReader opened, LineReader::Open(path, options));
  auto excerpt = std::make_unique<Excerpt>(std::move(opened));
  LineReader& lines = excerpt->lines_;
  ASSIGN_OR_RETURN(excerpt->json_, IsJsonLines(lines));
  std::unique_ptr<Table> table;
  if (excerpt->json_) {
    table = MakeJsonTable(lines, [](const Heading& heading) {
      return !heading.nested && ColumnOfName(heading.name);
    });
  } else {
    CsvLayout layout = GuessLayout(lines);
    if (options.no_header) layout.header.reset();
    excerpt->has_header_ = layout.header.has_value();
    table = MakeCsvTable(lines, layout);
  }
  TableRow row;
  const size_t times = more ? 10 : 1;
  for (size_t bytes = 0; excerpt->rows_.size() < times * kMaxRows && bytes < times * kMaxBytes;) {
    ASSIGN_OR_RETURN(const bool found, table->Next(row));
    excerpt->whole_ = !found;
    if (!found) break;
    for (const std::string& cell : row.cells) bytes += sizeof(std::string) + cell.size();
    const TableRow& kept = excerpt->rows_.emplace_back(row);
    if (kept.fault.empty()) excerpt->sound_.push_back(&kept);
  }
  if (excerpt->sound_.empty()) {
    if (excerpt->rows_.empty()) return Invalid(lines.name(), " has no rows", lines.SheetHint());
    const TableRow& first = excerpt->rows_.front();
    return Invalid(LinePlace(lines.name(), first.line), ": ", first.fault, ". No row can be read");
  }
  excerpt->headings_ = table->headings();
  excerpt->delimiter_ = table->delimiter();
  excerpt->first_notes_ = lines.notes();
  return excerpt;
}

absl::StatusOr<bool> Excerpt::Next(TableRow& row) {
  if (next_ == rows_.size()) return false;
  row = rows_[next_++];
  return true;
}

bool Excerpt::SetAside(absl::FunctionRef<bool(const TableRow*)> is_odd) {
  const size_t odd = std::ranges::count_if(sound_, is_odd);
  return 2 * odd < sound_.size() && std::erase_if(sound_, is_odd) > 0;
}

void Excerpt::Rewind() {
  next_ = 0;
  lines_.notes() = first_notes_;
}

std::string Excerpt::Format() const {
  const Wrapping& wrapping = lines_.wrapping();
  std::vector<std::string> layers(wrapping.formats.rbegin(), wrapping.formats.rend());
  if (wrapping.workbook() || wrapping.parquet()) return absl::StrJoin(layers, ", in ");
  const char* marks = delimiter_ == ';'    ? " with semicolons"
                      : delimiter_ == '\t' ? " with tabs"
                      : delimiter_ == ' '  ? " with spaces"
                      : delimiter_ == '|'  ? " with bars"
                                           : "";
  layers.insert(layers.begin(), json_ ? "JSON Lines" : absl::StrCat("CSV", marks));
  return absl::StrJoin(layers, ", in ");
}

std::string Excerpt::SourceOf(size_t column) const {
  const std::string& name = headings_[column].name;
  const auto alike = [key = NameKey(name)](const Heading& other) {
    return NameKey(other.name) == key;
  };
  const bool plain = !NameKey(name).empty() && std::ranges::none_of(name, absl::ascii_iscntrl) &&
                     name.find_first_of("\\=") == std::string::npos;
  if (json_ || (plain && std::ranges::count_if(headings_, alike) == 1)) return name;
  return absl::StrCat("#", column + 1);
}

}  // namespace matcher::internal
