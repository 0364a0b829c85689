// The clients of a simulated run: what they ask, and the transcript of what they are told.
//
// A line of the transcript is a kind, a market, and then:
//   answer METHOD CODE REQUEST RESPONSE   of a write, once it is definite
//   stats FLOOR RESPONSE                  FLOOR is a sequence that was acknowledged before the call
//   watched PAGE, events PAGE             during the run, and afresh at its end
//   real_time SECONDS                     at the end, by a clock that never jumped; for `all`
//   outage START END                      no server could run; its market is `all`
// Messages are in hex, after an x.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <ostream>
#include <string>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "matcher/base/random.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/markets.h"

namespace matcher::simulation {

// Whether an answer that a server has just given reaches its client.
using Delivered = std::function<bool()>;

// Runs a server's part of a call, in which an allocation may fail. That gives UNAVAILABLE.
using Serve = std::function<absl::Status(absl::FunctionRef<absl::Status()>)>;

class Traders {
 public:
  using Request = std::variant<v1::ArriveRequest, v1::WithdrawRequest, v1::UpdateAgentRequest,
                               v1::DeclineMatchRequest, v1::AcceptMatchRequest>;
  // An item of a stream, decided but not yet answered.
  struct Item {
    std::shared_ptr<server::HostedMarket> market;
    v1::ArriveRequest request;
    v1::ArriveStreamResponse response;
    server::HostedMarket::Decision decision;
  };

  // `date` gives the true time.
  Traders(uint64_t seed, std::ostream& transcript, Serve serve, std::function<double()> date)
      : random_(seed, 1),
        transcript_(transcript),
        serve_(std::move(serve)),
        date_(std::move(date)) {}

  static const std::vector<std::string>& Names();
  static absl::Status Create(server::Markets& markets, const std::string& name);

  // One call: a new write, a retry, a repeat, a read or a page of a watch.
  void Act(server::Markets& markets, const std::string& name, const Delivered& delivered);
  Item BeginItem(std::shared_ptr<server::HostedMarket> market, const std::string& name);
  // `commit` is what became of it, or UNAVAILABLE if its client never hears.
  void EndItem(const Item& item, const absl::Status& commit);

  // These retry what has no answer, and read all. False if the market cannot answer yet.
  bool Retry(server::Markets& markets, const std::string& name);
  bool Finish(server::Markets& markets, const std::string& name);

 private:
  struct Knowledge {
    std::deque<Request> unanswered;
    std::vector<Request> answered;
    std::vector<std::pair<std::string, uint64_t>> visits;
    std::vector<uint64_t> matches;
    uint64_t acknowledged = 0;
    uint64_t watched = 0;
  };

  template <typename T>
  const T& Recent(const std::vector<T>& items) {
    return items[items.size() - 1 - random_.Below(std::min<size_t>(items.size(), 4))];
  }
  v1::Agent Terms(const std::string& name, const std::string& id, const std::string& request_id);
  v1::ArriveRequest NewArrival(const std::string& name);
  Request NewWrite(const std::string& name);
  void Send(server::Markets& markets, const Request& request, const Delivered& delivered);
  template <typename Asked, typename Response>
  void Note(const Asked& request, const absl::Status& status, const Response& response);
  bool ReadStats(server::Markets& markets, const std::string& name, const Delivered& delivered);
  bool ReadEvents(server::Markets& markets, const std::string& name, const char* kind,
                  uint64_t& after, const Delivered& delivered);

  Random random_;
  std::ostream& transcript_;
  const Serve serve_;
  const std::function<double()> date_;
  uint64_t requests_ = 0;
  std::map<std::string, Knowledge> known_;
};

}  // namespace matcher::simulation
