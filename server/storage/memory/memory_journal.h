#pragma once

#include <memory>

#include "server/storage/journal.h"

namespace matcher {

// A journal that ends with the process. It holds whatever is not trimmed.
std::unique_ptr<Journal> NewMemoryJournal();

}  // namespace matcher
