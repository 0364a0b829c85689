#pragma once

#include <string>

namespace matcher::internal {

// Takes each byte that is no part of a UTF-8 character as Windows-1252. True if there was one.
bool RepairUtf8(std::string& text);

}  // namespace matcher::internal
