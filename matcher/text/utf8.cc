#include "matcher/text/utf8.h"

#include <cstdint>

#include "absl/strings/str_cat.h"

namespace matcher::internal {
namespace {

// The length of the UTF-8 character that `text` starts with; 0 if it is not one.
size_t CharacterLength(absl::string_view text) {
  const auto byte = [&](size_t i) { return static_cast<uint8_t>(text[i]); };
  const uint8_t lead = byte(0);
  if (lead < 0x80) return 1;
  const size_t length = lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
  if (lead < 0xC2 || lead > 0xF4 || text.size() < length) return 0;
  uint32_t code = lead & (0x7F >> length);
  for (size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xC0) != 0x80) return 0;
    code = code << 6 | (byte(i) & 0x3F);
  }
  const bool overlong = code < (length == 4 ? 0x10000U : length == 3 ? 0x800U : 0x80U);
  return overlong || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000) ? 0 : length;
}

}  // namespace

size_t FindBadUtf8(absl::string_view text) {
  for (size_t at = 0, length = 0; at < text.size(); at += length) {
    length = CharacterLength(text.substr(at));
    if (length == 0) return at;
  }
  return absl::string_view::npos;
}

bool RepairUtf8(std::string& text, absl::string_view stand_in) {
  char all_bits = 0;
  for (char c : text) all_bits |= c;
  if ((all_bits & 0x80) == 0 || IsUtf8Text(text)) return false;
  std::string repaired;
  absl::string_view rest = text;
  for (size_t bad = 0; (bad = FindBadUtf8(rest)) != absl::string_view::npos;) {
    absl::StrAppend(&repaired, rest.substr(0, bad), stand_in);
    rest.remove_prefix(bad + 1);
  }
  text = absl::StrCat(repaired, rest);
  return true;
}

}  // namespace matcher::internal
