// SQLite drops the log from its first bad frame on, and tells nobody. The format is at
// https://www.sqlite.org/fileformat.html#the_write_ahead_log.
#include <array>
#include <fstream>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "server/storage/sqlite/folder.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher {
namespace {

constexpr size_t kLogHeaderBytes = 32;
constexpr size_t kFrameHeaderBytes = 24;
constexpr uint32_t kLogMagic = 0x377f0682;  // With the lowest bit, checksums are big-endian.

uint32_t WordAt(std::string_view bytes, size_t offset, bool big_endian = true) {
  uint32_t word = 0;
  for (size_t i = 0; i < 4; ++i)
    word = word << 8 | static_cast<unsigned char>(bytes[offset + (big_endian ? i : 3 - i)]);
  return word;
}

// Each frame's continues that of the one before.
struct LogChecksum {
  void Add(std::string_view bytes) {
    for (size_t at = 0; at < bytes.size(); at += 8) {
      sums[0] += WordAt(bytes, at, big_endian) + sums[1];
      sums[1] += WordAt(bytes, at + 4, big_endian) + sums[0];
    }
  }
  bool IsAt(std::string_view bytes, size_t offset) const {
    return sums == std::array{WordAt(bytes, offset), WordAt(bytes, offset + 4)};
  }

  bool big_endian = false;
  std::array<uint32_t, 2> sums = {};
};

}  // namespace

std::string DescribeDroppedLogEnd(const std::string& folder) {
  const std::string path = sqlite::DatabasePath(folder) + "-wal";
  std::ifstream log(path, std::ios::binary);
  const auto read = [&](std::string& bytes) {
    return static_cast<bool>(log.read(bytes.data(), static_cast<std::streamsize>(bytes.size())));
  };
  std::string header(kLogHeaderBytes, '\0');
  if (!read(header)) return "";
  LogChecksum checksum{.big_endian = (WordAt(header, 0) & 1) != 0};
  checksum.Add(std::string_view(header).substr(0, 24));
  const uint32_t page_bytes = WordAt(header, 8);
  if ((WordAt(header, 0) & ~1U) != kLogMagic || !checksum.IsAt(header, 24) || page_bytes > 65536 ||
      page_bytes % 8 != 0)
    return absl::StrCat(path, " has a damaged header, so any commits in it are dropped");
  bool sound = true;
  size_t dropped = 0;
  for (std::string frame(kFrameHeaderBytes + page_bytes, '\0'); read(frame);) {
    // With other salts, a frame is left from before the log started over.
    const bool current = frame.compare(8, 8, header, 16, 8) == 0;
    checksum.Add(std::string_view(frame).substr(0, 8));
    checksum.Add(std::string_view(frame).substr(kFrameHeaderBytes));
    sound = sound && current && checksum.IsAt(frame, 16);
    if (const bool commits = WordAt(frame, 4) != 0; !sound && current && commits) ++dropped;
  }
  if (dropped == 0) return "";
  return absl::StrCat(path, " ends in ", dropped, dropped == 1 ? " commit" : " commits",
                      " that cannot be read. A power cut or a failed write can tear a commit that "
                      "was never acknowledged; otherwise the disk has damaged the file");
}

}  // namespace matcher
