#include <chrono>
#include <iostream>
#include <thread>

#include "cli/commands/commands.h"
#include "cli/flags/cluster_flags.h"
#include "cli/flags/storage_flags.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::cli {
namespace {

class MigrateCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Copy the markets of a stopped server or cluster into a cluster",
                   "matcher migrate --data matcher-data --cluster postgresql://matcher@db/matcher");
    flags.Add("--data DIR", folder_,
              absl::StrCat("The stopped server's folder. Default ", kDefaultDataFolder));
    flags.Add("--from URLS", from_, "Or the stopped cluster's store, as --cluster names one");
    cluster_.Declare(flags);
  }

  absl::Status Run() override {
    if (!cluster_.given()) return Invalid("migrate needs --cluster URLS");
    if (folder_ && from_) return Invalid("give --data or --from, not both");
    ASSIGN_OR_RETURN(const std::shared_ptr<Journal> source, from_ ? OpenCluster() : OpenFolder());
    ASSIGN_OR_RETURN(const std::vector<std::string> markets, source->ListMarkets());
    ASSIGN_OR_RETURN(const cluster::ClusterStore store, cluster_.Open());
    absl::Status refusal;
    for (const std::string& market : markets) {
      const std::string place = "market " + Quote(market);
      RETURN_IF_ERROR(At(place, source->Claim(market)));
      const absl::StatusOr<bool> copied = store.import(*source, market);
      source->Release(market);
      if (absl::IsNotFound(copied.status())) continue;  // NATS lists names that were only claimed.
      if (absl::IsAlreadyExists(copied.status())) {
        std::cout << "Left out " << place << "\n";
        refusal.Update(At(place, copied.status()));
        continue;
      }
      RETURN_IF_ERROR(At(place, copied.status()));
      std::cout << (*copied ? "Copied " : "Already copied ") << place << "\n";
    }
    if (markets.empty()) std::cout << (from_ ? "The cluster" : folder()) << " has no markets\n";
    return refusal;
  }

 private:
  std::string folder() const { return folder_.value_or(kDefaultDataFolder); }

  absl::StatusOr<std::shared_ptr<Journal>> OpenFolder() const {
    RETURN_IF_ERROR(cluster_.CheckAllApply());
    // Opening would create one.
    if (LacksSqliteJournal(folder()))
      return Invalid("--data ", Quote(folder()), " holds no journal");
    return OpenSqliteJournal(folder());
  }

  // What a server decided after its market was copied would be lost.
  absl::StatusOr<std::shared_ptr<Journal>> OpenCluster() const {
    ASSIGN_OR_RETURN(const cluster::ClusterStore store, cluster_.Open(*from_));
    ASSIGN_OR_RETURN(const auto before, store.leases->Get());
    std::this_thread::sleep_for(std::chrono::seconds(1));
    ASSIGN_OR_RETURN(const auto after, store.leases->Get());
    if (after.revision <= before.revision) return store.journal;
    return absl::FailedPreconditionError(
        "the cluster of --from is running; stop its servers first");
  }

  std::optional<std::string> folder_;
  std::optional<std::string> from_;
  ClusterFlags cluster_;
};

}  // namespace

std::unique_ptr<Command> MakeMigrate() { return std::make_unique<MigrateCommand>(); }

}  // namespace matcher::cli
