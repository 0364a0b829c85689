#include "tests/server/storage/nats_servers.h"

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
#include "tests/server/storage/processes.h"

namespace matcher {
namespace {

// Debian's is outside a user's PATH.
constexpr char kProgram[] = "/usr/sbin/nats-server";
constexpr size_t kServers = 3;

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
          StartProcess({kProgram, "-js", "-a", "127.0.0.1", "-p", absl::StrCat(ports[i]), "-n",
                        absl::StrCat("n", i), "-sd", store, "-l", store + ".log", "--cluster_name",
                        "test", "--cluster", urls[kServers + i], "--routes", routes},
                       SIGKILL));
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
