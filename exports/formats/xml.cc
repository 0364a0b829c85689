#include "exports/formats/xml.h"

#include <expat.h>

#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxDepth = 64;
constexpr size_t kMaxBytesBetweenTags = 2 << 20;

absl::string_view LocalName(absl::string_view name) { return name.substr(name.find(':') + 1); }

}  // namespace

absl::string_view XmlHandler::Attributes::operator[](absl::string_view name) const {
  for (const char** pair = pairs_; *pair != nullptr; pair += 2) {
    if (LocalName(pair[0]) == name) return pair[1];
  }
  return "";
}

XmlReader::XmlReader(std::unique_ptr<ByteSource> source, XmlHandler& handler)
    : source_(std::move(source)), handler_(handler), parser_(XML_ParserCreate(nullptr)) {
  XML_SetUserData(parser_, this);
  XML_SetStartElementHandler(parser_, [](void* data, const char* name, const char** pairs) {
    auto& self = *static_cast<XmlReader*>(data);
    self.Note(++self.depth_ > kMaxDepth
                  ? Invalid("its XML is nested more than ", kMaxDepth, " deep")
                  : self.handler_.Start(LocalName(name), XmlHandler::Attributes(pairs)));
  });
  XML_SetEndElementHandler(parser_, [](void* data, const char* name) {
    auto& self = *static_cast<XmlReader*>(data);
    --self.depth_;
    self.Note(self.handler_.End(LocalName(name), self.text_));
  });
  XML_SetCharacterDataHandler(parser_, [](void* data, const char* text, int size) {
    static_cast<XmlReader*>(data)->text_.append(text, size);
  });
  XML_SetStartDoctypeDeclHandler(
      parser_, [](void* data, const char*, const char*, const char*, int) {
        static_cast<XmlReader*>(data)->Note(Invalid("its XML declares a document type"));
      });
}

XmlReader::~XmlReader() { XML_ParserFree(parser_); }

void XmlReader::Note(absl::Status status) {
  text_.clear();
  bytes_since_tag_ = 0;
  if (status.ok() || !status_.ok()) return;
  status_ = std::move(status);
  XML_StopParser(parser_, /*resumable=*/XML_FALSE);
}

absl::StatusOr<bool> XmlReader::Advance() {
  if (!more_) return false;
  block_.clear();
  ASSIGN_OR_RETURN(more_, source_->Read(block_));
  bytes_since_tag_ += block_.size();
  if (bytes_since_tag_ > kMaxBytesBetweenTags) return Invalid("a cell is over the limit of 1 MiB");
  if (XML_Parse(parser_, block_.data(), static_cast<int>(block_.size()), !more_) == XML_STATUS_OK)
    return true;
  RETURN_IF_ERROR(status_);
  const char* reason = XML_ErrorString(XML_GetErrorCode(parser_));
  return Invalid("its XML is damaged: ", reason != nullptr ? reason : "no memory");
}

absl::Status XmlReader::Finish() {
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, Advance());
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
