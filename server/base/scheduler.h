// Runs a task for a name when its time comes.
#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace matcher::server {

// Seconds by a clock that never steps.
double SteadyTime();

// Lowers the calling thread's priority for good. Does nothing except on Linux.
void GiveWayToOtherThreads();

// Thread-safe. It keeps one scheduled time for each name, and never runs a name on two threads at
// once. A task that throws is run again shortly. RunAt allocates only for a name that is neither
// scheduled nor running, so a task that reschedules itself keeps running when memory is exhausted.
class Scheduler {
 public:
  // `clock` gives seconds.
  Scheduler(std::function<double()> clock, int threads,
            std::function<void(const std::string&)> task);
  ~Scheduler() { Stop(); }

  // Schedules `name` for `time`, unless it is already scheduled earlier.
  void RunAt(const std::string& name, double time);
  // For a scheduler without threads: runs the tasks whose time has come.
  void RunDue();
  void Cancel(const std::string& name);
  // Waits for running tasks, and starts no more.
  void Stop();

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Queue = std::set<std::pair<double, std::string>>;
  struct Plan {
    double time = 0;           // Infinite while the task runs and has not been rescheduled.
    Queue::node_type running;  // Its entry, while that is out of the queue.
  };

  void Work();
  // Runs the task of this entry of the queue.
  void Run(Queue::iterator entry, Lock& lock);

  const std::function<double()> clock_;
  const std::function<void(const std::string&)> task_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool stopping_ = false;
  std::map<std::string, Plan> plans_;
  Queue queue_;  // The scheduled tasks, except those that are running.
  std::vector<std::thread> threads_;
};

}  // namespace matcher::server
