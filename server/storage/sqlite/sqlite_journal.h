// A journal in a folder on a local disk. docs/journal-format.md describes its files.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"

namespace matcher {

// A journal in an earlier format can be opened, and is upgraded to this one by its first commit.
inline constexpr int kJournalFormat = 3;

// Creates the folder if need be, and keeps its files for their owner alone. FAILED_PRECONDITION if
// it is in use, or holds a newer format or another program's database; DATA_LOSS if what all
// markets share is damaged. `tell` hears what an operator should know of the opening.
//
// No byte that a Reset has replaced is in any file once it returns OK. It waits a while for a
// backup that still reads them. All else that is dropped is erased within about a second, or when
// the backup ends.
absl::StatusOr<std::unique_ptr<Journal>> OpenSqliteJournal(
    const std::string& folder, const std::function<void(const std::string&)>& tell = {});

// A database file as a journal that refuses every change.
absl::StatusOr<std::unique_ptr<Journal>> ReadSqliteJournal(const std::string& path);

// Also false if the folder cannot be examined, as without permission. Opening it then gives the
// reason.
bool LacksSqliteJournal(const std::string& folder);

// Describes the commits at the end of a stopped server's log that opening will drop, or returns an
// empty string. Opening fails if it knows that they were acknowledged, but after a power cut it may
// not know.
std::string DescribeDroppedLogEnd(const std::string& folder);

using MarketCheck = std::function<absl::Status(Journal& copy, const std::string& market)>;

// Copies one moment of the journal, in use or not, to a folder that is new or empty. It checks
// every checksum of the copy, and gives each market to `check`. If only some markets fail, the
// error names them and the copy is kept for the others. After any other error the new folder holds
// no journal.
absl::Status BackUpSqliteJournal(const std::string& folder, const std::string& new_folder,
                                 const MarketCheck& check = {});

}  // namespace matcher
