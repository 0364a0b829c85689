#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace matcher {

// Rows of cells; the first row is the header.
struct Table {
  // Columns are aligned: this many to the left, and the rest to the right.
  size_t text_columns = 1;
  std::vector<std::vector<std::string>> rows;
};

}  // namespace matcher
