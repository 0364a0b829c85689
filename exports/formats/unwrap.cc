#include "exports/formats/unwrap.h"

#include <algorithm>
#include <cstddef>
#include <functional>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/string_view.h"
#include "exports/formats/archive.h"
#include "exports/formats/gzip.h"
#include "exports/formats/parquet.h"
#include "exports/formats/unpack_limit.h"
#include "exports/formats/workbook.h"
#include "exports/formats/zstd.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxLayers = 4;

enum class Kind { kGzip, kZstd, kCompressed, kArchive, kParquet, kUnreadable };

struct Format {
  absl::string_view signature;
  const char* name;
  Kind kind;
  size_t offset = 0;
};

constexpr Format kFormats[] = {
    {"\x1F\x8B", "gzip", Kind::kGzip},
    {"\xFD\x37zXZ", "xz", Kind::kCompressed},
    {"\x28\xB5\x2F\xFD", "zstd", Kind::kZstd},
    {"\x50\x2A\x4D\x18", "zstd", Kind::kZstd},  // As pzstd starts.
    {"1AY&SY", "bzip2", Kind::kCompressed, 4},
    {"\x17\x72\x45\x38\x50\x90", "bzip2", Kind::kCompressed, 4},  // An empty first stream.
    {"\x04\x22\x4D\x18", "lz4", Kind::kCompressed},
    {"PK\x03\x04", "zip", Kind::kArchive},
    {"PK\x05\x06", "zip", Kind::kArchive},
    {{"ustar\0", 6}, "tar", Kind::kArchive, 257},
    {{"ustar  \0", 8}, "tar", Kind::kArchive, 257},
    {"PAR1\x15", "Parquet", Kind::kParquet},
    {"\xD0\xCF\x11\xE0", "an .xls workbook, or one with a password", Kind::kUnreadable},
    {"SQLite format 3", "an SQLite database", Kind::kUnreadable},
    {"7z\xBC\xAF", "a 7z archive", Kind::kUnreadable},
    {"Rar!\x1A", "a RAR archive", Kind::kUnreadable},
    {{"ARROW1\0", 7}, "an Arrow or Feather file", Kind::kUnreadable},
    {"<!DOCTYPE", "a web page", Kind::kUnreadable},
    {"<!doctype", "a web page", Kind::kUnreadable},
    {"<html", "a web page", Kind::kUnreadable},
    {"<?xml", "an XML document", Kind::kUnreadable},
    {"%PDF-", "a PDF document", Kind::kUnreadable},
};

const Format* Recognize(absl::string_view start) {
  for (const Format& format : kFormats) {
    if (start.size() > format.offset &&
        absl::StartsWith(start.substr(format.offset), format.signature))
      return &format;
  }
  return nullptr;
}

absl::Status Unreadable(absl::string_view what) {
  return Invalid("it is ", what, "; save it as CSV, JSON Lines, .xlsx or Parquet");
}

absl::string_view BaseName(absl::string_view path) { return path.substr(path.rfind('/') + 1); }

bool IsClutter(absl::string_view path) {
  return absl::StartsWith(path, "__MACOSX/") || absl::StartsWith(BaseName(path), ".");
}

bool LooksLikeTable(const std::string& path) {
  const std::string name = absl::AsciiStrToLower(BaseName(path));
  return std::ranges::any_of(
      std::initializer_list<const char*>{".csv", ".tsv", ".jsonl", ".ndjson", ".xlsx", ".parquet"},
      [&](const char* ending) { return absl::StrContains(name, ending); });
}

class Unwrapper {
 public:
  Unwrapper(const ReadOptions& options, UnpackLimit limit)
      : options_(options), limit_(std::move(limit)) {}

  absl::StatusOr<Unwrapped> Run(std::shared_ptr<File> file) && {
    ASSIGN_OR_RETURN(bytes_, PeekedSource::Open(ReadInOrder(file)));
    if (file->size()) whole_ = std::move(file);
    while (const Format* format = Recognize(bytes_->start())) {
      if (wrapping_.formats.size() == kMaxLayers)
        return Invalid("it is packed more than ", kMaxLayers, " times over");
      wrapping_.formats.emplace_back(format->name);
      ASSIGN_OR_RETURN(std::unique_ptr<ByteSource> inner, Open(*format));
      whole_ = nullptr;
      ASSIGN_OR_RETURN(bytes_, PeekedSource::Open(std::move(inner)));
      if (wrapping_.workbook() || wrapping_.parquet()) break;
    }
    return Unwrapped{std::move(bytes_), std::move(wrapping_)};
  }

