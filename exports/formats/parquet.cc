#include "exports/formats/parquet.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstring>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "exports/formats/parquet_script.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

extern "C" char** environ;

namespace matcher::internal {
namespace {

constexpr int kChildsInput = 3;
constexpr int kNoArrow = 97;
constexpr size_t kMaxComplaintBytes = 300;

absl::Status NoDecoder() {
  return absl::FailedPreconditionError(
      "it is a Parquet file, which needs pyarrow 15 or later in the first python3 on the PATH. Run "
      "`python3 -m pip install --upgrade pyarrow` in a virtual environment, or "
      "`conda install -c conda-forge pyarrow`");
}

struct Pipe {
  absl::Status Open() {
    int ends[2];
    if (pipe(ends) != 0) return absl::UnavailableError(std::strerror(errno));
    for (int end : ends) fcntl(end, F_SETFD, FD_CLOEXEC);
    in.emplace(ends[0]);
    out.emplace(ends[1]);
    return absl::OkStatus();
  }

  std::optional<File> in;
  std::optional<File> out;
};

class Decoder final : public ByteSource {
 public:
  ~Decoder() override {
    if (child_ == 0) return;
    kill(child_, SIGKILL);
    Wait();
  }

  absl::Status Start(const File& file) {
    RETURN_IF_ERROR(rows_.Open());
    RETURN_IF_ERROR(complaints_.Open());
    // A copy with a high number, which the child's own descriptors cannot overwrite.
    const File input(fcntl(file.descriptor(), F_DUPFD_CLOEXEC, kChildsInput + 1));
    const bool started = Spawn({"python3", "-W", "ignore", "-c", kParquetScript}, input);
    rows_.out.reset();
    complaints_.out.reset();
    return started ? absl::OkStatus() : NoDecoder();
  }

  absl::StatusOr<bool> Read(std::string& bytes) override {
    while (rows_.in || complaints_.in) {
      pollfd ready[] = {{rows_.in ? rows_.in->descriptor() : -1, POLLIN, 0},
                        {complaints_.in ? complaints_.in->descriptor() : -1, POLLIN, 0}};
      if (poll(ready, 2, -1) < 0 && errno != EINTR)
        return absl::UnavailableError(std::strerror(errno));
      if (ready[1].revents != 0) {
        if (!complaints_.in->ReadAt(0, complaint_).value_or(false)) complaints_.in.reset();
        complaint_.resize(std::min(complaint_.size(), kMaxComplaintBytes));
      }
      if (ready[0].revents == 0) continue;
      ASSIGN_OR_RETURN(const bool more, rows_.in->ReadAt(0, bytes));
      if (more) return true;
      rows_.in.reset();
    }
    const int status = child_ != 0 ? Wait() : 0;
    if (status == 0) return false;
    if (WIFEXITED(status) && WEXITSTATUS(status) == kNoArrow) return NoDecoder();
    if (WIFSIGNALED(status))
      return Invalid("the Parquet data cannot be read: pyarrow died of signal ", WTERMSIG(status));
    return Invalid("the Parquet data cannot be read: ",
                   complaint_.substr(0, complaint_.find('\n')));
  }

 private:
  bool Spawn(std::vector<const char*> words, const File& input) {
    words.push_back(nullptr);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, rows_.out->descriptor(), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, complaints_.out->descriptor(), STDERR_FILENO);
    posix_spawn_file_actions_adddup2(&actions, input.descriptor(), kChildsInput);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    pid_t child = 0;
    if (posix_spawnp(&child, words[0], &actions, nullptr, const_cast<char**>(words.data()),
                     environ) == 0)
      child_ = child;
    posix_spawn_file_actions_destroy(&actions);
    return child_ != 0;
  }

  int Wait() {
    int status = 0;
    while (waitpid(child_, &status, 0) < 0 && errno == EINTR) {
    }
    child_ = 0;
    return status;
  }

  Pipe rows_;
  Pipe complaints_;
  std::string complaint_;
  pid_t child_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<ByteSource>> ParquetAsJsonLines(const File& file) {
  auto decoder = std::make_unique<Decoder>();
  RETURN_IF_ERROR(decoder->Start(file));
  return decoder;
}

}  // namespace matcher::internal
