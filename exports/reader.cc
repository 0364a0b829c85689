#include "exports/reader.h"

#include <algorithm>
#include <optional>

#include "absl/status/status.h"
#include "absl/strings/str_split.h"
#include "exports/rows/log_builder.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

absl::Status CheckFiles(const LogFiles& files, bool for_fleet) {
  const bool paired =
      files.sellers.empty() ? files.buyers.empty() || for_fleet : !files.buyers.empty();
  if (!paired || files.log.empty() == files.buyers.empty()) {
    return Invalid("give either one log, or both --buyers and --sellers, or --buyers and --fleet");
  }
  const auto paths = {files.log, files.buyers, files.sellers, files.pairs};
  if (std::count(paths.begin(), paths.end(), "-") > 1) {
    return Invalid("only one file can come from standard input");
  }
  return absl::OkStatus();
}

absl::Status AddFile(const std::string& path, std::optional<Side> side, const ReadOptions& options,
                     internal::LogBuilder& builder) {
  ASSIGN_OR_RETURN(auto lines, internal::LineReader::Open(path, options));
  if (!side && !options.sheet.empty() && lines.wrapping().sheets.empty())
    return Invalid("--sheet is for a workbook or an archive, and ", lines.name(), " is neither");
  return builder.AddFile(lines, side);
}

}  // namespace

absl::StatusOr<MarketLog> ReadLog(const LogFiles& files, const ReadOptions& options) {
  RETURN_IF_ERROR(CheckFiles(files, options.for_fleet));
  // One workbook may hold the buyers, the sellers and the pairs, each on a sheet.
  std::vector<std::string> paths = {files.log, files.buyers, files.sellers, files.pairs};
  std::erase(paths, "");
  std::vector<std::string> sheets = absl::StrSplit(options.sheet, ',');
  if (sheets.size() != paths.size() || paths.size() == 1)
    sheets.assign(paths.size(), options.sheet);

  ReadOptions current = options;
  ASSIGN_OR_RETURN(const auto builder, internal::LogBuilder::Create(current));
  for (size_t i = 0; i < (files.sellers.empty() ? 1 : 2); ++i) {
    current.sheet = sheets[i];
    RETURN_IF_ERROR(AddFile(paths[i], files.log.empty() ? std::optional(kSides[i]) : std::nullopt,
                            current, *builder));
  }
  current.sheet = sheets.back();
  return builder->Finish(files.pairs);
}

}  // namespace matcher
