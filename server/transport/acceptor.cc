#include "server/transport/acceptor.h"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <optional>
#include <string>
#include <system_error>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

constexpr int kPauseMilliseconds = 20;
constexpr std::chrono::seconds kBetweenWarnings(10);

void SetOption(int socket, int level, int name, int value) {
  setsockopt(socket, level, name, &value, sizeof(value));
}

void Prepare(int socket) {
  fcntl(socket, F_SETFD, FD_CLOEXEC);
  fcntl(socket, F_SETFL, O_NONBLOCK);
  SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
#ifdef TCP_USER_TIMEOUT
  // As gRPC does, so that a peer which has vanished is noticed while data waits for it.
  SetOption(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, 20'000);
#endif
}

in_port_t& PortOf(sockaddr_storage& address) {
  return address.ss_family == AF_INET6 ? reinterpret_cast<sockaddr_in6&>(address).sin6_port
                                       : reinterpret_cast<sockaddr_in&>(address).sin_port;
}

// Sets `port` to the one that it took. On failure it gives -1, and errno says why.
int ListenOn(const addrinfo& found, int& port) {
  sockaddr_storage address{};
  std::memcpy(&address, found.ai_addr, found.ai_addrlen);
  PortOf(address) = htons(port);
  const int listener = socket(found.ai_family, SOCK_STREAM, 0);
  if (listener < 0) return -1;
  Prepare(listener);
  SetOption(listener, SOL_SOCKET, SO_REUSEADDR, 1);
  if (found.ai_family == AF_INET6) SetOption(listener, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = found.ai_addrlen;
  if (bind(listener, generic, size) == 0 && listen(listener, SOMAXCONN) == 0 &&
      getsockname(listener, generic, &size) == 0) {
    port = ntohs(PortOf(address));
    return listener;
  }
  const int cause = errno;
  close(listener);
  errno = cause;
  return -1;
}

std::string Cause(int error) {
  if (error == EADDRINUSE) return "the port is taken";
  if (error == EADDRNOTAVAIL) return "the host is not this machine";
  if (error == EACCES) return "this user may not open that port";
  return std::generic_category().message(error);
}

// Says why, if it can listen on none of the host's addresses or the port is taken on any.
std::optional<std::string> ListenOnAll(const std::string& host, int& port,
                                       std::vector<int>& listeners) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &first); error != 0)
    return absl::StrCat("the host has no address (", gai_strerror(error), ")");
  int error = 0;
  const absl::Cleanup release = [first] { freeaddrinfo(first); };
  for (const addrinfo* found = first; found != nullptr; found = found->ai_next) {
    const addrinfo* twin = first;
    while (twin->ai_addrlen != found->ai_addrlen ||
           std::memcmp(twin->ai_addr, found->ai_addr, found->ai_addrlen) != 0)
      twin = twin->ai_next;
    if (twin != found) continue;
    if (const int listener = ListenOn(*found, port); listener >= 0) {
      listeners.push_back(listener);
      continue;
    }
    error = errno;
    if (error == EADDRINUSE) return Cause(error);
  }
  if (listeners.empty()) return Cause(error);
  return std::nullopt;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Acceptor>> Acceptor::Listen(const Address& address) {
  std::unique_ptr<Acceptor> acceptor(new Acceptor);
  acceptor->port_ = address.port;
  const std::string host(absl::StripSuffix(absl::StripPrefix(address.host, "["), "]"));
  const auto listen = [&](const std::string& name) {
    return ListenOnAll(name, acceptor->port_, acceptor->listeners_);
  };
  // Either wildcard means both families, where the machine has both.
  const bool wildcard = host == "0.0.0.0" || host == "::";
  std::optional<std::string> failure = listen(wildcard ? "::" : host);
  if (failure && wildcard) failure = listen("0.0.0.0");
  if (failure) return CannotListen(address, *failure);
  if (pipe(acceptor->stop_pipe_) != 0) return CannotListen(address, Cause(errno));
  return acceptor;
}

Acceptor::~Acceptor() {
  Stop();
  if (stop_pipe_[0] >= 0) close(stop_pipe_[0]);
}

void Acceptor::Start(std::function<void(int, int)> take,
                     std::function<void(const absl::Status&)> warn) {
  thread_ = std::thread([this, take = std::move(take), warn = std::move(warn)] {
    const auto work = [&] {
      Work(take, warn);
      return absl::OkStatus();
    };
    while (!CatchOutOfMemory(work).ok()) poll(nullptr, 0, kPauseMilliseconds);
  });
}

void Acceptor::Stop() {
  if (stop_pipe_[1] >= 0) close(std::exchange(stop_pipe_[1], -1));
  if (thread_.joinable()) thread_.join();
  for (const int listener : std::exchange(listeners_, {})) close(listener);
}

void Acceptor::Work(const std::function<void(int, int)>& take,
                    const std::function<void(const absl::Status&)>& warn) const {
  std::vector<pollfd> watched = {{stop_pipe_[0], POLLIN, 0}};
  for (const int listener : listeners_) watched.push_back({listener, POLLIN, 0});
  std::chrono::steady_clock::time_point next_warning;
  while (poll(watched.data(), watched.size(), -1) < 0 || watched.front().revents == 0) {
    for (const int listener : listeners_) {
      if (const int connection = accept(listener, nullptr, nullptr); connection >= 0) {
        Prepare(connection);
        take(listener, connection);
        continue;
      }
      const int cause = errno;
      if (cause == EAGAIN || cause == EINTR || cause == ECONNABORTED) continue;
      if (const auto now = std::chrono::steady_clock::now(); now >= next_warning) {
        next_warning = now + kBetweenWarnings;
        warn(absl::ResourceExhaustedError(
            absl::StrCat("new connections must wait: ", std::generic_category().message(cause))));
      }
      poll(watched.data(), 1, kPauseMilliseconds);
    }
  }
}

}  // namespace matcher::server
