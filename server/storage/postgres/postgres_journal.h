#pragma once

#include <memory>
#include <string>

#include "server/storage/journal.h"
#include "server/storage/postgres/connection.h"

namespace matcher::postgres {

// The tables must exist.
std::shared_ptr<Journal> NewJournal(const Database& database, const std::string& cluster);

}  // namespace matcher::postgres
