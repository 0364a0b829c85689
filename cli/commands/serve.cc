#include <atomic>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <memory>
#include <thread>

#include "cli/commands/commands.h"
#include "cli/flags/config_file.h"
#include "cli/flags/nats_flags.h"
#include "cli/flags/operator_flags.h"
#include "cli/flags/storage_flags.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/market.h"
#include "server/server.h"

namespace matcher::cli {
namespace {

enum class Phase : uint8_t { kStarting, kServing, kStopping };

// Call it before any thread starts, so that all inherit the mask. Starting can take long, so a
// signal then ends the process at once, which the journal bears as it does a crash.
std::shared_ptr<std::atomic<Phase>> WatchStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  auto phase = std::make_shared<std::atomic<Phase>>(Phase::kStarting);
  std::thread([signals, phase] {
    int signal = 0;
    sigwait(&signals, &signal);
    if (phase->exchange(Phase::kStopping) == Phase::kStarting) std::_Exit(0);
    phase->notify_one();
  }).detach();
  return phase;
}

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
    const std::shared_ptr<std::atomic<Phase>> phase = WatchStopSignals();
    RETURN_IF_ERROR(OpenStorage());
    ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(std::move(options_)));
    *phase = Phase::kServing;
    std::cout << "Listening on " << server->address() << " (lookups use " << InstructionSet()
              << ")\n";
    if (!server->metrics_address().empty())
      std::cout << "Metrics on http://" << server->metrics_address() << "/metrics\n";
    std::cout.flush();
    phase->wait(Phase::kServing);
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
