#include "server/http/workers.h"

#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <exception>
#include <utility>

namespace matcher::server::http {
namespace {

thread_local Tasks* next_tasks = nullptr;

// False if `work` ran out of memory or threads.
template <typename Work>
bool Try(Work work) {
  try {
    work();
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

}  // namespace

Workers::Workers(int max_threads) : max_threads_(max_threads) {
  // This makes Asio take its own descriptors now, and not when they may have run out.
  const boost::asio::steady_timer first(io_);
  AddThread();
}

Workers::~Workers() {
  io_.stop();
  for (std::thread& thread : threads_) thread.join();
}

void Workers::AddThread() {
  const std::lock_guard lock(mutex_);
  if (!threads_.empty() && std::ssize(threads_) >= max_threads_) return;
  threads_.emplace_back([this] {
    while (!Try([this] { io_.run(); })) std::this_thread::yield();
  });
  ++free_threads_;
}

void Workers::Post(Tasks tasks) {
  if (tasks.empty()) return;
  {
    const std::lock_guard lock(mutex_);
    unannounced_ += tasks.size();
    posted_.splice(posted_.end(), tasks);
  }
  Announce();
}

void Workers::Retry() {
  if (free_threads_ <= 0) Try([this] { AddThread(); });
  Announce();
}

void Workers::Announce() {
  const auto run_next = [this] {
    Tasks next;
    {
      const std::lock_guard lock(mutex_);
      next.splice(next.end(), posted_, posted_.begin());
    }
    Run(std::move(next));
  };
  const std::lock_guard lock(mutex_);
  while (unannounced_ > 0 && Try([&] { boost::asio::post(io_, run_next); })) --unannounced_;
}

void Workers::Run(Tasks tasks) {
  if (tasks.empty()) return;
  if (--free_threads_ <= 0) Try([this] { AddThread(); });
  next_tasks = &tasks;
  while (!tasks.empty()) {
    Tasks first;
    first.splice(first.end(), tasks, tasks.begin());
    Post(std::exchange(tasks, {}));
    Try(std::ref(first.front()));
  }
  next_tasks = nullptr;
  ++free_threads_;
}

void Workers::RunNext(Tasks tasks) { next_tasks->splice(next_tasks->end(), tasks); }

}  // namespace matcher::server::http
