// A server on loopback with a clock that the test moves, and a client of it.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "server/server.h"
#include "tests/server/client.h"
#include "tests/server/faulty_journal.h"

namespace matcher {

using Code = absl::StatusCode;

// A pair is worth the buyer's value less the seller's.
inline constexpr char kGreedy[] = "utility { surplus {} } policy { greedy {} } ";
inline constexpr char kEventClock[] = "clock: CLOCK_EVENT_TIME ";

// Fields of requests, in text format.
std::string Buyer(const std::string& id, double value = 10, const std::string& more = "");
std::string Seller(const std::string& id, double value = 1, const std::string& more = "");
std::string Time(int seconds);

testing::AssertionResult Refused(const absl::Status& status, Code code, const std::string& words);
// Each field that `text` sets is so in the message.
testing::AssertionResult Has(const google::protobuf::Message& message, const std::string& text);

template <typename T>
testing::AssertionResult Refused(const absl::StatusOr<T>& result, Code code,
                                 const std::string& words) {
  return Refused(result.status(), code, words);
}

template <typename T>
testing::AssertionResult Has(const absl::StatusOr<T>& result, const std::string& text) {
  return result.ok() ? Has(*result, text) : testing::AssertionFailure() << result.status();
}

// Unlike ShortDebugString, the same in every version of protobuf.
std::string OneLine(const google::protobuf::Message& message);

// The status or the whole message, for comparing.
template <typename T>
std::string Show(const absl::StatusOr<T>& result) {
  return result.ok() ? OneLine(*result) : result.status().ToString();
}

#define EXPECT_OK(result) EXPECT_EQ((result).status(), absl::OkStatus())
#define ASSERT_OK(result) ASSERT_EQ((result).status(), absl::OkStatus())

// Waits up to half a minute.
bool Eventually(const std::function<bool()>& condition);

struct TestServer {
  TestServer();
  ~TestServer();

  // Stops the server if it runs, and starts one over the same journal. A config is for the default
  // market, unless it has a name.
  void Start(const std::string& config = "");

  std::atomic<double> now = 1000;
  std::atomic<double> wall_clock_error = 0;
  std::atomic<int> warnings = 0;
  std::shared_ptr<FaultyJournal> journal = std::make_shared<FaultyJournal>();
  ServerOptions options;
  std::unique_ptr<Server> server;
  std::unique_ptr<Client> client;
};

class ServerTest : public testing::Test, public TestServer {};

}  // namespace matcher
