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

// From now on the calling thread is the last to get a core. Only Linux can do this.
void GiveWayToOtherThreads();

// Thread-safe. It keeps one time for each name, and never runs a name on two threads at once.
class Scheduler {
 public:
  // `clock` gives seconds, and may step.
  Scheduler(std::function<double()> clock, int threads,
            std::function<void(const std::string&)> task);
  ~Scheduler() { Stop(); }

  // Keeps an earlier time that the name has already.
  void RunAt(const std::string& name, double time);
  // For a scheduler without threads: runs the tasks whose time has come, once each.
  void RunDue();
  void Cancel(const std::string& name);
  // Waits for running tasks, and starts no more.
  void Stop();

 private:
  void Work();

  const std::function<double()> clock_;
  const std::function<void(const std::string&)> task_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool stopping_ = false;
  std::map<std::string, double> times_;
  std::set<std::string> running_;
  std::set<std::pair<double, std::string>> queue_;  // times_, less the names that are running.
  std::vector<std::thread> threads_;
};

}  // namespace matcher::server
