#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/formats/byte_source.h"

struct XML_ParserStruct;

namespace matcher::internal {

// Takes the parts of a document as expat finds them. Names come without their prefixes.
class XmlHandler {
 public:
  class Attributes {
   public:
    explicit Attributes(const char** pairs) : pairs_(pairs) {}
    // Empty if there is none of that name.
    absl::string_view operator[](absl::string_view name) const;

   private:
    const char** pairs_;
  };

  virtual ~XmlHandler() = default;
  virtual absl::Status Start(absl::string_view name, Attributes attributes) = 0;
  // `text` is what stands between the previous tag and this one.
  virtual absl::Status End(absl::string_view /*name*/, absl::string_view /*text*/) {
    return absl::OkStatus();
  }
};

// Refuses a DOCTYPE, and therefore all entity definitions. `handler` must outlive it.
class XmlReader {
 public:
  XmlReader(std::unique_ptr<ByteSource> source, XmlHandler& handler);
  XmlReader(const XmlReader&) = delete;
  XmlReader& operator=(const XmlReader&) = delete;
  ~XmlReader();

  // Parses one more block; false at the end.
  absl::StatusOr<bool> Advance();
  absl::Status Finish();

 private:
  void Note(absl::Status status);

  std::unique_ptr<ByteSource> source_;
  XmlHandler& handler_;
  XML_ParserStruct* parser_;
  std::string block_;
  std::string text_;
  size_t depth_ = 0;
  size_t bytes_since_tag_ = 0;
  absl::Status status_;
  bool more_ = true;
};

}  // namespace matcher::internal
