#include "matcher/log/text/utf8.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/string_view.h"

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

// Windows-1252 is Latin-1 but for these, from 0x80.
constexpr char16_t kWindowsLetters[] = u"€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8DŽ\x8F\x90‘’“”•–—˜™š›œ\x9DžŸ";
static_assert(std::size(kWindowsLetters) == 33);

void AppendWindows1252(uint8_t byte, std::string& text) {
  const unsigned code = byte < 0xA0 ? kWindowsLetters[byte - 0x80] : byte;
  if (code < 0x800) {
    text += static_cast<char>(0xC0 | code >> 6);
  } else {
    text += static_cast<char>(0xE0 | code >> 12);
    text += static_cast<char>(0x80 | (code >> 6 & 0x3F));
  }
  text += static_cast<char>(0x80 | (code & 0x3F));
}

}  // namespace

bool RepairUtf8(std::string& text) {
  char all_bits = 0;
  for (char c : text) all_bits |= c;
  if ((all_bits & 0x80) == 0) return false;
  std::string repaired;
  for (absl::string_view rest = text; !rest.empty();) {
    const size_t length = CharacterLength(rest);
    if (length == 0) AppendWindows1252(rest[0], repaired);
    repaired.append(rest.data(), length);
    rest.remove_prefix(std::max<size_t>(length, 1));
  }
  text.swap(repaired);
  return text.size() != repaired.size();
}

}  // namespace matcher::internal
