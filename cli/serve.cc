#include <csignal>
#include <iostream>

#include "cli/commands.h"
#include "cli/config_file.h"
#include "cli/nats_flags.h"
#include "cli/operator_flags.h"
#include "cli/storage.h"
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
                   "matcher serve --data matcher-data --config market.json");
    flags.Add("--listen HOST:PORT", options_.listen,
              "Default " + options_.listen + "; port 0 takes a free one");
    flags.Add("--config FILE", config_paths_, "Create this market at the start, or update it");
    storage_.Declare(flags);
    nats_.Declare(flags);
    flags.Add("--advertise HOST:PORT", options_.cluster.advertise,
              "Where the other servers reach this one (default: --listen)");
    flags.Add("--peer-ca FILE", peer_files_.authorities,
              "Who signs their certificates (default: --tls-client-ca)");
    operator_flags_.Declare(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(operator_flags_.Apply());
    for (const std::string& path : config_paths_) {
      ASSIGN_OR_RETURN(options_.markets.emplace_back(), ReadConfigFile(path));
    }
    // Before any thread starts, so that all inherit the mask and only sigwait sees the signals.
    sigset_t stop_signals;
    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGTERM);
    sigaddset(&stop_signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stop_signals, nullptr);

    RETURN_IF_ERROR(OpenStorage());
    ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(std::move(options_)));
    std::cout << "Listening on " << server->address() << " (lookups use " << InstructionSet()
              << ")\n";
    if (!server->metrics_address().empty())
      std::cout << "Metrics on http://" << server->metrics_address() << "/metrics\n";
    std::cout.flush();
    int signal = 0;
    sigwait(&stop_signals, &signal);
    server->Shutdown();
    return absl::OkStatus();
  }

 private:
  absl::Status OpenStorage() {
    options_.hosting.retention = storage_.retention();
    if (!nats_.given()) {
      if (!options_.cluster.advertise.empty() || !peer_files_.authorities.empty())
        return Invalid("--advertise and --peer-ca need --cluster");
      ASSIGN_OR_RETURN(options_.journal, storage_.Open());
      return absl::OkStatus();
    }
    if (storage_.given())
      return Invalid("--cluster keeps the journal in NATS, so leave out --data and --in-memory");
    if (!peer_files_.authorities.empty() && options_.security.tls.certificate.empty())
      return Invalid("--peer-ca needs --tls-cert and --tls-key");
    ASSIGN_OR_RETURN(const Tls peer, peer_files_.Read());
    options_.cluster.peer_authorities = peer.authorities;
    ASSIGN_OR_RETURN(const cluster::NatsStore store, nats_.Open());
    options_.journal = store.journal;
    options_.cluster.leases = store.leases;
    return absl::OkStatus();
  }

  ServerOptions options_;
  std::vector<std::string> config_paths_;
  StorageFlags storage_;
  NatsFlags nats_;
  TlsFiles peer_files_;
  OperatorFlags operator_flags_{options_};
};

}  // namespace

std::unique_ptr<Command> MakeServe() { return std::make_unique<ServeCommand>(); }

}  // namespace matcher::cli
