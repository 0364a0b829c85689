#include "matcher/log/formats/workbook.h"

#include <cstdint>
#include <functional>
#include <map>
#include <optional>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/formats/sheet.h"

namespace matcher::internal {
namespace {

constexpr char kWorkbookPath[] = "xl/workbook.xml";
constexpr char kRelationsPath[] = "xl/_rels/workbook.xml.rels";
constexpr size_t kMaxSharedBytes = size_t{1} << 30;
constexpr size_t kMaxElements = 1'000'000;

using Attributes = XmlHandler::Attributes;

// For the small parts, where all that matters is in attributes.
class EachElement final : public XmlHandler {
 public:
  explicit EachElement(std::function<void(absl::string_view, Attributes)> take)
      : take_(std::move(take)) {}

  absl::Status Start(absl::string_view name, Attributes attributes) override {
    if (++count_ > kMaxElements) return Invalid("it has more than ", kMaxElements, " elements");
    take_(name, attributes);
    return absl::OkStatus();
  }

 private:
  std::function<void(absl::string_view, Attributes)> take_;
  size_t count_ = 0;
};

class SharedStrings final : public XmlHandler {
 public:
  explicit SharedStrings(SheetContext& context) : context_(context) {}

  absl::Status Start(absl::string_view name, Attributes /*attributes*/) override {
    if (name == "rPh") in_phonetic_ = true;
    return absl::OkStatus();
  }

  absl::Status End(absl::string_view name, absl::string_view text) override {
    if (name == "rPh") in_phonetic_ = false;
    if (name == "t" && !in_phonetic_) AppendUnescaped(text, context_.shared_text);
    if (name == "si")
      context_.shared_ends.push_back(static_cast<uint32_t>(context_.shared_text.size()));
    if (context_.shared_text.size() + sizeof(uint32_t) * context_.shared_ends.size() <=
        kMaxSharedBytes)
      return absl::OkStatus();
    return Invalid("its text is over the limit of 1 GiB; save the sheet as CSV");
  }

 private:
  SheetContext& context_;
  bool in_phonetic_ = false;
};

}  // namespace

bool Workbook::IsOne(const Archive& archive) { return archive.Find(kWorkbookPath).has_value(); }

absl::StatusOr<Workbook> Workbook::Open(Archive archive, UnpackLimit limit) {
  Workbook book(std::move(archive), std::move(limit));
  std::map<std::string, std::string> sheet_paths;  // By id. Charts are not among them.
  const auto take_relation = [&](absl::string_view name, Attributes attributes) {
    if (name != "Relationship") return;
    absl::string_view target = attributes["Target"];
    const bool absolute = absl::ConsumePrefix(&target, "/");
    const std::string path = absl::StrCat(absolute ? "" : "xl/", target);
    const absl::string_view type = attributes["Type"];
    if (absl::EndsWith(type, "/worksheet")) sheet_paths[std::string(attributes["Id"])] = path;
    if (absl::EndsWith(type, "/sharedStrings")) book.strings_path_ = path;
    if (absl::EndsWith(type, "/styles")) book.styles_path_ = path;
  };
  RETURN_IF_ERROR(book.ParsePart(kRelationsPath, EachElement(take_relation)));

  ptrdiff_t visible = 0;
  const auto take_sheet = [&](absl::string_view name, Attributes attributes) {
    if (name == "workbookPr")
      book.counts_from_1904_ |= attributes["date1904"] == "1" || attributes["date1904"] == "true";
    const auto path = sheet_paths.extract(name == "sheet" ? std::string(attributes["id"]) : "");
    if (path.empty()) return;
    const bool hidden = absl::EndsWithIgnoreCase(attributes["state"], "hidden");
    const ptrdiff_t place = hidden ? std::ssize(book.sheet_names_) : visible++;
    book.sheet_names_.emplace(book.sheet_names_.begin() + place, attributes["name"]);
    book.sheet_paths_.insert(book.sheet_paths_.begin() + place, path.mapped());
  };
  RETURN_IF_ERROR(book.ParsePart(kWorkbookPath, EachElement(take_sheet)));
  if (book.sheet_names_.empty()) return Invalid("the workbook has no sheet");
  return book;
}

absl::StatusOr<std::unique_ptr<ByteSource>> Workbook::ReadAsCsv(size_t sheet,
                                                                char decimal_mark) const {
  SheetContext context{.counts_from_1904 = counts_from_1904_, .decimal_mark = decimal_mark};
  std::map<int, CellStyle> own_formats;
  absl::string_view list;
  const auto take_style = [&](absl::string_view name, Attributes attributes) {
    for (absl::string_view each : {"numFmts", "cellStyleXfs", "cellXfs", "dxfs"}) {
      if (name == each) list = each;
    }
    int id = 0;
    if (!absl::SimpleAtoi(attributes["numFmtId"], &id)) id = 0;
    if (name == "numFmt" && list == "numFmts")
      own_formats[id] = StyleOfFormat(attributes["formatCode"]);
    if (name == "xf" && list == "cellXfs")
      context.styles.push_back(own_formats.contains(id) ? own_formats[id] : StyleOfBuiltIn(id));
  };
  RETURN_IF_ERROR(ParsePart(styles_path_, EachElement(take_style)));
  if (archive_.Find(strings_path_))
    RETURN_IF_ERROR(ParsePart(strings_path_, SharedStrings(context)));
  ASSIGN_OR_RETURN(std::unique_ptr<ByteSource> xml, OpenPart(sheet_paths_[sheet]));
  return limit_.Guard(SheetAsCsv(std::move(xml), std::move(context)));
}

absl::StatusOr<std::unique_ptr<ByteSource>> Workbook::OpenPart(const std::string& path) const {
  const std::optional<size_t> place = archive_.Find(path);
  if (!place) return Invalid("the workbook lacks its part ", Quote(path));
  ASSIGN_OR_RETURN(std::unique_ptr<ByteSource> bytes, archive_.Extract(*place));
  return limit_.Guard(std::move(bytes));
}

absl::Status Workbook::ParsePart(const std::string& path, XmlHandler&& handler) const {
  if (path.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(std::unique_ptr<ByteSource> xml, OpenPart(path));
  return At(Quote(path), XmlReader(std::move(xml), handler).Finish());
}

}  // namespace matcher::internal
