#include "server/base/memory.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "server/base/scheduler.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace matcher::server {
namespace {

// Shares of a limit. The rest is for what a market needs beside its agents: a table that doubles, a
// snapshot, a commit, and the record of each departure. A restart at which everyone has expired
// takes about half as much again as the first share.
constexpr double kHighShare = 0.6;
constexpr double kCriticalShare = 0.8;
// Free gaps in the heap stay resident, and new agents can fill some. At most this share of the
// budget is taken to be such room.
constexpr double kReusableShare = 0.1;

size_t Rlimit(decltype(RLIMIT_AS) resource) {
  rlimit limit{};
  const bool set = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
  return set ? limit.rlim_cur : SIZE_MAX;
}

// In bytes. All are 0 where there is no /proc.
struct ProcessMemory {
  double mapped = 0;
  double resident = 0;  // Without files' pages, which the kernel can take back.
  double data = 0;
};

ProcessMemory ReadProcessMemory() {
  std::array<char, 256> text{};
  const int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
  if (file < 0) return {};
  const ssize_t size = read(file, text.data(), text.size() - 1);
  close(file);
  if (size <= 0) return {};
  std::array<double, 6> bytes{};
  char* next = text.data();
  for (double& field : bytes)
    field = static_cast<double>(std::strtoull(next, &next, 10) * sysconf(_SC_PAGESIZE));
  return {bytes[0], bytes[1] - bytes[2], bytes[5]};
}

struct Heap {
  double used = 0;
  double free = 0;
};

// Gives free pages back to the system. It walks the whole heap.
Heap TrimHeap() {
#ifdef __GLIBC__
  malloc_trim(0);
  const struct mallinfo2 heap = mallinfo2();
  return {static_cast<double>(heap.uordblks + heap.hblkhd), static_cast<double>(heap.fordblks)};
#else
  return {};
#endif
}

}  // namespace

size_t ControlGroupLimit(const std::string& root) {
  namespace fs = std::filesystem;
  size_t least = SIZE_MAX;
  std::ifstream groups(fs::path(root) / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    // ID:CONTROLLERS:PATH, where version 2 names no controller.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3 || !(fields[1].empty() || absl::StrContains(fields[1], "memory")))
      continue;
    const fs::path mount = fs::path(root) / "sys/fs/cgroup" / fields[1];
    for (fs::path group = fs::path(fields[2]).relative_path();; group = group.parent_path()) {
      for (const char* name : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
        if (size_t limit = 0; std::ifstream(mount / group / name) >> limit)
          least = std::min(least, limit);
      }
      if (group.empty()) break;
    }
  }
  return least;
}

size_t DefaultMemoryBudget() {
  static const size_t kBudget =
      std::min({ControlGroupLimit(), Rlimit(RLIMIT_DATA), Rlimit(RLIMIT_AS),
                static_cast<size_t>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE)});
  return kBudget;
}

void FitProcessToRlimits() {
#ifdef __GLIBC__
  if (std::min(Rlimit(RLIMIT_DATA), Rlimit(RLIMIT_AS)) == SIZE_MAX) return;
  constexpr size_t kStackBytes = size_t{512} << 10;
  mallopt(M_ARENA_MAX, 1);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
#endif
}

MemoryPressure MemoryGauge::pressure() {
  const double used = share();
  return used < kHighShare       ? MemoryPressure::kNone
         : used < kCriticalShare ? MemoryPressure::kHigh
                                 : MemoryPressure::kCritical;
}

double MemoryGauge::share() {
  constexpr double kShortestGap = 0.01;
  constexpr double kGapsPerMeasurement = 20;
  const double start = SteadyTime();
  if (start < next_time_) return share_;
  if (const std::unique_lock lock(measuring_, std::try_to_lock); lock) {
    share_ = Measure();
    const double end = SteadyTime();
    // Slow measurements are repeated less often. The cap keeps one that merely waited for a core
    // from causing a long gap.
    next_time_ = end + std::clamp(kGapsPerMeasurement * (end - start), kShortestGap,
                                  share_ < kHighShare ? 5 * kShortestGap : 1.0);
  }
  return share_;
}

double MemoryGauge::Measure() const {
  const auto budget = static_cast<double>(budget_);
  const auto largest_share = [&](const ProcessMemory& memory) {
    return std::max({memory.resident / budget,
                     memory.data / static_cast<double>(Rlimit(RLIMIT_DATA)),
                     memory.mapped / static_cast<double>(Rlimit(RLIMIT_AS))});
  };
  if (const double share = largest_share(ReadProcessMemory()); share < kHighShare) return share;
  const Heap heap = TrimHeap();
  const ProcessMemory memory = ReadProcessMemory();
  const double reusable =
      std::clamp(std::min(heap.free, memory.resident - heap.used), 0.0, kReusableShare * budget);
  return largest_share(
      {memory.mapped - heap.free, memory.resident - reusable, memory.data - heap.free});
}

}  // namespace matcher::server
