// What the process has used.
#pragma once

#include <ctime>
#include <fstream>
#include <string>

namespace matcher::bench {

// CPU time, which includes page faults but not the time that other processes take.
inline double ThreadSeconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

// This avoids getrusage, whose peak includes that of the process that started this one.
inline double PeakResidentBytes() {
  std::ifstream status("/proc/self/status");
  double kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:") status >> kibibytes;
  }
  return kibibytes * 1024;
}

}  // namespace matcher::bench
