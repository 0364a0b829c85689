#include "exports/table/table.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "exports/formats/flaw.h"
#include "matcher/base/errors.h"
#include "matcher/text/utf8.h"

namespace matcher::internal {

const Flaw* TableRow::flaw(size_t column) const {
  const auto found = std::ranges::find(flaws, column, &Flaw::column);
  return found == flaws.end() ? nullptr : &*found;
}

void TableRow::TakeMark(size_t column) {
  std::string& cell = cells[column];
  for (absl::string_view mark : {kFlawMark, kForeignMark}) {
    const size_t at = cell.find(mark.data(), 0, mark.size());
    if (at == std::string::npos) continue;
    // In a list, the reason is one of the items.
    const size_t start = at + mark.size();
    flaws.push_back(
        {column, cell.substr(start, cell.find('|', start) - start), mark == kForeignMark});
    cell.clear();
  }
}

void TableRow::CheckUtf8(size_t column) {
  if (RepairUtf8(cells[column]))
    flaws.push_back({column, absl::StrCat(Quote(cells[column]), " ", kNotUtf8), /*foreign=*/true});
}

}  // namespace matcher::internal
