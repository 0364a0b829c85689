#include "server/storage/postgres/sessions.h"

#include <algorithm>
#include <exception>
#include <tuple>
#include <utility>

namespace matcher::postgres {
namespace {

// The database copies a group's records once for each of its markets.
constexpr size_t kGroupBytes = size_t{1} << 20;

}  // namespace

Pool::Pool(const Database& database, int size) {
  for (int i = 0; i < size; ++i) free_.push_back(std::make_unique<Connection>(database));
}

std::unique_ptr<Connection> Pool::Take() {
  std::unique_lock lock(mutex_);
  if (!returned_.wait_for(lock, kPatience, [&] { return !free_.empty(); })) return nullptr;
  std::unique_ptr<Connection> connection = std::move(free_.back());
  free_.pop_back();
  return connection;
}

void Pool::Return(std::unique_ptr<Connection> connection) {
  const std::lock_guard lock(mutex_);
  free_.push_back(std::move(connection));
  returned_.notify_one();
}

absl::Status GroupWriter::Add(const Addition& addition) {
  Pending mine{addition};
  std::unique_lock lock(mutex_);
  waiting_.push_back(&mine);
  while (true) {
    committed_.wait(lock, [&] { return mine.done || !writing_; });
    if (mine.done) return mine.status;
    writing_ = true;
    std::vector<Pending*> group;
    const absl::Cleanup finish = [&] {
      if (!lock) lock.lock();
      for (Pending* pending : group) pending->done = true;
      // A caller that leaves by an exception must not stay in line.
      if (std::uncaught_exceptions() != 0) std::erase(waiting_, &mine);
      writing_ = false;
      committed_.notify_all();
    };
    TakeGroup(group);
    lock.unlock();
    Commit(group);
  }
}

void GroupWriter::TakeGroup(std::vector<Pending*>& group) {
  for (size_t bytes = 0; !waiting_.empty(); waiting_.pop_front()) {
    for (const std::string& record : waiting_.front()->addition.records.pieces)
      bytes += record.size();
    if (bytes > kGroupBytes && !group.empty()) break;
    group.push_back(waiting_.front());
  }
}

void GroupWriter::Commit(const std::vector<Pending*>& group) {
  std::vector<Addition> additions;
  additions.reserve(group.size());
  for (const Pending* pending : group) additions.push_back(pending->addition);
  // Rows are locked in one order everywhere. Records confirm their epoch for others too.
  std::ranges::sort(additions, {}, [](const Addition& addition) {
    return std::tuple(addition.id, addition.epoch, addition.records.pieces.empty());
  });
  const auto same = [](const Addition& a, const Addition& b) { return a.epoch == b.epoch; };
  additions.erase(std::unique(additions.begin(), additions.end(), same), additions.end());
  absl::StatusOr<std::vector<uint64_t>> epochs = AddRecords(connection_, additions);
  if (epochs.ok()) std::ranges::sort(*epochs);
  for (Pending* pending : group) {
    pending->status = epochs.ok() && !std::ranges::binary_search(*epochs, pending->addition.epoch)
                          ? Superseded()
                          : epochs.status();
  }
}

}  // namespace matcher::postgres
