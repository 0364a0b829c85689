#include "server/storage/cluster_store.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/crc32.h"

namespace matcher::cluster {

absl::Status CheckClusterName(const std::string& name) {
  constexpr size_t kMaxBytes = 64;
  const auto plain = [](char c) { return absl::ascii_isalnum(c) || c == '-' || c == '_'; };
  if (!name.empty() && name.size() <= kMaxBytes && std::ranges::all_of(name, plain))
    return absl::OkStatus();
  return Invalid("a cluster's name is 1 to ", kMaxBytes, " letters, digits, - and _, not ",
                 Quote(name));
}

absl::StatusOr<uint64_t> Fingerprint(Journal& source, const std::string& market,
                                     const Journal::Extent& extent) {
  uint32_t checksum = 0;
  const auto add = [&](const std::string& bytes) { checksum = ExtendCrc32(checksum, bytes); };
  for (uint64_t number = 0; number < extent.snapshot_parts; ++number) {
    ASSIGN_OR_RETURN(const std::string part, source.ReadSnapshotPart(market, number));
    add(part);
  }
  for (uint64_t index = extent.snapshot_index; index < extent.next_index;) {
    ASSIGN_OR_RETURN(const auto records, source.Read(market, index, 2 * Journal::kMaxRecordBytes));
    std::ranges::for_each(records, add);
    index += records.size();
  }
  return (extent.next_index << 33) + (uint64_t{checksum} << 1) + 1;
}

absl::Status AnotherOfThisName() {
  return absl::AlreadyExistsError("the cluster has another market of this name");
}

}  // namespace matcher::cluster
