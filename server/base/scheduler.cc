#include "server/base/scheduler.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <exception>
#include <limits>

namespace matcher::server {
namespace {

// Sleeps are short, so that the scheduler notices when a test moves its clock.
constexpr double kLongestSleep = 0.05;
constexpr double kRetrySeconds = 0.1;
constexpr double kUnplanned = std::numeric_limits<double>::infinity();

}  // namespace

double SteadyTime() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void GiveWayToOtherThreads() {
#ifdef __linux__
  // Not SCHED_IDLE, under which a thread could hold a lock for seconds on a busy machine.
  constexpr int kNiceness = 15;
  setpriority(PRIO_PROCESS, gettid(), kNiceness);
#endif
}

Scheduler::Scheduler(std::function<double()> clock, int threads,
                     std::function<void(const std::string&)> task)
    : clock_(std::move(clock)), task_(std::move(task)) {
  for (int i = 0; i < threads; ++i) threads_.emplace_back([this] { Work(); });
}

void Scheduler::RunAt(const std::string& name, double time) {
  const std::lock_guard lock(mutex_);
  Queue::node_type entry;
  if (const auto plan = plans_.find(name); plan == plans_.end()) {
    // Both are made before either is added, in case one cannot be.
    Queue one{{time, name}};
    plans_.emplace(name, Plan{time});
    entry = one.extract(one.begin());
  } else if (time >= plan->second.time) {
    return;
  } else if (plan->second.running) {
    plan->second.time = time;
    return;
  } else {
    entry = queue_.extract({plan->second.time, name});
    entry.value().first = plan->second.time = time;
  }
  if (const auto queued = queue_.insert(std::move(entry)).position; queued == queue_.begin())
    changed_.notify_one();
}

void Scheduler::RunDue() {
  Lock lock(mutex_);
  for (size_t most = queue_.size(); most > 0 && !queue_.empty(); --most) {
    if (queue_.begin()->first > clock_()) return;
    Run(queue_.begin(), lock);
  }
}

void Scheduler::Cancel(const std::string& name) {
  const std::lock_guard lock(mutex_);
  const auto plan = plans_.find(name);
  if (plan == plans_.end()) return;
  if (plan->second.running) {
    plan->second.time = kUnplanned;
  } else {
    queue_.erase({plan->second.time, name});
    plans_.erase(plan);
  }
}

void Scheduler::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void Scheduler::Work() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (queue_.empty()) {
      changed_.wait(lock);
    } else if (const double wait = queue_.begin()->first - clock_(); wait > 0) {
      changed_.wait_for(lock, std::chrono::duration<double>(std::min(wait, kLongestSleep)));
    } else {
      Run(queue_.begin(), lock);
    }
  }
}

void Scheduler::Run(Queue::iterator entry, Lock& lock) {
  const auto named = plans_.find(entry->second);
  Plan& plan = named->second;
  plan = {kUnplanned, queue_.extract(entry)};
  if (!queue_.empty()) changed_.notify_one();  // Another thread watches the rest.
  lock.unlock();
  double retry_time = kUnplanned;
  try {
    task_(named->first);
  } catch (const std::exception&) {
    retry_time = clock_() + kRetrySeconds;
  }
  lock.lock();
  plan.running.value().first = plan.time = std::min(plan.time, retry_time);
  if (plan.time == kUnplanned) {
    plans_.erase(named);
  } else {
    queue_.insert(std::exchange(plan.running, {}));
  }
}

}  // namespace matcher::server
