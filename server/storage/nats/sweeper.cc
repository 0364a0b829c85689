#include "server/storage/nats/sweeper.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "matcher/base/status_macros.h"
#include "server/storage/nats/chain.h"

namespace matcher::nats {
namespace {

// Commits wait behind these removals in the stream's Raft log.
constexpr size_t kMessagesAtOnce = 256;

}  // namespace

Sweeper::Sweeper(const Stream& stream)
    : stream_(stream),
      scheduler_(server::SteadyTime, 1, [this](const std::string& key) { Continue(key); }) {}

void Sweeper::Later(const std::string& key, uint64_t keep) {
  if (keep == 0) return;
  const std::lock_guard lock(mutex_);
  bounds_[key] = std::max(bounds_[key], keep);
  scheduler_.RunAt(key, server::SteadyTime());
}

void Sweeper::Now(const std::string& key, uint64_t keep) {
  if (!RemoveSome(key, keep).value_or(false)) Later(key, keep);
}

void Sweeper::Continue(const std::string& key) {
  std::unique_lock lock(mutex_);
  const uint64_t keep = bounds_[key];
  lock.unlock();
  const absl::StatusOr<bool> done = RemoveSome(key, keep);
  lock.lock();
  if (done.ok() && (!*done || bounds_[key] != keep)) {
    scheduler_.RunAt(key, server::SteadyTime());
  } else {
    bounds_.erase(key);
  }
}

// Void messages go first, and the newest of them first, or one would seem to stand.
absl::StatusOr<bool> Sweeper::RemoveSome(const std::string& key, uint64_t keep) const {
  ASSIGN_OR_RETURN(const Message tail, stream_.Last(key, Soon()));
  std::vector<uint64_t> voids;
  std::vector<uint64_t> standing;
  uint64_t before = 0;
  bool done = true;
  const uint64_t last = tail.sequence == 0 ? 0 : keep - 1;
  RETURN_IF_ERROR(Walk(stream_, key, 0, last, [&](const Entry& entry) {
    if (entry.sequence >= keep) return false;
    const bool stands = entry.Stands(std::exchange(before, entry.sequence));
    done = !stands || standing.size() < kMessagesAtOnce;
    if (done) (stands ? standing : voids).push_back(entry.sequence);
    return done;
  }));
  for (; !voids.empty(); voids.pop_back()) RETURN_IF_ERROR(stream_.Remove({voids.back()}, Soon()));
  RETURN_IF_ERROR(stream_.Remove(standing, Soon()));
  return done;
}

}  // namespace matcher::nats
