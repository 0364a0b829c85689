// What the calibrator found, as sentences and tables.
#pragma once

#include <string>
#include <vector>

#include "cli/io/terminal.h"
#include "matcher/calibration/log_study.h"

namespace matcher::cli {

// Its policy, and its lookahead if that was tuned.
std::string NameOf(const Finalist& finalist);
// The recommendation and its gain, in one sentence.
std::string Recommendation(const LogStudy& study);
std::string Recommendation(const ModelStudy& study);
// What it costs in waits and abandonment, and what the limits cost: a sentence each.
std::vector<std::string> CostSentences(const ReplaySummary& chosen, const ReplaySummary& greedy);
std::vector<std::string> CostSentences(const LogStudy& study);
std::vector<std::string> CostSentences(const ModelStudy& study);

inline constexpr char kModelAssumption[] =
    "The market has the rates that you gave, exponential patience, and a fresh utility for every "
    "pair.";
// The sentence that introduces the list of assumptions, or replaces an empty list.
std::string BasisSentence(const std::vector<std::string>& assumptions);
// The same for a log. If it is unsupported, the list says what does not fit and what to ask.
std::string BasisSentence(const LogStudy& study);
std::vector<std::string> BasisList(const LogStudy& study);

std::string PastSentence(const Past& past);
Table PastTable(const Past& past);

// The value of --max-abandoned that leads to a point.
std::string LimitText(const FrontierPoint& point);
Table FrontierTable(const std::vector<FrontierPoint>& frontier);

// The shell command that deploys the config.
std::string DeployCommand(const std::string& config_path);

Table FinalistTable(const LogStudy& study);
Table SideTable(const Diagnosis& diagnosis);
// It has only a header if the theory defines nothing.
Table TheoryTable(const Theory& theory);
std::string TailSentence(const TailFit& tail);

}  // namespace matcher::cli
