// Real servers on loopback, for tests.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

namespace matcher {

std::vector<int> FreePorts(size_t count);

// It gets `end_signal` when the test ends. Under root, it runs as `user`.
pid_t StartProcess(std::vector<std::string> words, int end_signal, uid_t user = 0);

}  // namespace matcher
