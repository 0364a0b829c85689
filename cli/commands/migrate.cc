#include <chrono>
#include <iostream>
#include <thread>

#include "cli/commands/commands.h"
#include "cli/flags/cluster_flags.h"
#include "cli/flags/storage_flags.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::cli {
namespace {

class MigrateCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Copy the markets of a stopped server or cluster into a cluster",
                   "matcher migrate --data matcher-data --cluster postgresql://matcher@db/matcher\n"
                   "matcher migrate --from nats://nats1:4222 --cluster "
                   "postgresql://matcher@db/matcher");
    flags.Add("--data DIR", folder_,
              absl::StrCat("The stopped server's folder. Default ", kDefaultDataFolder));
    flags.Add("--from URL", from_,
              "Or the stopped cluster's store: postgresql://..., or nats://HOST:PORT,...");
    cluster_.Declare(flags, /*migrating=*/true);
    flags.Add("--insecure", insecure_, "Reach PostgreSQL beyond loopback even without TLS");
  }

  absl::Status Run() override {
    if (folder_ && from_) return Invalid("give --data or --from, not both");
    RETURN_IF_ERROR(cluster_.Check(from_));
    RETURN_IF_ERROR(from_ ? At("--from", OpenCluster()) : OpenFolder());
    ASSIGN_OR_RETURN(const std::vector<std::string> markets, source_.journal->ListMarkets());
    ASSIGN_OR_RETURN(const cluster::ClusterStore store, cluster_.Open(insecure_));
    absl::Status refusal;
    bool any = false;
    for (const std::string& market : markets) {
      const std::string place = "market " + Quote(market);
      const absl::StatusOr<Outcome> copied = Copy(market, store);
      source_.journal->Release(market);
      if (copied.ok() && *copied == Outcome::kNoMarket) continue;
      any = true;
      if (absl::IsAlreadyExists(copied.status()) || absl::IsDataLoss(copied.status())) {
        std::cout << "Left out " << place << "\n";
        if (!refusal.ok()) Complain(refusal.message());
        refusal = At(place, copied.status());
        continue;
      }
      RETURN_IF_ERROR(At(place, copied.status()));
      std::cout << (*copied == Outcome::kCopied ? "Copied " : "Already copied ") << place << "\n";
    }
    RETURN_IF_ERROR(CheckStillStopped());
    if (!any) std::cout << (from_ ? "The cluster" : folder()) << " has no markets\n";
    return refusal;
  }

 private:
  enum class Outcome { kCopied, kCopiedBefore, kNoMarket };

  std::string folder() const { return folder_.value_or(kDefaultDataFolder); }

  // The folder's lock keeps every server out.
  absl::Status OpenFolder() {
    // Check first, because opening would create an empty journal.
    if (LacksSqliteJournal(folder()))
      return Invalid("--data ", Quote(folder()), " holds no journal");
    ASSIGN_OR_RETURN(source_.journal, OpenSqliteJournal(folder()));
    return absl::OkStatus();
  }

  // Refuses a running cluster, since decisions made after a market is copied would be lost.
  absl::Status OpenCluster() {
    constexpr std::chrono::milliseconds kLongestLease(2500);
    ASSIGN_OR_RETURN(source_, cluster_.OpenSource(*from_, insecure_));
    ASSIGN_OR_RETURN(writes_, source_.count_writes());
    std::this_thread::sleep_for(kLongestLease);
    ASSIGN_OR_RETURN(const uint64_t later, source_.count_writes());
    if (later == writes_) return absl::OkStatus();
    return absl::FailedPreconditionError("the cluster is running; stop its servers first");
  }

  // A server may start again, or wake, at any time.
  absl::Status CheckStillStopped() const {
    if (!from_) return absl::OkStatus();
    ASSIGN_OR_RETURN(const uint64_t writes, source_.count_writes());
    if (writes == writes_) return absl::OkStatus();
    return absl::FailedPreconditionError(
        "a server wrote to the cluster of --from during the copy; stop its servers, and migrate "
        "again into an empty database");
  }

  absl::StatusOr<Outcome> Copy(const std::string& market,
                               const cluster::ClusterStore& store) const {
    const absl::Status claimed = source_.journal->Claim(market);
    // Check this before `claimed`, since a running server's trimming can look like damage.
    RETURN_IF_ERROR(CheckStillStopped());
    RETURN_IF_ERROR(claimed);
    ASSIGN_OR_RETURN(const Journal::Extent extent, source_.journal->GetExtent(market));
    if (extent.next_index == 0) return Outcome::kNoMarket;
    ASSIGN_OR_RETURN(const bool copied, store.import(*source_.journal, market));
    return copied ? Outcome::kCopied : Outcome::kCopiedBefore;
  }

  std::optional<std::string> folder_;
  std::optional<std::string> from_;
  bool insecure_ = false;
  ClusterFlags cluster_;
  cluster::SourceStore source_;
  uint64_t writes_ = 0;  // The source's count when it was opened.
};

}  // namespace

std::unique_ptr<Command> MakeMigrate() { return std::make_unique<MigrateCommand>(); }

}  // namespace matcher::cli
