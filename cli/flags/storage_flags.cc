#include "cli/flags/storage_flags.h"

#include <algorithm>
#include <cstdlib>
#include <iostream>

#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::cli {

void StorageFlags::Declare(Flags& flags) {
  const Retention defaults;
  flags.Section("Storage");
  flags.Add("--data DIR", folder_,
            absl::StrCat("Keep the journal in this folder. Default ", kDefaultDataFolder));
  flags.Add("--in-memory", in_memory_, "Keep nothing on disk");
  flags.AddDuration("--retain T", retain_seconds_,
                    absl::StrCat("Keep past events this long, and then erase them. Default ",
                                 defaults.seconds / 3600, "h"));
  flags.Add("--retain-bytes N", retain_bytes_,
            absl::StrCat("And this many bytes of them a market. Default ", defaults.bytes));
}

absl::StatusOr<std::shared_ptr<Journal>> StorageFlags::Open() const {
  if (in_memory_ && folder_) return Invalid("give --data or --in-memory, not both");
  if (in_memory_) return std::shared_ptr<Journal>();
  if (folder_ && folder_->empty()) return Invalid("--data needs the name of a folder");
  const std::string folder = folder_.value_or(kDefaultDataFolder);
  if (!folder_ && std::getenv("MATCHER_DATA") != nullptr)
    Warn("the journal is in " + folder +
         "; the variable for --data is MATCHER_DATA_DIR, not MATCHER_DATA");
  const std::string dropped = DescribeDroppedLogEnd(folder);
  // Scripts take the first line of standard output for the server's address.
  const auto tell = [](const std::string& news) { std::cerr << "matcher: " + news + "\n"; };
  ASSIGN_OR_RETURN(std::shared_ptr<Journal> journal, OpenSqliteJournal(folder, tell));
  if (!dropped.empty()) Warn(dropped);
  return journal;
}

Retention StorageFlags::retention() const {
  Retention retention;
  retention.seconds = retain_seconds_.value_or(retention.seconds);
  retention.bytes = retain_bytes_;
  // Records stay until a snapshot covers them, so a small limit needs snapshots sooner.
  retention.snapshot_bytes =
      std::clamp<uint64_t>(retain_bytes_, Journal::kMaxRecordBytes, retention.snapshot_bytes);
  return retention;
}

}  // namespace matcher::cli
