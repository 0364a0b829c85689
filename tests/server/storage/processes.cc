#include "tests/server/storage/processes.h"

#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <stdexcept>

namespace matcher {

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

pid_t StartProcess(std::vector<std::string> words, int end_signal, uid_t user) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  const pid_t child = fork();
  if (child < 0) throw std::runtime_error("cannot fork");
  if (child > 0) return child;
  if (geteuid() == 0 && user != 0 && (chdir("/") != 0 || setuid(user) != 0)) _exit(1);
  prctl(PR_SET_PDEATHSIG, end_signal);
  execv(arguments[0], arguments.data());
  _exit(1);
}

}  // namespace matcher
