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
#include "server/rpc/wire_counts.h"
#include "server/storage/format/scratch.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

struct Load {
  bool Reaches(Load limit) const { return items >= limit.items || bytes >= limit.bytes; }

  size_t items = 0;
  size_t bytes = 0;
};

// Reading, deciding and writing each have more code than the caches hold, so each runs for many
// items in a row.
constexpr Load kGroup{64, size_t{1} << 20};
constexpr Load kWindow{4096, size_t{4} << 20};

struct Answer {
  std::shared_ptr<HostedMarket> market;  // Null if there is none.
  HostedMarket::Decision decision;
  std::string bytes;  // The response, should the commit succeed.
  Stopwatch stopwatch;
};

template <typename Response>
std::string Encode(const std::string& request_id, const absl::Status& status, Response& response) {
  SetItemStatus(status, response);
  if (request_id.size() <= kMaxEchoedBytes) response.set_request_id(request_id);
  return response.SerializeAsString();
}

template <typename Request, typename Response>
class ItemStream {
 public:
  ItemStream(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends)
      : markets_(markets), meter_(meter), ends_(ends) {}

  void Read() {
    Guard([&] { ReadItems(); });
    const std::lock_guard lock(mutex_);
    closed_ = true;
    changed_.notify_one();
  }

  void Write() {
    Guard([&] { WriteAnswers(); });
  }

  // After both have returned: commits what a failure has left decided and unanswered, so that
  // watchers hear of it.
  void CommitTheRest() {
    for (const std::vector<Answer>* answers : {&sending_, &decided_, &answering_}) {
      for (const Answer& answer : *answers) {
        if (answer.market != nullptr) answer.market->Await(answer.decision).IgnoreError();
      }
    }
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  struct Item {
    Request request;
    Received received;
    Stopwatch stopwatch;
  };

  template <typename Work>
  void Guard(Work work) {
    const absl::Status status = CatchOutOfMemory([&] {
      work();
      return absl::OkStatus();
    });
    if (status.ok()) return;
    ends_.abort(status);
    const std::lock_guard lock(mutex_);
    failed_ = true;
    changed_.notify_one();
  }

  void ReadItems() {
    for (bool connected = true; connected;) {
      Item item;
      std::optional<Received> received = ends_.read(item.request);
      if (!received) break;
      item.received = *std::move(received);
      item.stopwatch = {};
      std::unique_lock lock(mutex_);
      undecided_bytes_ += item.received.memory;
      undecided_.push_back(std::move(item));
      ++unsent_.items;
      if (undecided_.size() == 1) changed_.notify_one();
      if (Load{undecided_.size(), undecided_bytes_}.Reaches(kGroup) || unsent_.Reaches(kWindow))
        DecideAll(lock);
      changed_.wait(lock, [&] { return failed_ || !unsent_.Reaches(kWindow); });
      connected = connected_ && !failed_;
    }
  }

  void WriteAnswers() {
    bool connected = true;
    for (Load sent; TakeAnswers(std::exchange(sent, {}), connected); sending_.clear()) {
      for (Answer& answer : sending_) {
        sent = {sent.items + 1, sent.bytes + answer.bytes.size()};
        Settle(answer);
      }
      for (Answer& answer : sending_)
        connected = connected && ends_.write(std::move(answer.bytes), &answer != &sending_.back());
    }
  }

  // Waits for the next answers to send. Returns false at the end of the stream.
  bool TakeAnswers(Load sent, bool connected) {
    Lock lock(mutex_);
    unsent_ = {unsent_.items - sent.items, unsent_.bytes - sent.bytes};
    connected_ = connected;
    changed_.notify_one();
    changed_.wait(lock, [&] { return closed_ || unsent_.items > 0; });
    if (decided_.empty()) DecideAll(lock);
    sending_.swap(decided_);
    return !sending_.empty();
  }

  void DecideAll(Lock& lock) {
    lock.unlock();
    const std::lock_guard in_order(deciding_mutex_);
    lock.lock();
    // A failure has cut the last group short, and no item may overtake the rest of it.
    if (!deciding_.empty()) return;
    deciding_.swap(undecided_);
    undecided_bytes_ = 0;
    lock.unlock();
    for (const Item& item : deciding_) Decide(item, answering_.emplace_back());
    lock.lock();
    if (const size_t size = decided_.size() + answering_.size(); size > decided_.capacity())
      decided_.reserve(2 * size);
    for (Answer& answer : answering_) {
      unsent_.bytes += answer.bytes.size();
      decided_.push_back(std::move(answer));
    }
    lock.unlock();
    answering_.clear();
    deciding_.clear();
    lock.lock();
  }

  void Decide(const Item& item, Answer& answer) {
    const Request& request = item.request;
    answer.stopwatch = item.stopwatch;
    Scratch<Response> response;
    const bool refused = !item.received.status.ok();
    if (refused) {
      answer.decision.status = item.received.status;
    } else if (std::optional<absl::Status> status = ends_.forward(request, *response)) {
      answer.decision.status = *std::move(status);
    } else if (auto market = markets_.Find(request.market()); market.ok()) {
      answer.decision = DecideItem(**market, request, *response);
      answer.market = *std::move(market);
    } else {
      answer.decision.status = market.status();
    }
    answer.bytes = Encode(refused ? item.received.request_id : request.request_id(),
                          answer.decision.status, *response);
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
  std::vector<Answer> answering_;

  std::vector<Answer> sending_;  // Only the writer touches it.

  std::mutex mutex_;
  std::condition_variable changed_;  // The two threads never wait at once.
  std::vector<Item> undecided_;
  size_t undecided_bytes_ = 0;
  std::vector<Answer> decided_;
  Load unsent_;  // Its bytes are those of the answers.
  bool closed_ = false;
  bool connected_ = true;
  bool failed_ = false;
};

}  // namespace

template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends) {
  ItemStream stream(markets, meter, ends);
  std::thread writer([&] { stream.Write(); });
  stream.Read();
  writer.join();
  stream.CommitTheRest();
}

template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::ArriveStreamRequest, v1::ArriveStreamResponse>);
template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>);

}  // namespace matcher::server
