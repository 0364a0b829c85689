// A journal in a folder on a local disk. docs/journal-format.md describes its files.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"

namespace matcher {

// It opens every earlier format too, and raises it with the first commit.
inline constexpr int kJournalFormat = 2;

// Creates the folder if need be. FAILED_PRECONDITION if it is in use, or holds a newer format or
// another program's database; DATA_LOSS if it is damaged.
absl::StatusOr<std::unique_ptr<Journal>> OpenSqliteJournal(const std::string& folder);

// False also if it cannot be told, as without permission; opening the folder then says why.
bool LacksSqliteJournal(const std::string& folder);

// A sentence about commits at the end of a stopped server's log that opening will drop, or empty.
// Opening refuses if it knows them to be acknowledged, which after a power cut it may not.
std::string DescribeDroppedLogEnd(const std::string& folder);

// Copies one moment of the journal, in use or not, to a folder that is new or empty, and checks
// every checksum of the copy. After an error the new folder holds no journal.
absl::Status BackUpSqliteJournal(const std::string& folder, const std::string& new_folder);

}  // namespace matcher
