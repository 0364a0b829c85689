// Help text that several commands share.
#pragma once

namespace matcher::cli {

inline constexpr char kUtilityHelp[] = "dot, surplus:C[,MAX], scores or formula:TEXT";
inline constexpr char kPolicyHelp[] =
    "adaptive, greedy, population:Z[,Z2], utility:V[,V2],\nbatch:D[,FLOOR], plan:D[,FLOOR], "
    "batch-random:D or\n"
    "last-call:V,V2[,LEAD]";
inline constexpr char kFileHelp[] =
    "CSV, JSON Lines, .xlsx or Parquet, compressed or not; - is standard input";
inline constexpr char kPatienceHelp[] =
    "Mean patience, such as 90, 5m or never. With a log, it is drawn\nfor each side whose patience "
    "the log does not show";
inline constexpr char kDeadlinesHelp[] = "The platform knows each agent's patience when it arrives";
inline constexpr char kThreadsHelp[] = "Default: one for each core. Results do not depend on it";
inline constexpr char kApproximateWarning[] =
    " had batches too large to solve exactly, so its result is approximate.";
inline constexpr char kReportHelp[] = "Write a page of HTML with the evidence, to show your team";
inline constexpr char kJsonHelp[] = "Print one JSON object instead";
inline constexpr char kDefaultServer[] = "127.0.0.1:50051";

}  // namespace matcher::cli
