#include <string>
#include <vector>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "google/protobuf/util/message_differencer.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

using Stub = Connection::Stub;

class ApplyCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Create a market on a server, or replace its config",
                   "matcher apply rides.json --dry-run\nmatcher apply rides.json");
    flags.Argument("FILE", path_, "A config, as calibrate --out writes it; - is standard input");
    flags.Add("--dry-run", dry_run_, "Show and check the change, and leave the market as it is");
    flags.Add("--no-rematch", no_rematch_, "Leave those who wait and now qualify unmatched");
    flags.Add("--rematch", always_rematch_, "Match them even if the config is unchanged");
    flags.Add("--etag ETAG", etag_,
              "Only if the market's config is still the one that --dry-run saw");
    flags.Add("--json", json_, kJsonHelp);
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    if (path_.empty()) return Invalid("apply needs a config FILE");
    if (always_rematch_ && no_rematch_) return Invalid("give --rematch or --no-rematch, not both");
    ASSIGN_OR_RETURN(config_, ReadConfigFile(path_));
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    RETURN_IF_ERROR(Apply(connection));
    json_ ? PrintAsJson() : PrintAsText();
    return absl::OkStatus();
  }

 private:
  absl::Status Apply(const Connection& connection) {
    absl::StatusOr<v1::GetMarketResponse> present =
        connection.CallOn(&Stub::GetMarket, config_.name());
    if (absl::IsNotFound(present.status()) && etag_.empty()) {
      result_ = "created";
      if (dry_run_) return absl::OkStatus();
      v1::CreateMarketRequest create;
      *create.mutable_config() = config_;
      absl::Status status = connection.Call(&Stub::CreateMarket, create).status();
      if (!absl::IsAlreadyExists(status)) return status;
      present = connection.CallOn(&Stub::GetMarket, config_.name());  // Another caller came first.
    }
    RETURN_IF_ERROR(present.status());
    const bool same =
        google::protobuf::util::MessageDifferencer::Equals(present->config(), config_);
    result_ = same ? "unchanged" : "updated";
    changes_ = ConfigChanges(present->config(), config_);
    v1::UpdateMarketRequest update;
    *update.mutable_config() = config_;
    update.set_etag(etag_.empty() ? present->etag() : etag_);
    update.set_validate_only(dry_run_ || (same && !always_rematch_));
    update.set_rematch(!no_rematch_);
    ASSIGN_OR_RETURN(updated_, connection.Call(&Stub::UpdateMarket, update));
    ASSIGN_OR_RETURN(stats_, connection.CallOn(&Stub::GetStats, config_.name()));
    return absl::OkStatus();
  }

  void PrintAsJson() const {
    Json changes = Json::array();
    for (const ConfigChange& change : changes_)
      changes.push_back({{"key", change.key}, {"from", change.from}, {"to", change.to}});
    PrintJson({{"market", config_.name()},
               {"result", result_},
               {"dry_run", dry_run_},
               {"changes", changes},
               {"etag", updated_.etag().empty() ? Json() : Json(updated_.etag())},
               {"matches", updated_.match_count()},
               {"waiting",
                {{"buyers", stats_.buyers().waiting()}, {"sellers", stats_.sellers().waiting()}}}});
  }

  void PrintAsText() const {
    Say(absl::StrCat("Market ", Quote(config_.name()), dry_run_ ? " would be " : " ", result_,
                     "."));
    for (const ConfigChange& change : changes_)
      SayUnwrapped(absl::StrCat("  ", change.key, ": ", change.from, " -> ", change.to));
    if (dry_run_ && !changes_.empty())
      Say(absl::StrCat("To make just this change, apply it with --etag ", updated_.etag(), "."));
    if (!dry_run_ && (always_rematch_ || updated_.match_count() > 0))
      Say(absl::StrCat("That made ", FormatCount(updated_.match_count()),
                       updated_.match_count() == 1 ? " match." : " matches."));
    const uint64_t buyers = stats_.buyers().waiting();
    const uint64_t sellers = stats_.sellers().waiting();
    if (changes_.empty() || buyers + sellers == 0) return;
    const bool may_qualify = buyers > 0 && sellers > 0 && no_rematch_ && !config_.paused();
    Say(absl::StrCat(
        Counted(buyers, "buyer"), " and ", Counted(sellers, "seller"), " wait.",
        may_qualify ? " To match those who now qualify, apply it with --rematch." : ""));
  }

  std::string path_;
  ConnectionOptions connection_;
  std::string etag_;
  bool dry_run_ = false;
  bool always_rematch_ = false;
  bool no_rematch_ = false;
  bool json_ = false;

  v1::MarketConfig config_;
  std::string result_;
  std::vector<ConfigChange> changes_;
  v1::UpdateMarketResponse updated_;
  v1::GetStatsResponse stats_;
};

}  // namespace

std::unique_ptr<Command> MakeApply() { return std::make_unique<ApplyCommand>(); }

}  // namespace matcher::cli
