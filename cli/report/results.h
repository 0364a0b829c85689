// Replays side by side, as tables and as JSON.
#pragma once

#include <optional>
#include <span>

#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "matcher/simulation/hindsight.h"
#include "matcher/simulation/summary.h"

namespace matcher::cli {

// The index of the result with the highest net utility. The first wins a tie.
size_t BestOf(std::span<const ReplaySummary> results);
// Null if greedy is not among them.
const ReplaySummary* FindGreedy(std::span<const ReplaySummary> results);
// One sentence on the best of them.
std::string Conclusion(std::span<const ReplaySummary> results, size_t agents);
// The verdict of the trial that a result must have.
std::string TrialSentence(const ReplaySummary& result);
// "hindsight optimum", or "hindsight bound".
const char* NameOf(const Hindsight& hindsight);

Table UtilityTable(std::span<const ReplaySummary> results, std::optional<Hindsight> hindsight);
Table WaitTable(std::span<const ReplaySummary> results);
Json GroupJson(const GroupExperience& group, bool timed);
Json ResultJson(const ReplaySummary& result, std::optional<Hindsight> hindsight);

}  // namespace matcher::cli
