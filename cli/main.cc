#include <string>

#include "absl/synchronization/mutex.h"
#include "cli/commands/commands.h"
#include "matcher/market.h"
#include "server/storage/sqlite/sqlite_journal.h"

int main(int argc, char** argv) {
  // Debian builds Abseil with this debugging aid on, and it slows every lock that gRPC takes.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  namespace cli = matcher::cli;
  constexpr cli::Subcommand kSubcommands[] = {
      {"inspect", cli::MakeInspect}, {"calibrate", cli::MakeCalibrate},
      {"replay", cli::MakeReplay},   {"simulate", cli::MakeSimulate},
      {"fit", cli::MakeFit},         {"serve", cli::MakeServe},
      {"status", cli::MakeStatus},   {"apply", cli::MakeApply},
      {"explain", cli::MakeExplain}, {"review", cli::MakeReview},
      {"export", cli::MakeExport},   {"backup", cli::MakeBackup},
      {"load", cli::MakeLoad},       {"migrate", cli::MakeMigrate},
  };
  const std::string version =
      "matcher 0.3.0\ninstruction set: " + std::string(matcher::InstructionSet()) +
      "\njournal format: " + std::to_string(matcher::kJournalFormat);
  return cli::RunProgram(kSubcommands, version, argc, argv);
}
