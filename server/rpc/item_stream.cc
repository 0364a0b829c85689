#include "server/rpc/item_stream.h"

#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

#include "server/rpc/calls.h"
#include "server/storage/format/scratch.h"

namespace matcher::server {
namespace {

struct Load {
  bool Reaches(Load limit) const { return items >= limit.items || bytes >= limit.bytes; }

  size_t items = 0;
  size_t bytes = 0;
};

// Reading, deciding and writing each have more code than the caches hold, so each runs for many
// items in a row.
constexpr Load kGroup{64, size_t{256} << 10};
constexpr Load kWindow{4096, size_t{4} << 20};

struct Answer {
  std::shared_ptr<HostedMarket> market;  // Null if there is none.
  HostedMarket::Decision decision;
  std::string bytes;  // The response, should the commit succeed.
  Stopwatch stopwatch;
};

template <typename Response>
std::string Encode(const std::string& request_id, const absl::Status& status, Response& response) {
  if (!status.ok()) {
    response.Clear();
    response.mutable_status()->set_message(std::string(status.message()));
  }
  response.mutable_status()->set_code(static_cast<int>(status.code()));
  response.set_request_id(request_id);
  return response.SerializeAsString();
}

template <typename Request, typename Response>
class ItemStream {
 public:
  ItemStream(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends)
      : markets_(markets), meter_(meter), ends_(ends) {}

  void Read() {
    for (bool connected = true; connected;) {
      Item item;
      const std::optional<size_t> bytes = ends_.read(item.request);
      if (!bytes) break;
      item.stopwatch = {};
      std::unique_lock lock(mutex_);
      undecided_.push_back(std::move(item));
      undecided_bytes_ += *bytes;
      ++unsent_.items;
      if (undecided_.size() == 1) changed_.notify_one();
      if (Load{undecided_.size(), undecided_bytes_}.Reaches(kGroup) || unsent_.Reaches(kWindow))
        DecideAll(lock);
      changed_.wait(lock, [&] { return !unsent_.Reaches(kWindow); });
      connected = connected_;
    }
    const std::lock_guard lock(mutex_);
    closed_ = true;
    changed_.notify_one();
  }

  void Write() {
    bool connected = true;
    std::vector<Answer> answers;
    for (Load sent; TakeAnswers(std::exchange(sent, {}), connected, answers); answers.clear()) {
      for (Answer& answer : answers) {
        sent = {sent.items + 1, sent.bytes + answer.bytes.size()};
        Settle(answer);
      }
      for (const Answer& answer : answers)
        connected = connected && ends_.write(answer.bytes, &answer != &answers.back());
    }
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  struct Item {
    Request request;
    Stopwatch stopwatch;
  };

  // False at the end.
  bool TakeAnswers(Load sent, bool connected, std::vector<Answer>& answers) {
    Lock lock(mutex_);
    unsent_ = {unsent_.items - sent.items, unsent_.bytes - sent.bytes};
    connected_ = connected;
    changed_.notify_one();
    changed_.wait(lock, [&] { return closed_ || unsent_.items > 0; });
    if (decided_.empty()) DecideAll(lock);
    answers.swap(decided_);
    return !answers.empty();
  }

  void DecideAll(Lock& lock) {
    lock.unlock();
    const std::lock_guard in_order(deciding_mutex_);
    lock.lock();
    deciding_.swap(undecided_);
    undecided_bytes_ = 0;
    lock.unlock();
    std::vector<Answer> answers;
    answers.reserve(deciding_.size());
    for (const Item& item : deciding_) answers.push_back(Decide(item));
    deciding_.clear();
    lock.lock();
    for (Answer& answer : answers) {
      unsent_.bytes += answer.bytes.size();
      decided_.push_back(std::move(answer));
    }
  }

  Answer Decide(const Item& item) {
    const Request& request = item.request;
    Answer answer{.stopwatch = item.stopwatch};
    Scratch<Response> response;
    if (std::optional<absl::Status> status = ends_.forward(request, *response)) {
      answer.decision.status = *std::move(status);
    } else if (auto market = markets_.Find(request.market()); market.ok()) {
      answer.market = *std::move(market);
      answer.decision = DecideItem(*answer.market, request, *response);
    } else {
      answer.decision.status = market.status();
    }
    answer.bytes = Encode(request.request_id(), answer.decision.status, *response);
    return answer;
  }

  void Settle(Answer& answer) {
    const absl::Status status =
        answer.market != nullptr ? answer.market->Await(answer.decision) : answer.decision.status;
    meter_.Record(status, answer.stopwatch);
    if (status == answer.decision.status) return;
    Response response;
    std::ignore = response.ParseFromString(answer.bytes);
    answer.bytes = Encode(std::string(response.request_id()), status, response);
  }

  Markets& markets_;
  CallMeter& meter_;
  const StreamEnds<Request, Response> ends_;

  std::mutex deciding_mutex_;  // Taken before `mutex_`.
  std::vector<Item> deciding_;

  std::mutex mutex_;
  std::condition_variable changed_;  // The two threads never wait at once.
  std::vector<Item> undecided_;
  size_t undecided_bytes_ = 0;
  std::vector<Answer> decided_;
  Load unsent_;  // Its bytes are those of the answers.
  bool closed_ = false;
  bool connected_ = true;
};

}  // namespace

template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends) {
  ItemStream stream(markets, meter, ends);
  const std::jthread writer([&] { stream.Write(); });
  stream.Read();
}

template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::ArriveStreamRequest, v1::ArriveStreamResponse>);
template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>);

}  // namespace matcher::server
