#include "tests/server/storage/nats_servers.h"

#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "tests/server/storage/faulty_disk.h"

namespace matcher {
namespace {

// Debian's is outside a user's PATH.
constexpr char kProgram[] = "/usr/sbin/nats-server";
constexpr size_t kServers = 3;

std::vector<int> FreePorts(size_t count) {
  std::vector<int> sockets;
  std::vector<int> ports;
  while (ports.size() < count) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    const int held = sockets.emplace_back(socket(AF_INET, SOCK_STREAM, 0));
    if (held < 0 || bind(held, generic, size) != 0 || getsockname(held, generic, &size) != 0)
      throw std::runtime_error("no free port");
    ports.push_back(ntohs(address.sin_port));
  }
  for (const int held : sockets) close(held);
  return ports;
}

pid_t Start(std::vector<std::string> words) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  const pid_t child = fork();
  if (child < 0) throw std::runtime_error("cannot fork");
  if (child > 0) return child;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  execv(kProgram, arguments.data());
  _exit(1);
}

class Servers {
 public:
  Servers() {
    if (access(kProgram, X_OK) != 0) throw std::runtime_error("install the package nats-server");
    std::filesystem::create_directories(folder_);
    std::vector<std::string> urls;
    const std::vector<int> ports = FreePorts(2 * kServers);
    urls.reserve(ports.size());
    for (const int port : ports) urls.push_back(absl::StrCat("nats://127.0.0.1:", port));
    urls_ = absl::StrJoin(urls.begin(), urls.begin() + kServers, ",");
    const std::string routes = absl::StrJoin(urls.begin() + kServers, urls.end(), ",");
    for (size_t i = 0; i < kServers; ++i) {
      const std::string store = absl::StrCat(folder_, "/", i);
      children_.push_back(
          Start({kProgram, "-js", "-a", "127.0.0.1", "-p", absl::StrCat(ports[i]), "-n",
                 absl::StrCat("n", i), "-sd", store, "-l", store + ".log", "--cluster_name", "test",
                 "--cluster", urls[kServers + i], "--routes", routes}));
    }
  }

  ~Servers() {
    for (const pid_t child : children_) {
      kill(child, SIGKILL);
      waitpid(child, nullptr, 0);
    }
  }

  const std::string& urls() const { return urls_; }

 private:
  std::string folder_ = NewFolderName();
  std::string urls_;
  std::vector<pid_t> children_;
};

}  // namespace

cluster::NatsOptions NewNatsCluster() {
  static const Servers kRunning;
  static int count = 0;
  cluster::NatsOptions options;
  options.urls = kRunning.urls();
  options.name = absl::StrCat("test", ++count);
  return options;
}

}  // namespace matcher
