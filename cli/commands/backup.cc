#include <iostream>

#include "cli/commands/commands.h"
#include "cli/flags/storage_flags.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/hosting/markets.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::cli {
namespace {

// Loads the market as a starting server would, to check the copy. It runs no due work, and frees
// the market at once.
absl::Status LoadMarket(Journal& copy, const std::string& name) {
  server::Markets markets(copy, {}, {}, server::Markets::Threads::kCallers);
  return markets.Create(name, [](server::HostedMarket& market) { return market.Load(); });
}

class BackupCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Copy a data folder, even while a server uses it",
                   "matcher backup --data matcher-data --out backups/monday");
    flags.Add("--data DIR", folder_, "The server's folder. Default " + folder_);
    flags.Add("--out DIR", new_folder_,
              "A new folder for its owner alone, which `serve --data` can use as it is.\n"
              "Each market is loaded from it, to prove that");
  }

  absl::Status Run() override {
    if (folder_.empty()) return Invalid("--data needs the name of a folder");
    if (new_folder_.empty()) return Invalid("backup needs --out DIR");
    RETURN_IF_ERROR(BackUpSqliteJournal(folder_, new_folder_, LoadMarket));
    std::cout << "Backed up " << folder_ << " to " << new_folder_ << "\n";
    return absl::OkStatus();
  }

 private:
  std::string folder_ = kDefaultDataFolder;
  std::string new_folder_;
};

}  // namespace

std::unique_ptr<Command> MakeBackup() { return std::make_unique<BackupCommand>(); }

}  // namespace matcher::cli
