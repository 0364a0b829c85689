#include "exports/formats/workbook.h"

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/formats/sheet.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

constexpr char kPackageRelations[] = "_rels/.rels";
constexpr char kUsualMainPart[] = "xl/workbook.xml";
constexpr size_t kMaxSharedBytes = size_t{1} << 30;
constexpr size_t kMaxElements = 1'000'000;

using Attributes = XmlHandler::Attributes;

bool IsTrue(absl::string_view attribute) { return attribute == "1" || attribute == "true"; }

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

// Finds a sheet's own request for recalculation, which comes after its cells in the XML.
class SheetCalculation final : public XmlHandler {
 public:
  explicit SheetCalculation(bool& asks) : asks_(asks) {}

  absl::Status Start(absl::string_view name, Attributes attributes) override {
    if (name == "sheetCalcPr") asks_ = IsTrue(attributes["fullCalcOnLoad"]);
    return absl::OkStatus();
  }

 private:
  bool& asks_;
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

bool Workbook::IsOne(const Archive& archive) {
  return archive.Find(kPackageRelations) || archive.Find(kUsualMainPart);
}

absl::StatusOr<std::vector<Workbook::Relation>> Workbook::RelationsOf(
    const std::string& part) const {
  const std::filesystem::path source(part);
  const std::filesystem::path folder = source.parent_path();
  std::vector<Relation> relations;
  const auto take = [&](absl::string_view name, Attributes attributes) {
    if (name != "Relationship") return;
    const absl::string_view type = attributes["Type"];
    const std::filesystem::path target = folder / std::string(attributes["Target"]);
    relations.push_back({std::string(attributes["Id"]),
                         std::string(type.substr(type.rfind('/') + 1)),
                         target.lexically_normal().relative_path()});
  };
  const std::string path = folder / "_rels" / (source.filename().string() + ".rels");
  if (archive_.Find(path)) RETURN_IF_ERROR(ParsePart(path, EachElement(take)));
  return relations;
}

absl::StatusOr<std::string> Workbook::FindMainPart() const {
  ASSIGN_OR_RETURN(const std::vector<Relation> relations, RelationsOf(""));
  for (const Relation& relation : relations) {
    if (relation.type == "officeDocument") return relation.path;
  }
  return kUsualMainPart;
}

absl::StatusOr<Workbook> Workbook::Open(Archive archive, UnpackLimit limit) {
  Workbook book(std::move(archive), std::move(limit));
  ASSIGN_OR_RETURN(const std::string main_part, book.FindMainPart());
  if (absl::EndsWithIgnoreCase(main_part, ".bin"))
    return Invalid("it is an .xlsb workbook; save it as CSV or .xlsx");
  ASSIGN_OR_RETURN(const std::vector<Relation> relations, book.RelationsOf(main_part));
  std::map<std::string, std::string> sheet_paths;  // By id. Charts are not among them.
  for (const Relation& relation : relations) {
    if (relation.type == "worksheet") sheet_paths[relation.id] = relation.path;
    if (relation.type == "sharedStrings") book.strings_path_ = relation.path;
    if (relation.type == "styles") book.styles_path_ = relation.path;
  }

  ptrdiff_t visible = 0;
  const auto take_sheet = [&](absl::string_view name, Attributes attributes) {
    if (name == "workbookPr") book.counts_from_1904_ |= IsTrue(attributes["date1904"]);
    if (name == "calcPr") {
      const absl::string_view completed = attributes["calcCompleted"];
      book.asks_to_calculate_ =
          IsTrue(attributes["fullCalcOnLoad"]) || !(completed.empty() || IsTrue(completed));
    }
    const auto path = sheet_paths.extract(name == "sheet" ? std::string(attributes["id"]) : "");
    if (path.empty()) return;
    const bool hidden = absl::EndsWithIgnoreCase(attributes["state"], "hidden");
    const ptrdiff_t place = hidden ? std::ssize(book.sheet_names_) : visible++;
    book.sheet_names_.emplace(book.sheet_names_.begin() + place, attributes["name"]);
    book.sheet_paths_.insert(book.sheet_paths_.begin() + place, path.mapped());
  };
  RETURN_IF_ERROR(book.ParsePart(main_part, EachElement(take_sheet)));
  if (book.sheet_names_.empty())
    return Invalid("it is an Office document with no worksheet; save the table as CSV or .xlsx");
  return book;
}

absl::StatusOr<std::unique_ptr<ByteSource>> Workbook::ReadAsCsv(size_t sheet,
                                                                char decimal_mark) const {
  SheetContext context{.counts_from_1904 = counts_from_1904_, .decimal_mark = decimal_mark};
  context.asks_to_calculate = [book = *this, sheet]() -> absl::StatusOr<bool> {
    bool asks = book.asks_to_calculate_;
    if (!asks) RETURN_IF_ERROR(book.ParsePart(book.sheet_paths_[sheet], SheetCalculation(asks)));
    return asks;
  };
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
