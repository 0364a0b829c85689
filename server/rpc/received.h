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
// A watch keeps its request for as long as it lasts.
inline constexpr size_t kMaxWatchRequestBytes = 1024;

// Limits the memory of large requests in progress. Small requests need no budget, since the number
// of threads bounds them. Thread-safe.
class RequestBudget {
 public:
  // What one request takes of the budget, which must outlive it.
  class Share {
   public:
    Share() = default;
    Share(Share&& other) noexcept { *this = std::move(other); }
    Share& operator=(Share&& other) noexcept;
    ~Share();

    // Grows the share to `bytes` in total, or returns RESOURCE_EXHAUSTED. A lone request may exceed
    // the limit, but never the process's memory budget.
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

// The result of Receive. It holds the request's share of the budget, so keep it as long as the
// request.
struct Received {
  // Unless this is OK, the request is to be ignored.
  absl::Status status;
  // True if the bytes were refused because they are not a valid message.
  bool garbled = false;
  // Set for a refused request, unless it is garbled.
  std::string request_id;
  // About the most memory that the request takes on its way to a decision.
  size_t memory = 0;
  RequestBudget::Share share;
};

// Parses `bytes` into `request` and frees them, provided that its lists are within their limits and
// the budget has room. gRPC's own parsing would answer a bad request with INTERNAL and no message.
Received Receive(grpc::ByteBuffer& bytes, RequestBudget& budget, google::protobuf::Message& request,
                 size_t max_bytes = kMaxRequestBytes);

}  // namespace matcher::server
