#include <atomic>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <memory>
#include <thread>

#include "cli/commands/commands.h"
#include "cli/flags/cluster_flags.h"
#include "cli/flags/config_file.h"
#include "cli/flags/operator_flags.h"
#include "cli/flags/storage_flags.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/market.h"
#include "server/base/memory.h"
#include "server/server.h"

namespace matcher::cli {
namespace {

// Construct this before starting any thread, so that all threads inherit the signal mask.
class Signals {
 public:
  Signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals, signal);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    std::signal(SIGPIPE, SIG_IGN);  // A log that nobody reads must not end the server.
    std::thread([signals, flags = flags_] {
      for (int signal = 0; sigwait(&signals, &signal) == 0;) {
        const unsigned before = flags->fetch_or(signal == SIGHUP ? kReload : kStop);
        // Start-up can be slow, so exit at once. The journal recovers as it does from a crash.
        if (signal != SIGHUP && (before & kStarted) == 0) std::_Exit(0);
        flags->notify_one();
      }
    }).detach();
  }

  void Started() { flags_->fetch_or(kStarted); }

  // True at the next SIGHUP, and false once the server is to stop.
  bool AwaitReload() {
    flags_->wait(kStarted);
    return (flags_->fetch_and(~kReload) & kStop) == 0;
  }

 private:
  static constexpr unsigned kStarted = 1;
  static constexpr unsigned kReload = 2;
  static constexpr unsigned kStop = 4;

  std::shared_ptr<std::atomic<unsigned>> flags_ = std::make_shared<std::atomic<unsigned>>(0);
};

class ServeCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Answer gRPC and HTTP calls until SIGTERM or Ctrl-C",
                   "matcher serve --data matcher-data --config market.json");
    flags.Add("--listen HOST:PORT", options_.listen,
              "Default " + options_.listen + "; port 0 takes a free one");
    flags.Add("--config FILE", config_paths_,
              "Create this market at the start, or update it if the file has changed");
    storage_.Declare(flags);
    cluster_.Declare(flags);
    flags.Add("--advertise HOST:PORT", options_.cluster.advertise,
              "Where the other servers reach this one (default: --listen)");
    flags.Add("--peer-ca FILE", peer_files_.authorities,
              "Who signs their certificates (default: --tls-client-ca)");
    flags.Section("Options");
    operator_flags_.Declare(flags);
  }

  bool TakesEnvironment() const override { return true; }

  absl::Status Run() override {
    std::signal(SIGHUP, SIG_IGN);
    server::FitProcessToRlimits();
#if GOOGLE_PROTOBUF_VERSION < 4022000
    // It would print a line for every request whose text is not UTF-8, at no bounded rate.
    google::protobuf::SetLogHandler(nullptr);
#endif
    RETURN_IF_ERROR(operator_flags_.Apply());
    for (const std::string& path : config_paths_) {
      ASSIGN_OR_RETURN(options_.markets.emplace_back(), ReadConfigFile(path));
    }
    Signals signals;
    std::signal(SIGHUP, SIG_DFL);  // It is blocked now, and an ignored signal may be dropped.
    RETURN_IF_ERROR(OpenStorage());
    const char* scheme = options_.security.tls.certificate.empty() ? "http" : "https";
    ASSIGN_OR_RETURN(const std::unique_ptr<Server> server, Server::Start(std::move(options_)));
    signals.Started();
    std::cout << "Listening on " << server->address() << " (lookups use " << InstructionSet()
              << ")\n";
    if (!server->http_address().empty())
      std::cout << "HTTP on " << scheme << "://" << server->http_address() << "\n";
    if (!server->metrics_address().empty())
      std::cout << "Metrics on http://" << server->metrics_address() << "/metrics\n";
    std::cout.flush();
    while (signals.AwaitReload()) {
      const absl::Status status = Reload(*server);
      if (status.ok()) {
        std::cerr << "matcher: SIGHUP: read the tokens and certificates again\n";
      } else {
        Warn(absl::StrCat("SIGHUP: kept the old tokens and certificates: ", status.message()));
      }
    }
    server->Shutdown();
    return absl::OkStatus();
  }

 private:
  absl::Status Reload(Server& server) const {
    ASSIGN_OR_RETURN(const SecurityOptions security, operator_flags_.ReadSecurity());
    ASSIGN_OR_RETURN(const Tls peer, peer_files_.Read());
    return server.ReplaceSecurity(security, peer.authorities);
  }

  absl::Status OpenStorage() {
    options_.hosting.retention = storage_.retention();
    if (!cluster_.given()) {
      if (!options_.cluster.advertise.empty() || !peer_files_.authorities.empty())
        return Invalid("--advertise and --peer-ca need --cluster");
      ASSIGN_OR_RETURN(options_.journal, storage_.Open());
      return absl::OkStatus();
    }
    if (storage_.given())
      return Invalid("--cluster keeps the journal, so leave out --data and --in-memory");
    if (!peer_files_.authorities.empty() && options_.security.tls.certificate.empty())
      return Invalid("--peer-ca needs --tls-cert and --tls-key");
    ASSIGN_OR_RETURN(const Tls peer, peer_files_.Read());
    options_.cluster.peer_authorities = peer.authorities;
    RETURN_IF_ERROR(cluster_.Check());
    ASSIGN_OR_RETURN(const cluster::ClusterStore store, cluster_.Open(options_.security.insecure));
    if (!store.durable) {
      Warn(store.promise);
    } else if (!store.promise.empty()) {
      std::cerr << "matcher: " << store.promise << "\n";
    }
    options_.journal = store.journal;
    options_.cluster.leases = store.leases;
    return absl::OkStatus();
  }

  ServerOptions options_;
  std::vector<std::string> config_paths_;
  StorageFlags storage_;
  ClusterFlags cluster_;
  TlsFiles peer_files_;
  OperatorFlags operator_flags_{options_};
};

}  // namespace

std::unique_ptr<Command> MakeServe() { return std::make_unique<ServeCommand>(); }

}  // namespace matcher::cli
