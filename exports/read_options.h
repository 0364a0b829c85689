#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "matcher/config.h"

namespace matcher {

// Each string is the text of the flag of that name, and is checked by the reader. Empty means
// that the reader finds out from the file, or stops and names the flag.
struct ReadOptions {
  std::string columns;     // "arrival_time=created_at,id=order id"
  std::string sides;       // "rider,driver": the names for buyers, then for sellers.
  std::string date_order;  // dmy, mdy or ymd.
  std::string decimal;     // point or comma.
  std::string time_unit;   // Of bare numbers: "ms" for all, or "ms,s" for times, then durations.
  std::string xy_unit;     // Of flat x and y: m, km, mi, ft and the like.
  std::string encoding;    // Any that iconv knows. Empty is UTF-8.
  std::string rows;        // agents, trips or events.
  std::string words;       // "arrived=opened,abandoned=cancelled|hung up"
  std::string from;        // Keeps the agents who arrive at this time or later,
  std::string to;          // and before this one.
  std::vector<std::string> where;  // Each "COLUMN=VALUE[|VALUE]" or "COLUMN!=VALUE[|VALUE]".
  std::string sheet;  // Of a workbook, or a file in an archive: its name, or its place from 1.
  std::string max_unpacked;    // "20G": the most that a compressed file may unpack to.
  std::string segment_column;  // Its cells become each row's `segment`.
  bool no_header = false;
  std::optional<double> value;     // Of each buyer whose row has none.
  std::optional<double> duration;  // Of each buyer's job whose row has none, in seconds.
  // Reads each buyer's duration and end, which sellers who come back need.
  bool reads_jobs = false;
  // A fleet will replace the sellers. The file then needs no side and no id, and each buyer's job
  // is read as far as the file has it.
  bool for_fleet = false;
  // If set, a row that lacks what its utility and formulas read is a bad one, and an attribute that
  // they read may come from a column of its bare name.
  std::optional<MarketConfig> config;
  // Counts a bad row and goes on, instead of failing.
  bool skip_bad_rows = false;
  // Called now and then with the part of the current file that is read, if its size is known.
  std::function<void(double fraction)> progress;
};

}  // namespace matcher
