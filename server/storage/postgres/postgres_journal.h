#pragma once

#include <memory>
#include <string>

#include "server/storage/journal.h"

namespace matcher::postgres {

// The tables must exist.
std::shared_ptr<Journal> NewJournal(const std::string& url, const std::string& cluster);

}  // namespace matcher::postgres
