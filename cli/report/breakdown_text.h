// A breakdown as sentences, tables and JSON.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "cli/io/json.h"
#include "cli/report/breakdown.h"
#include "matcher/base/table.h"
#include "matcher/calibration/log_study.h"

namespace matcher::cli {

// What introduces the sentences below.
std::string WorseOffLead(const Breakdown& breakdown);
// A sentence for each group that is worse off. A policy gets at most `most`, and then a count of
// the rest.
std::vector<std::string> WorseOffSentences(const Breakdown& breakdown, size_t most);
// A segment's name for a table or a chart.
std::string NameOf(const SegmentLabel& label);
// Every policy's results for each segment. Of very many segments it shows the largest.
Table SegmentTable(const Breakdown& breakdown, const Segments& segments);

// These two print to the terminal, if there is anything to say.
void SayWhoPays(const Breakdown& breakdown);
void PrintSegments(const Breakdown& breakdown);

// Adds `worse_off` and `segments` to the JSON of one policy's result.
void AddBreakdown(const Breakdown& breakdown, size_t policy, Json& result);
// The same for the results in the JSON of a calibration or a review. The breakdown is the one that
// BreakdownFlags gave for `study`.
void AddBreakdown(const LogStudy& study, const Breakdown& breakdown, Json& json);

}  // namespace matcher::cli
