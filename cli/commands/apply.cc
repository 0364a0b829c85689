#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "google/protobuf/util/message_differencer.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

using Stub = Connection::Stub;

// Returns "created", "updated" or "unchanged".
absl::StatusOr<std::string> Apply(const Connection& connection, const v1::MarketConfig& config) {
  absl::StatusOr<v1::GetMarketResponse> present =
      connection.CallOn(&Stub::GetMarket, config.name());
  if (absl::IsNotFound(present.status())) {
    v1::CreateMarketRequest create;
    *create.mutable_config() = config;
    const absl::Status status = connection.Call(&Stub::CreateMarket, create).status();
    if (status.ok()) return "created";
    if (!absl::IsAlreadyExists(status)) return status;
    present = connection.CallOn(&Stub::GetMarket, config.name());  // Another caller came first.
  }
  RETURN_IF_ERROR(present.status());
  if (google::protobuf::util::MessageDifferencer::Equals(present->config(), config))
    return "unchanged";
  v1::UpdateMarketRequest update;
  *update.mutable_config() = config;
  RETURN_IF_ERROR(connection.Call(&Stub::UpdateMarket, update).status());
  return "updated";
}

class ApplyCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Create a market on a server, or replace its config",
                   "matcher apply rides.json");
    flags.Argument("FILE", path_, "A config, as calibrate --out writes it; - is standard input");
    flags.Add("--json", json_, kJsonHelp);
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    if (path_.empty()) return Invalid("apply needs a config FILE");
    ASSIGN_OR_RETURN(const v1::MarketConfig config, ReadConfigFile(path_));
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    ASSIGN_OR_RETURN(const std::string result, Apply(connection, config));
    if (json_) {
      PrintJson({{"market", config.name()}, {"result", result}});
    } else {
      Say(absl::StrCat("Market ", Quote(config.name()), " ", result, "."));
    }
    return absl::OkStatus();
  }

 private:
  std::string path_;
  ConnectionOptions connection_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeApply() { return std::make_unique<ApplyCommand>(); }

}  // namespace matcher::cli
