#include <iostream>

#include "cli/commands/commands.h"
#include "cli/flags/nats_flags.h"
#include "cli/flags/storage_flags.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::cli {
namespace {

class MigrateCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Copy a stopped server's markets into a cluster",
                   "matcher migrate --data matcher-data --cluster nats://127.0.0.1:4222");
    flags.Add("--data DIR", folder_, "The stopped server's folder. Default " + folder_);
    nats_.Declare(flags);
  }

  absl::Status Run() override {
    if (!nats_.given()) return Invalid("migrate needs --cluster URLS");
    // Opening would create one.
    if (LacksSqliteJournal(folder_)) return Invalid("--data ", Quote(folder_), " holds no journal");
    ASSIGN_OR_RETURN(const std::unique_ptr<Journal> source, OpenSqliteJournal(folder_));
    ASSIGN_OR_RETURN(const std::vector<std::string> markets, source->ListMarkets());
    ASSIGN_OR_RETURN(const cluster::NatsStore store, nats_.Open());
    absl::Status refusal;
    for (const std::string& market : markets) {
      const std::string place = "market " + Quote(market);
      const absl::StatusOr<bool> copied = store.import(*source, market);
      if (absl::IsAlreadyExists(copied.status())) {
        std::cout << "Left out " << place << "\n";
        refusal.Update(At(place, copied.status()));
        continue;
      }
      RETURN_IF_ERROR(At(place, copied.status()));
      std::cout << (*copied ? "Copied " : "Already copied ") << place << "\n";
    }
    if (markets.empty()) std::cout << folder_ << " has no markets\n";
    return refusal;
  }

 private:
  std::string folder_ = kDefaultDataFolder;
  NatsFlags nats_;
};

}  // namespace

std::unique_ptr<Command> MakeMigrate() { return std::make_unique<MigrateCommand>(); }

}  // namespace matcher::cli
