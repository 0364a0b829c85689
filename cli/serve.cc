#include <csignal>
#include <iostream>

#include "cli/commands.h"
#include "cli/config_file.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/market.h"
#include "server/server.h"

namespace matcher::cli {
namespace {

class ServeCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Answer gRPC calls until SIGTERM or Ctrl-C",
                   "matcher serve --in-memory --config market.json");
    flags.Add("--listen HOST:PORT", options_.listen,
              "Default " + options_.listen + "; port 0 takes a free one");
    flags.Add("--in-memory", in_memory_, "Keep nothing on disk");
    flags.Add("--config FILE", config_paths_, "Create this market at the start, or update it");
  }

  absl::Status Run() override {
    if (!in_memory_) return Invalid("serve needs --in-memory");
    for (const std::string& path : config_paths_) {
      ASSIGN_OR_RETURN(options_.markets.emplace_back(), ReadConfigFile(path));
    }
    // Before any thread starts, so that all inherit the mask and only sigwait sees the signals.
    sigset_t stop_signals;
    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGTERM);
    sigaddset(&stop_signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stop_signals, nullptr);

    ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(std::move(options_)));
    std::cout << "Listening on " << server->address() << " (lookups use " << InstructionSet() << ")"
              << std::endl;
    int signal = 0;
    sigwait(&stop_signals, &signal);
    server->Shutdown();
    return absl::OkStatus();
  }

 private:
  ServerOptions options_;
  std::vector<std::string> config_paths_;
  bool in_memory_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeServe() { return std::make_unique<ServeCommand>(); }

}  // namespace matcher::cli
