#include "server/storage/sqlite/eraser.h"

#include <chrono>
#include <new>
#include <utility>

namespace matcher::sqlite {

Eraser::Eraser(Steps steps)
    : steps_(std::move(steps)), thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void Eraser::Add(const std::string& market) {
  const std::lock_guard lock(mutex_);
  markets_.insert(market);
  added_.notify_one();
}

void Eraser::Run(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (added_.wait(lock, stop, [&] { return !markets_.empty(); }) && !stop.stop_requested()) {
    std::set<std::string> markets = std::exchange(markets_, {});
    lock.unlock();
    try {
      std::set<std::string> unswept;
      for (const std::string& market : markets) {
        // Retry only UNAVAILABLE. Damage is permanent, and the market's own calls report it.
        if (absl::IsUnavailable(steps_.sweep(market))) unswept.insert(market);
      }
      if (steps_.empty_log().value_or(false)) markets.swap(unswept);
    } catch (const std::bad_alloc&) {
      // All of them wait for the next round.
    }
    lock.lock();
    markets_.merge(markets);
    added_.wait_for(lock, stop, std::chrono::seconds(1), [] { return false; });
  }
}

}  // namespace matcher::sqlite
