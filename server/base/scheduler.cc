#include "server/base/scheduler.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>

namespace matcher::server {
namespace {

// So that a step of the clock is noticed.
constexpr double kLongestSleep = 0.05;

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
  const auto [entry, is_new] = times_.try_emplace(name, time);
  if (!is_new) {
    if (entry->second <= time) return;
    queue_.erase({std::exchange(entry->second, time), name});
  }
  if (running_.contains(name)) return;
  const auto queued = queue_.emplace(time, name).first;
  if (queued == queue_.begin()) changed_.notify_one();
}

void Scheduler::RunDue() {
  std::vector<std::string> due;
  {
    const std::lock_guard lock(mutex_);
    while (!queue_.empty() && queue_.begin()->first <= clock_()) {
      due.push_back(std::move(queue_.extract(queue_.begin()).value().second));
      times_.erase(due.back());
    }
  }
  for (const std::string& name : due) task_(name);
}

void Scheduler::Cancel(const std::string& name) {
  const std::lock_guard lock(mutex_);
  if (const auto entry = times_.extract(name)) queue_.erase({entry.mapped(), name});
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
      const std::string name = std::move(queue_.extract(queue_.begin()).value().second);
      times_.erase(name);
      running_.insert(name);
      if (!queue_.empty()) changed_.notify_one();  // Another thread watches the rest.
      lock.unlock();
      task_(name);
      lock.lock();
      running_.erase(name);
      if (const auto again = times_.find(name); again != times_.end())
        queue_.emplace(again->second, name);
    }
  }
}

}  // namespace matcher::server
