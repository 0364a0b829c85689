#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "matcher/log/cell_reader.h"
#include "matcher/log/market_log.h"
#include "matcher/log/notes.h"
#include "matcher/log/settings.h"
#include "matcher/log/table.h"

namespace matcher::internal {

// Fails if the row has no such cell, or nothing in it.
absl::StatusOr<Cell> RequireCell(const Row& row, Field field);

absl::StatusOr<std::string> ReadId(const Row& row, Field field);

struct AgentRow {
  // Of an agent that still waits and has no departure time: censored, with the stay kNever.
  LogRow row;
  bool dated = false;
  bool has_value = false;
};

// `side` is set if the file has one side only.
absl::StatusOr<AgentRow> ReadAgentRow(const Row& row, std::optional<Side> side,
                                      const Settings& settings, CellReader& cells, Notes& notes);

}  // namespace matcher::internal
