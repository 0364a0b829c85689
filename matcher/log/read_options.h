#pragma once

#include <functional>
#include <string>

namespace matcher {

// Each string is the text of the flag of that name, and is checked by the reader. Empty means
// that the reader finds out from the file, or stops and names the flag.
struct ReadOptions {
  std::string columns;     // "arrival_time=created_at,id=order id"
  std::string sides;       // "rider,driver": the names for buyers, then for sellers.
  std::string date_order;  // dmy, mdy or ymd.
  std::string decimal;     // point or comma.
  std::string time_unit;   // Of bare numbers: "ms" for all, or "ms,s" for times, then durations.
  std::string encoding;    // Any that iconv knows.
  // Counts a bad row and goes on, instead of failing.
  bool skip_bad_rows = false;
  // Called now and then with the part of the current file that is read, if its size is known.
  std::function<void(double fraction)> progress;
};

}  // namespace matcher
