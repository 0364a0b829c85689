#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/formats/archive.h"
#include "exports/formats/unpack_limit.h"
#include "exports/formats/xml.h"

namespace matcher::internal {

// An .xlsx file. Its shared strings are held in memory, and a sheet streams.
class Workbook {
 public:
  // True also for other Office documents, which Open refuses.
  static bool IsOne(const Archive& archive);
  static absl::StatusOr<Workbook> Open(Archive archive, UnpackLimit limit);

  // The visible ones first.
  const std::vector<std::string>& sheet_names() const { return sheet_names_; }
  absl::StatusOr<std::unique_ptr<ByteSource>> ReadAsCsv(size_t sheet, char decimal_mark) const;

 private:
  struct Relation {
    std::string id;
    std::string type;  // The last word of its URI.
    std::string path;
  };

  Workbook(Archive archive, UnpackLimit limit)
      : archive_(std::move(archive)), limit_(std::move(limit)) {}
  absl::StatusOr<std::unique_ptr<ByteSource>> OpenPart(const std::string& path) const;
  // The parts that `part` refers to. The empty name stands for the package itself.
  absl::StatusOr<std::vector<Relation>> RelationsOf(const std::string& part) const;
  absl::StatusOr<std::string> FindMainPart() const;
  // Does nothing if `path` is empty.
  absl::Status ParsePart(const std::string& path, XmlHandler&& handler) const;

  Archive archive_;
  UnpackLimit limit_;
  std::vector<std::string> sheet_names_;
  std::vector<std::string> sheet_paths_;
  std::string strings_path_;
  std::string styles_path_;
  bool counts_from_1904_ = false;
  bool asks_to_calculate_ = false;
};

}  // namespace matcher::internal
