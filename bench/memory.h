#pragma once

#include <fstream>
#include <string>

namespace matcher::bench {

// Not getrusage, whose peak includes that of the process that started this one.
inline double PeakResidentBytes() {
  std::ifstream status("/proc/self/status");
  double kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:") status >> kibibytes;
  }
  return kibibytes * 1024;
}

}  // namespace matcher::bench
