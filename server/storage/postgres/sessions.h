// The few connections that all of a server's markets share. Both classes are thread-safe.
#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/status.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {

class Pool {
 public:
  Pool(const std::string& url, int size);

  // UNAVAILABLE if no connection comes free in time.
  template <typename Use>
  std::invoke_result_t<Use, Connection&> With(Use use) {
    std::unique_ptr<Connection> connection = Take();
    if (connection == nullptr) return absl::UnavailableError("PostgreSQL: no connection is free");
    auto result = use(*connection);
    Return(std::move(connection));
    return result;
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
  explicit GroupWriter(std::string url) : connection_(std::move(url)) {}

  // ABORTED if the epoch is not in force. Of one epoch, only one call at a time may have records.
  absl::Status Add(const Addition& addition);

 private:
  struct Pending {
    Addition addition;
    absl::Status status;
    bool done = false;
  };

  std::vector<Pending*> TakeGroup();
  void Commit(const std::vector<Pending*>& group);

  Connection connection_;
  std::mutex mutex_;
  std::condition_variable committed_;
  std::deque<Pending*> waiting_;
  bool writing_ = false;
};

}  // namespace matcher::postgres
