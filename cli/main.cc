#include <string>

#include "cli/commands.h"
#include "matcher/market.h"

int main(int argc, char** argv) {
  namespace cli = matcher::cli;
  constexpr cli::Subcommand kSubcommands[] = {
      {"calibrate", cli::MakeCalibrate}, {"replay", cli::MakeReplay},
      {"simulate", cli::MakeSimulate},   {"fit", cli::MakeFit},
      {"serve", cli::MakeServe},
  };
  const std::string version =
      "matcher 0.1.0\ninstruction set: " + std::string(matcher::InstructionSet());
  return cli::RunProgram(kSubcommands, version, argc, argv);
}
