#include "cli/load/step.h"

#ifdef __linux__
#include <sys/prctl.h>
#endif

#include <algorithm>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

#include "grpcpp/completion_queue.h"
#include "matcher/base/random.h"

namespace matcher::cli {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::seconds kCallDeadline(10);
constexpr std::chrono::milliseconds kLongestSleep(100);
// Overruns as shares of the planned time. A step counts as saturated past kSaturatedOverrun, and
// stops sending at kLongestOverrun.
constexpr double kSaturatedOverrun = 0.05;
constexpr double kLongestOverrun = 0.5;

float SecondsSince(Clock::time_point time) {
  return std::chrono::duration<float>(Clock::now() - time).count();
}

// The calls in flight. Its own thread takes their answers, so that sending never delays timing.
class Flight {
 public:
  Flight(const Connection& connection, uint64_t limit, LoadResult& result)
      : connection_(connection), limit_(limit), result_(result), receiver_([this] { Receive(); }) {}

  // Waits for the answers, and completes the result.
  ~Flight() {
    queue_.Shutdown();
    receiver_.join();
    result_.latencies = Latencies(std::move(latencies_));
  }

  // Returns whether it had to wait for room.
  bool Reserve() {
    std::unique_lock lock(mutex_);
    const bool full = in_flight_ == limit_;
    answered_.wait(lock, [&] { return in_flight_ < limit_; });
    ++in_flight_;
    return full;
  }

  void Send(const v1::ArriveRequest& request, Clock::time_point due) {
    auto* call = new Call{.due = due, .context = connection_.NewContext()};
    call->context->set_deadline(std::chrono::system_clock::now() + kCallDeadline);
    // The reader lives in the call's arena, and goes with the context.
    connection_.stub()
        .AsyncArrive(call->context.get(), request, &queue_)
        .release()
        ->Finish(&call->response, &call->status, call);
  }

 private:
  struct Call {
    Clock::time_point due;
    std::unique_ptr<grpc::ClientContext> context;
    v1::ArriveResponse response;
    grpc::Status status;
  };

  void Receive() {
    void* tag = nullptr;
    for (bool ok = false; queue_.Next(&tag, &ok);) {
      const std::unique_ptr<Call> call(static_cast<Call*>(tag));
      if (call->status.ok()) {
        latencies_.push_back(SecondsSince(call->due));
      } else if (result_.errors++ == 0) {
        result_.first_error = connection_.Check(call->status);
      }
      const std::lock_guard lock(mutex_);
      --in_flight_;
      answered_.notify_one();
    }
  }

  const Connection& connection_;
  const uint64_t limit_;
  LoadResult& result_;
  std::vector<float> latencies_;
  grpc::CompletionQueue queue_;
  std::mutex mutex_;
  std::condition_variable answered_;
  uint64_t in_flight_ = 0;
  std::thread receiver_;
};

}  // namespace

Latencies::Latencies(std::vector<float> seconds) : sorted_(std::move(seconds)) {
  std::sort(sorted_.begin(), sorted_.end());
}

std::optional<double> Latencies::Percentile(double percent) const {
  const auto rank = static_cast<size_t>(std::ceil(percent * static_cast<double>(count()) / 100));
  if (rank >= count()) return std::nullopt;
  return sorted_[rank - 1];
}

bool LoadResult::generator_behind() const {
  const double delay = send_delays.Percentile(99).value_or(0);
  return delay > 1e-3 && 2 * delay >= latencies.Percentile(99).value_or(0);
}

LoadResult OfferLoad(const Connection& connection, const LoadPlan& plan,
                     const std::function<v1::ArriveRequest()>& next_request,
                     const std::atomic<bool>& stop) {
#ifdef __linux__
  prctl(PR_SET_TIMERSLACK, 1);  // Or Linux would add 50 microseconds to every sleep.
#endif
  LoadResult result;
  std::vector<float> send_delays;
  Random random(1);
  const Clock::time_point start = Clock::now();
  {
    Flight flight(connection, plan.max_in_flight, result);
    bool held_up = false;  // By the server, since sending was last on schedule.
    double offset = 0;
    while ((offset += random.Exponential() / plan.rate) < plan.seconds && !stop) {
      if (SecondsSince(start) > plan.seconds * (1 + kLongestOverrun)) {
        ++result.unsent;
        continue;
      }
      const Clock::time_point due = start + std::chrono::duration_cast<Clock::duration>(
                                                std::chrono::duration<double>(offset));
      const v1::ArriveRequest request = next_request();
      while (Clock::now() < due && !stop) {
        held_up = false;
        std::this_thread::sleep_until(std::min(due, Clock::now() + kLongestSleep));
      }
      held_up |= flight.Reserve();
      if (!held_up) send_delays.push_back(SecondsSince(due));
      flight.Send(request, due);
    }
  }
  const double seconds = std::max<double>(SecondsSince(start), plan.seconds);
  result.send_delays = Latencies(std::move(send_delays));
  result.achieved_rate = static_cast<double>(result.latencies.count()) / seconds;
  result.saturated = result.unsent > 0 || seconds > plan.seconds * (1 + kSaturatedOverrun) ||
                     100 * result.errors > result.latencies.count();
  return result;
}

}  // namespace matcher::cli
