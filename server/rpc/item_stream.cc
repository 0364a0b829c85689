#include "server/rpc/item_stream.h"

#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "server/rpc/calls.h"

namespace matcher::server {
namespace {

template <typename Response>
struct Answer {
  std::shared_ptr<HostedMarket> market;  // Null if there is none.
  HostedMarket::Decision decision;
  std::string request_id;
  Response response;
  Stopwatch stopwatch;
};

// The answers between the reader and the client.
template <typename Item>
class Window {
 public:
  // Waits for room. False once the client is gone.
  bool Add(Item answer) {
    const size_t bytes = answer.response.ByteSizeLong() + answer.request_id.size();
    std::unique_lock lock(mutex_);
    queued_.push_back(std::move(answer));
    queued_load_ = {queued_.size(), queued_load_.bytes + bytes};
    if (queued_.size() == 1) changed_.notify_one();
    changed_.wait(lock, [&] {
      return queued_load_.answers + sending_load_.answers < kMaxAnswers &&
             queued_load_.bytes + sending_load_.bytes < kMaxBytes;
    });
    return connected_;
  }

  void Close() {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    changed_.notify_one();
  }

  // Replaces the batch that was sent with the next. False at the end.
  bool Next(std::vector<Item>& batch, bool connected) {
    batch.clear();
    std::unique_lock lock(mutex_);
    connected_ = connected;
    sending_load_ = {};
    changed_.notify_one();
    changed_.wait(lock, [&] { return closed_ || !queued_.empty(); });
    batch.swap(queued_);
    sending_load_ = std::exchange(queued_load_, {});
    return !batch.empty();
  }

 private:
  static constexpr size_t kMaxAnswers = 4096;
  static constexpr size_t kMaxBytes = size_t{4} << 20;
  struct Load {
    size_t answers = 0;
    size_t bytes = 0;
  };

  std::mutex mutex_;
  std::condition_variable changed_;  // The two threads never wait at once.
  std::vector<Item> queued_;
  Load queued_load_;
  Load sending_load_;
  bool closed_ = false;
  bool connected_ = true;
};

template <typename Request, typename Response>
Answer<Response> Decide(Markets& markets, const StreamEnds<Request, Response>& ends,
                        const Request& request) {
  Answer<Response> answer{.request_id = request.request_id()};
  if (std::optional<absl::Status> status = ends.forward(request, answer.response)) {
    answer.decision.status = *std::move(status);
    return answer;
  }
  absl::StatusOr<std::shared_ptr<HostedMarket>> market = markets.Find(request.market());
  if (market.ok()) {
    answer.market = *std::move(market);
    answer.decision = DecideItem(*answer.market, request, answer.response);
  } else {
    answer.decision.status = market.status();
  }
  return answer;
}

template <typename Response>
void Settle(Answer<Response>& answer, CallMeter& meter) {
  const absl::Status status =
      answer.market != nullptr ? answer.market->Await(answer.decision) : answer.decision.status;
  meter.Record(status, answer.stopwatch);
  if (!status.ok()) {
    answer.response.Clear();
    answer.response.mutable_status()->set_message(std::string(status.message()));
  }
  answer.response.mutable_status()->set_code(static_cast<int>(status.code()));
  answer.response.set_request_id(std::move(answer.request_id));
}

}  // namespace

template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends) {
  Window<Answer<Response>> window;
  const std::jthread writer([&] {
    bool connected = true;
    for (std::vector<Answer<Response>> batch; window.Next(batch, connected);) {
      for (Answer<Response>& answer : batch) Settle(answer, meter);
      for (const Answer<Response>& answer : batch)
        connected = connected && ends.write(answer.response, &answer != &batch.back());
    }
  });
  Request request;
  while (ends.read(request) && window.Add(Decide(markets, ends, request))) {
  }
  window.Close();
}

template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::ArriveStreamRequest, v1::ArriveStreamResponse>);
template void ServeItems(Markets&, CallMeter&,
                         StreamEnds<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>);

}  // namespace matcher::server
