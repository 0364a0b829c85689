#include "tests/server/storage/postgres_server.h"

#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "tests/server/storage/processes.h"

namespace matcher {
namespace {

// PostgreSQL refuses to run as root, and this user cannot reach a test's own folder.
constexpr uid_t kNobody = 65534;

class Database {
 public:
  Database() {
    std::string programs;
    std::error_code missing;
    for (const auto& version : std::filesystem::directory_iterator("/usr/lib/postgresql", missing))
      programs = std::max(programs, version.path().string() + "/bin/");
    if (programs.empty()) throw std::runtime_error("install the package postgresql");
    if (mkdtemp(data_.data()) == nullptr ||
        (geteuid() == 0 && chown(data_.c_str(), kNobody, 0) != 0))
      throw std::runtime_error("cannot create " + data_);
    waitpid(StartProcess({programs + "initdb", "--no-sync", "--no-locale", "--auth=trust",
                          "--username=postgres", data_},
                         SIGKILL, kNobody),
            nullptr, 0);
    const std::string port = absl::StrCat(FreePorts(1)[0]);
    child_ =
        StartProcess({programs + "postgres", "-D", data_, "-h", "127.0.0.1", "-p", port, "-k", ""},
                     SIGQUIT, kNobody);
    url_ = "postgresql://postgres@127.0.0.1:" + port;
  }

  ~Database() {
    kill(child_, SIGQUIT);
    waitpid(child_, nullptr, 0);
    std::error_code ignored;
    std::filesystem::remove_all(data_, ignored);
  }

  const std::string& url() const { return url_; }

 private:
  std::string data_ = "/tmp/matcher-postgres-XXXXXX";
  std::string url_;
  pid_t child_ = 0;
};

}  // namespace

const std::string& PostgresUrl() {
  static const Database kRunning;
  return kRunning.url();
}

std::string NewClusterName() {
  static int count = 0;
  return absl::StrCat("test", ++count);
}

}  // namespace matcher