 private:
  absl::StatusOr<std::unique_ptr<ByteSource>> Open(const Format& format) {
    if (format.kind == Kind::kUnreadable) return Unreadable(format.name);
    if (format.kind == Kind::kGzip) return limit_.Guard(Gunzip(std::move(bytes_)));
    if (format.kind == Kind::kZstd) return limit_.Guard(Unzstd(std::move(bytes_)));
    if (format.kind == Kind::kCompressed) {
      ASSIGN_OR_RETURN(auto inner, Decompress(std::move(bytes_), format.name));
      return limit_.Guard(std::move(inner));
    }
    if (whole_ == nullptr) {
      ASSIGN_OR_RETURN(whole_, File::Spool(*bytes_));
    }
    if (format.kind == Kind::kParquet) return ParquetAsJsonLines(*whole_);
    ASSIGN_OR_RETURN(Archive archive, Archive::Open(whole_, format.name));
    if (Workbook::IsOne(archive)) return OpenSheet(std::move(archive));
    if (archive.Find("content.xml") && archive.Find("mimetype"))
      return Unreadable("an OpenDocument file");
    return OpenMember(archive);
  }

  absl::StatusOr<std::unique_ptr<ByteSource>> OpenSheet(Archive archive) {
    wrapping_.formats.back() = "xlsx";
    ASSIGN_OR_RETURN(const Workbook book, Workbook::Open(std::move(archive), limit_));
    // If --sheet already chose this workbook from an archive, it does not also choose the sheet.
    const bool chosen = !options_.sheet.empty() && wrapping_.sheets.size() < 2;
    wrapping_.sheets = book.sheet_names();
    ASSIGN_OR_RETURN(const size_t sheet, chosen ? FindSheet() : 0);
    wrapping_.sheet = wrapping_.sheets[sheet];
    const bool comma = options_.decimal == "," || absl::EqualsIgnoreCase(options_.decimal, "comma");
    return book.ReadAsCsv(sheet, comma ? ',' : '.');
  }

  absl::StatusOr<std::unique_ptr<ByteSource>> OpenMember(const Archive& archive) {
    std::vector<std::string>& names = wrapping_.sheets = archive.names();
    std::erase_if(names, IsClutter);
    if (names.empty()) return Invalid("the archive holds no file");
    size_t place = 0;
    if (names.size() > 1 && !options_.sheet.empty()) {
      ASSIGN_OR_RETURN(place, FindSheet());
    } else if (std::ranges::count_if(names, LooksLikeTable) == 1) {
      names = {*std::ranges::find_if(names, LooksLikeTable)};
    } else if (names.size() > 1) {
      return Invalid("the archive holds ", ListNames(names), "; choose one with --sheet NAME");
    }
    wrapping_.sheet = names[place];
    if (std::ranges::count(names, wrapping_.sheet) > 1)
      return Invalid("the archive holds several files named ", Quote(wrapping_.sheet));
    ASSIGN_OR_RETURN(auto inner,
                     archive.Extract(std::ranges::find(archive.names(), wrapping_.sheet) -
                                     archive.names().begin()));
    return limit_.Guard(std::move(inner));
  }

  absl::StatusOr<size_t> FindSheet() const {
    const std::vector<std::string>& names = wrapping_.sheets;
    const std::string& wanted = options_.sheet;
    auto found = std::ranges::find(names, wanted);
    if (found == names.end()) {
      found = std::ranges::find_if(names, [&](const std::string& name) {
        return absl::EqualsIgnoreCase(BaseName(name), wanted);
      });
    }
    if (found != names.end()) return found - names.begin();
    if (size_t n = 0; absl::SimpleAtoi(wanted, &n) && n >= 1 && n <= names.size()) return n - 1;
    return Invalid("--sheet ", Quote(wanted), " is none of ", ListNames(names));
  }

  const ReadOptions& options_;
  const UnpackLimit limit_;
  std::unique_ptr<PeekedSource> bytes_;
  std::shared_ptr<File> whole_;  // The same bytes in a file with a size, if there is one.
  Wrapping wrapping_;
};

}  // namespace

absl::StatusOr<Unwrapped> Unwrap(const std::shared_ptr<File>& file, const ReadOptions& options) {
  ASSIGN_OR_RETURN(UnpackLimit limit, UnpackLimit::Parse(options.max_unpacked, file));
  return Unwrapper(options, std::move(limit)).Run(file);
}

std::vector<std::string> ListSheets(const std::string& path) {
  const absl::StatusOr<std::shared_ptr<File>> file = File::Open(path, path);
  std::string start;
  if (!file.ok() || !(*file)->size() || !(*file)->ReadAt(0, start).ok()) return {};
  const Format* format = Recognize(start);
  if (format == nullptr || format->kind != Kind::kArchive) return {};
  absl::StatusOr<Archive> archive = Archive::Open(*file, format->name);
  if (!archive.ok()) return {};
  std::vector<std::string> names = archive->names();
  std::erase_if(names, IsClutter);
  if (Workbook::IsOne(*archive)) {
    const auto book = Workbook::Open(*std::move(archive), *UnpackLimit::Parse("", *file));
    names = book.ok() ? book->sheet_names() : std::vector<std::string>();
  } else if (std::ranges::any_of(names, LooksLikeTable)) {
    std::erase_if(names, std::not_fn(LooksLikeTable));
  }
  if (names.size() < 2) names.clear();
  return names;
}

}  // namespace matcher::internal
