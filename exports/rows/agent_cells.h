// The cells that describe an agent, in rows of any shape.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "exports/columns/cell_reader.h"
#include "exports/columns/row.h"
#include "exports/columns/settings.h"
#include "exports/text/notes.h"
#include "matcher/agent.h"

namespace matcher::internal {

// Fails if the row has no such cell, or nothing in it.
absl::StatusOr<Cell> RequireCell(const Row& row, Field field);

absl::StatusOr<std::string> ReadId(const Row& row, Field field);

absl::StatusOr<uint64_t> ReadSequence(const Row& row, Field field);

// For finding repeats. It leaves out an event's time, and the segment.
uint64_t HashCells(const Row& row);

// `file_side` is set if the file has one side only.
absl::StatusOr<Side> ReadSide(const Row& row, std::optional<Side> file_side,
                              const Settings& settings);

// Where a trip starts or an agent is; and where a trip ends. Unset if the row does not say.
absl::StatusOr<std::optional<Location>> ReadLocation(const Row& row, const CellReader& cells);
absl::StatusOr<std::optional<Location>> ReadEndLocation(const Row& row, const CellReader& cells);

// Reads everything that the row says about an agent except its id, side, arrival and stay.
absl::StatusOr<AgentUpdate> ReadTraits(const Row& row, CellReader& cells, Notes& notes);
bool HasFilters(const AgentUpdate& traits);
void ApplyTraits(AgentUpdate traits, Agent& agent);

}  // namespace matcher::internal
