// Builds requests from their bytes, within a budget that all calls share.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "google/protobuf/message.h"
#include "grpcpp/support/byte_buffer.h"
#include "server/base/memory.h"

namespace matcher::server {

// Fits an arrival with the most scores, of the longest ids.
inline constexpr size_t kMaxRequestBytes = size_t{32} << 20;

// The memory of the large requests in progress. Threads bound that of the small ones. Thread-safe.
class RequestBudget {
 public:
  // What one request takes of the budget, which must outlive it.
  class Share {
   public:
    Share() = default;
    Share(Share&& other) noexcept { *this = std::move(other); }
    Share& operator=(Share&& other) noexcept;
    ~Share();

    // RESOURCE_EXHAUSTED unless there is room for so much in all. One alone may exceed the limit,
    // but none the process's budget.
    absl::Status GrowTo(RequestBudget& budget, size_t bytes);

   private:
    RequestBudget* budget_ = nullptr;
    size_t bytes_ = 0;
  };

  // `process` must outlive it.
  RequestBudget(size_t max_bytes, MemoryGauge& process)
      : max_bytes_(max_bytes), process_(process) {}

 private:
  const size_t max_bytes_;
  MemoryGauge& process_;
  std::atomic<size_t> used_ = 0;
};

// Keep it for as long as the request.
struct Received {
  // Unless this is OK, the request is to be ignored.
  absl::Status status;
  // The refusal is of bytes that are no request at all.
  bool garbled = false;
  // Of a request that is refused, and not garbled.
  std::string request_id;
  // About the most memory that the request takes on its way to a decision.
  size_t memory = 0;
  RequestBudget::Share share;
};

// Parses `bytes` into `request`, if its counts are within their limits and the budget has room, and
// frees them. gRPC would refuse a request that does not parse as INTERNAL, and without a word.
Received Receive(grpc::ByteBuffer& bytes, RequestBudget& budget, google::protobuf::Message& request,
                 size_t max_bytes = kMaxRequestBytes);

}  // namespace matcher::server
