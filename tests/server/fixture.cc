#include "tests/server/fixture.h"

#include <chrono>
#include <thread>

#include "absl/strings/match.h"
#include "google/protobuf/text_format.h"
#include "google/protobuf/util/message_differencer.h"
#include "matcher/agent.h"

namespace matcher {
namespace {

std::string AgentText(const char* side, const std::string& id, double value,
                      const std::string& more) {
  return absl::StrCat("agent { id: '", id, "' side: ", side, " value: ", value, " ", more, " } ");
}

}  // namespace

std::string Buyer(const std::string& id, double value, const std::string& more) {
  return AgentText("SIDE_BUYER", id, value, more);
}

std::string Seller(const std::string& id, double value, const std::string& more) {
  return AgentText("SIDE_SELLER", id, value, more);
}

std::string Time(int seconds) { return absl::StrCat(" event_time { seconds: ", seconds, " } "); }

testing::AssertionResult Refused(const absl::Status& status, Code code, const std::string& words) {
  if (status.code() == code && absl::StrContains(status.message(), words))
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << "it gave " << status;
}

testing::AssertionResult Has(const google::protobuf::Message& message, const std::string& text) {
  const std::unique_ptr<google::protobuf::Message> expected(message.New());
  ParseOrFail(text, *expected);
  google::protobuf::util::MessageDifferencer differencer;
  differencer.set_scope(google::protobuf::util::MessageDifferencer::PARTIAL);
  if (differencer.Compare(*expected, message)) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "it is " << message.ShortDebugString();
}

bool Eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

TestServer::TestServer()
    : options{.listen = "127.0.0.1:0", .journal = journal, .drain_seconds = 0.1} {
  if (OverHttp()) options.http = "127.0.0.1:0";
  options.hosting.clock = [this] { return now.load(); };
  options.hosting.wall_clock = [this] { return now + wall_clock_error; };
  options.hosting.longest_stall = kNever;  // Moving `now` stands for time that was served.
  options.hosting.warn = [this](const absl::Status&) { ++warnings; };
}

TestServer::~TestServer() { journal->Resume(); }

void TestServer::Start(const std::string& config) {
  client.reset();
  server.reset();
  options.markets.clear();
  if (!config.empty()) options.markets.push_back(Parse<v1::MarketConfig>(config));
  server = Server::Start(options).value();
  client = std::make_unique<Client>(*server);
}

std::string OneLine(const google::protobuf::Message& message) {
  google::protobuf::TextFormat::Printer printer;
  printer.SetSingleLineMode(true);
  std::string text;
  EXPECT_TRUE(printer.PrintToString(message, &text));
  if (text.ends_with(' ')) text.pop_back();
  return text;
}

}  // namespace matcher
