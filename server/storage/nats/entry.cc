#include "server/storage/nats/entry.h"

#include <array>

#include "absl/strings/str_cat.h"
#include "google/protobuf/io/coded_stream.h"
#include "server/storage/crc32.h"

namespace matcher::nats {
namespace {

namespace io = google::protobuf::io;

// The last format that was written to NATS. Entries are the same in both.
constexpr uint32_t kFormat = 2;
constexpr size_t kChecksumBytes = 4;

auto Numbers(Entry& entry) {
  auto& summary = entry.summary;
  auto& extent = summary.extent;
  return std::array{
      &entry.kind,        &entry.writer,          &entry.expected,        &entry.previous,
      &entry.number,      &entry.commit_after,    &extent.first_index,    &extent.snapshot_index,
      &extent.next_index, &extent.snapshot_parts, &summary.records_after, &summary.snapshot_after,
      &summary.origin,    &summary.staged};
}

uint32_t Checksum(const std::string& key, std::string_view body) {
  return ExtendCrc32(ExtendCrc32(0, key), body.substr(kChecksumBytes));
}

}  // namespace

absl::StatusOr<Entry> Decode(const std::string& key, uint64_t sequence, std::string_view body) {
  const auto size = static_cast<int>(body.size());
  io::CodedInputStream in(reinterpret_cast<const uint8_t*>(body.data()), size);
  uint32_t checksum = 0;
  uint32_t format = 0;
  bool sound = in.ReadLittleEndian32(&checksum) && checksum == Checksum(key, body) &&
               in.ReadVarint32(&format);
  if (sound && (format == 0 || format > kFormat)) {
    return absl::FailedPreconditionError(absl::StrCat("message ", sequence, " has format ", format,
                                                      ", and this program reads up to ", kFormat));
  }
  Entry entry;
  entry.sequence = sequence;
  for (uint64_t* number : Numbers(entry)) sound = sound && in.ReadVarint64(number);
  while (sound && in.CurrentPosition() < size) {
    int length = 0;
    sound = in.ReadVarintSizeAsInt(&length) && in.ReadString(&entry.items.emplace_back(), length);
  }
  if (!sound) return absl::DataLossError(absl::StrCat("message ", sequence, " is damaged"));
  return entry;
}

}  // namespace matcher::nats
