// The subcommands; each has the source file of its name.
#pragma once

#include <memory>

#include "cli/flags/command.h"

namespace matcher::cli {

std::unique_ptr<Command> MakeApply();
std::unique_ptr<Command> MakeBackup();
std::unique_ptr<Command> MakeCalibrate();
std::unique_ptr<Command> MakeExplain();
std::unique_ptr<Command> MakeExport();
std::unique_ptr<Command> MakeFit();
std::unique_ptr<Command> MakeInspect();
std::unique_ptr<Command> MakeLoad();
std::unique_ptr<Command> MakeMigrate();
std::unique_ptr<Command> MakeReplay();
std::unique_ptr<Command> MakeReview();
std::unique_ptr<Command> MakeServe();
std::unique_ptr<Command> MakeSimulate();
std::unique_ptr<Command> MakeStatus();

}  // namespace matcher::cli
