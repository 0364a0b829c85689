// Turns a proposal into the reader's options, and options into flags.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "exports/inspect/proposal.h"
#include "exports/read_options.h"

namespace matcher::internal {

// The key of --columns for a pick.
std::string KeyOf(const Pick& pick);

// Adds to `options` what is needed where the files' names and words differ from Matcher's. There is
// one proposal, or one for each side's file.
ReadOptions OptionsOf(std::span<const Proposal* const> proposals, ReadOptions options);

std::vector<std::string> ArgumentsOf(const ReadOptions& options);

// Adds `more`, which is pairs of a flag and its value, to `arguments`. A flag replaces its earlier
// value, except that --where adds a condition and --columns keeps the other keys.
std::vector<std::string> WithArguments(std::vector<std::string> arguments,
                                       const std::vector<std::string>& more);

}  // namespace matcher::internal
