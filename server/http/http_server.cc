#include "server/http/http_server.h"

#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <list>
#include <mutex>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "server/base/scheduler.h"
#include "server/http/connection.h"
#include "server/http/messages.h"
#include "server/transport/acceptor.h"

namespace matcher::server {
namespace {

using http::Connection;

constexpr std::chrono::milliseconds kBetweenChecks(500);
constexpr std::chrono::milliseconds kWhileStopping(5);
constexpr double kSecondsBetweenWarnings = 10;

class BeastServer final : public HttpServer {
 public:
  BeastServer(Options options, Handler handler, std::unique_ptr<Acceptor> acceptor,
              std::shared_ptr<SSL_CTX> tls)
      : options_(std::move(options)),
        tls_(std::move(tls)),
        site_{http::Workers(options_.max_threads), std::move(handler), options_.local_hosts_only},
        acceptor_(std::move(acceptor)) {}
  ~BeastServer() override { Stop(0); }

  void Open() {
    checker_ = std::thread([this] { CheckUntilStopped(); });
    acceptor_->Start([this](int, int socket) { Take(socket); },
                     [this](const absl::Status& warning) { Warn(warning); });
  }

  int port() const override { return acceptor_->port(); }

  absl::Status ReplaceTls(const Tls& tls) override {
    absl::StatusOr<std::shared_ptr<SSL_CTX>> context = http::MakeTlsContext(tls);
    if (!context.ok()) return context.status();
    const std::lock_guard lock(mutex_);
    tls_ = *std::move(context);
    return absl::OkStatus();
  }

  void Stop(double drain_seconds) override {
    const std::lock_guard one_at_a_time(stop_mutex_);
    const double deadline = SteadyTime() + drain_seconds;
    acceptor_->Stop();
    std::unique_lock lock(mutex_);
    site_.draining = true;
    lock.unlock();
    changed_.notify_all();
    if (checker_.joinable()) checker_.join();
    for (bool ended = false; !ended; lock.unlock()) {
      ForEach(SteadyTime() < deadline ? &Connection::Check : &Connection::Close);
      lock.lock();
      ended = changed_.wait_for(lock, kWhileStopping, [&] { return all_.empty(); });
    }
  }

 private:
  // `connection` is good for as long as the entry is listed, even when `shared` has expired.
  struct Entry {
    std::unique_ptr<Connection> connection;
    std::weak_ptr<Connection> shared;
  };

  void Warn(const absl::Status& warning) const {
    if (options_.warn) options_.warn(warning);
  }

  // Idle connections must not take the descriptors that storage and the other ports need.
  size_t MostConnections() const {
    rlimit files{RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    return std::min<size_t>(options_.max_connections, files.rlim_cur / 4 * 3);
  }

  void Take(int descriptor) {
    absl::Cleanup refuse = [descriptor] { close(descriptor); };
    std::unique_lock lock(mutex_);
    const std::shared_ptr<SSL_CTX> tls = tls_;
    lock.unlock();
    if (site_.open >= MostConnections() && !CloseIdlest()) return TurnAway(descriptor, !tls);
    http::Stream::Socket socket(site_.workers.io());
    boost::system::error_code error;
    socket.assign(descriptor, error);
    if (error) return;
    std::move(refuse).Cancel();
    std::list<Entry> entry(1);
    entry.front().connection = std::make_unique<Connection>(site_, std::move(socket), tls.get());
    const auto place = entry.begin();
    lock.lock();
    all_.splice(all_.end(), entry);
    lock.unlock();
    const std::shared_ptr<Connection> connection(place->connection.get(), [this, place](auto*) {
      const std::lock_guard erasing(mutex_);
      all_.erase(place);
      if (all_.empty()) changed_.notify_all();
    });
    lock.lock();
    place->shared = connection;
    lock.unlock();
    connection->Start();
  }

  bool CloseIdlest() {
    std::shared_ptr<Connection> idlest;
    {
      const std::lock_guard lock(mutex_);
      const Entry* found = nullptr;
      double earliest = Connection::kNever;
      for (const Entry& entry : all_) {
        if (const double since = entry.connection->idle_since(); since < earliest) {
          earliest = since;
          found = &entry;
        }
      }
      if (found == nullptr) return false;
      idlest = found->shared.lock();
    }
    if (idlest) idlest->Close();
    return true;
  }

  void TurnAway(int descriptor, bool plain) {
    const std::string why = absl::StrCat("all ", MostConnections(), " HTTP connections are in use");
    if (plain) {
      const HttpResponse response = http::Refusal(503, why);
      const std::string text = http::HeadOf(response, "Connection: close\r\n") + response.body;
      send(descriptor, text.data(), text.size(), MSG_NOSIGNAL);
      shutdown(descriptor, SHUT_WR);
    }
    if (SteadyTime() < next_warning_) return;
    next_warning_ = SteadyTime() + kSecondsBetweenWarnings;
    Warn(absl::ResourceExhaustedError(why));
  }

  // It needs no memory, and holds no lock during `visit`.
  void ForEach(void (Connection::*visit)()) {
    site_.workers.Retry();
    std::shared_ptr<Connection> held;  // Keeps our place in the list.
    std::unique_lock lock(mutex_);
    for (const Entry& entry : all_) {
      std::shared_ptr<Connection> next = entry.shared.lock();
      if (!next) continue;
      lock.unlock();
      held = std::move(next);
      (*held.*visit)();
      lock.lock();
    }
  }

  void CheckUntilStopped() {
    std::unique_lock lock(mutex_);
    while (!changed_.wait_for(lock, kBetweenChecks, [&] { return site_.draining.load(); })) {
      lock.unlock();
      ForEach(&Connection::Check);
      lock.lock();
    }
  }

  const Options options_;
  std::mutex stop_mutex_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::shared_ptr<SSL_CTX> tls_;
  std::list<Entry> all_;
  double next_warning_ = 0;
  http::Site site_;
  const std::unique_ptr<Acceptor> acceptor_;
  std::thread checker_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(const Address& address,
                                                              Options options, Handler handler) {
  absl::StatusOr<std::shared_ptr<SSL_CTX>> tls = http::MakeTlsContext(options.tls);
  if (!tls.ok()) return tls.status();
  absl::StatusOr<std::unique_ptr<Acceptor>> acceptor = Acceptor::Listen(address);
  if (!acceptor.ok()) return acceptor.status();
  try {
    auto server = std::make_unique<BeastServer>(std::move(options), std::move(handler),
                                                *std::move(acceptor), *std::move(tls));
    server->Open();
    return server;
  } catch (const std::exception& error) {
    return CannotListen(address, error.what());
  }
}

}  // namespace matcher::server
