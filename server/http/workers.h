// The threads of an HTTP server, which wait for sockets and also run its callbacks.
#pragma once

#include <atomic>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <functional>
#include <list>
#include <mutex>
#include <thread>
#include <vector>

namespace matcher::server::http {

// Lists, so that work which was allocated beforehand changes hands without needing memory.
using Tasks = std::list<std::function<void()>>;

class Workers {
 public:
  explicit Workers(int max_threads);
  ~Workers();

  boost::asio::io_context& io() { return io_; }

  // None of these throws.
  void Post(Tasks tasks);
  // For one of these threads, which does the first task itself and posts the rest.
  void Run(Tasks tasks);
  // For a task, whose thread calls Run with `tasks` once it has ended.
  static void RunNext(Tasks tasks);
  // Call it now and then, for the posts and the threads that failed for want of memory.
  void Retry();

 private:
  void AddThread();
  void Announce();

  const int max_threads_;
  boost::asio::io_context io_;
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{
      io_.get_executor()};
  std::atomic<int> free_threads_ = 0;
  std::mutex mutex_;
  std::vector<std::thread> threads_;
  Tasks posted_;
  size_t unannounced_ = 0;
};

}  // namespace matcher::server::http
