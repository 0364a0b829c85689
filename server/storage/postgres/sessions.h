// The few connections that all of a server's markets share. Both classes are thread-safe.
#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <type_traits>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {

class Pool {
 public:
  Pool(const Database& database, int size);

  // UNAVAILABLE if no connection comes free in time.
  template <typename Use>
  std::invoke_result_t<Use, Connection&> With(Use use) {
    std::unique_ptr<Connection> connection = Take();
    if (connection == nullptr) return absl::UnavailableError("PostgreSQL: no connection is free");
    const absl::Cleanup give_back = [&] { Return(std::move(connection)); };
    return use(*connection);
  }

 private:
  std::unique_ptr<Connection> Take();
  void Return(std::unique_ptr<Connection> connection);

  std::mutex mutex_;
  std::condition_variable returned_;
  std::vector<std::unique_ptr<Connection>> free_;
};

// Whoever finds the connection free commits for all who are waiting.
class GroupWriter {
 public:
  explicit GroupWriter(Database database) : connection_(std::move(database)) {}

  // ABORTED if the epoch is no longer current. For each epoch, only one call at a time may carry
  // records.
  absl::Status Add(const Addition& addition);

 private:
  struct Pending {
    Addition addition;
    // The result if the writer throws. An empty message needs no allocation.
    absl::Status status = absl::UnavailableError("");
    bool done = false;
  };

  void TakeGroup(std::vector<Pending*>& group);
  void Commit(const std::vector<Pending*>& group);

  Connection connection_;
  std::mutex mutex_;
  std::condition_variable committed_;
  std::deque<Pending*> waiting_;
  bool writing_ = false;
};

}  // namespace matcher::postgres
