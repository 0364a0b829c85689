#include "server/rpc/received.h"

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "server/rpc/wire_counts.h"
#include "server/transport/buffers.h"

namespace matcher::server {
namespace {

constexpr size_t kSmallRequestMemory = size_t{64} << 10;
// A request is parsed, converted to the library's types, and made an event and a record.
constexpr size_t kCopies = 4;
constexpr size_t kBytesPerObject = 48;

}  // namespace

RequestBudget::Share& RequestBudget::Share::operator=(Share&& other) noexcept {
  std::swap(budget_, other.budget_);
  std::swap(bytes_, other.bytes_);
  return *this;
}

RequestBudget::Share::~Share() {
  if (bytes_ > 0) budget_->used_ -= bytes_;
}

absl::Status RequestBudget::Share::GrowTo(RequestBudget& budget, size_t bytes) {
  if (bytes <= kSmallRequestMemory || bytes <= bytes_) return absl::OkStatus();
  const double whole = static_cast<double>(budget.process_.budget());
  if (budget.process_.share() + static_cast<double>(bytes - bytes_) / whole > 1) {
    return absl::ResourceExhaustedError(
        "the server's memory budget has no room for so large a request");
  }
  size_t used = budget.used_;
  do {
    if (used > bytes_ && used - bytes_ + bytes > budget.max_bytes_) {
      return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ",
                                                       budget.max_bytes_,
                                                       " bytes of memory for large requests"));
    }
  } while (!budget.used_.compare_exchange_weak(used, used - bytes_ + bytes));
  budget_ = &budget;
  bytes_ = bytes;
  return absl::OkStatus();
}

Received Receive(grpc::ByteBuffer& bytes, RequestBudget& budget, google::protobuf::Message& request,
                 size_t max_bytes) {
  const absl::Cleanup clear = [&] { bytes.Clear(); };
  const google::protobuf::Descriptor& type = *request.GetDescriptor();
  Received received;
  const auto garbled = [](absl::Status status) {
    return Received{.status = std::move(status), .garbled = true};
  };
  const auto check_size = [&](size_t size) {
    if (size <= max_bytes) return absl::OkStatus();
    return absl::ResourceExhaustedError(
        absl::StrCat("a ", type.name(), " may have at most ", max_bytes, " bytes"));
  };
  if (!bytes.Valid()) return garbled(ExplainBadWire(bytes, type));
  absl::Status status = Inflate(bytes, [&](size_t size) {
    absl::Status fits = check_size(size);
    return fits.ok() ? received.share.GrowTo(budget, kCopies * size) : fits;
  });
  status.Update(check_size(bytes.Length()));
  if (!status.ok()) return garbled(status);

  WireCounts counts = CountWire(bytes, type);
  if (!counts.well_formed) return garbled(counts.status);
  received.memory = kCopies * (bytes.Length() + kBytesPerObject * counts.objects);
  status = counts.status.ok() ? received.share.GrowTo(budget, received.memory) : counts.status;
  if (!status.ok()) {
    if (!IsUtf8(counts.request_id)) return garbled(status);
    return {.status = status, .request_id = std::move(counts.request_id)};
  }
  if (grpc::ProtoBufferReader reader(&bytes); request.ParseFromZeroCopyStream(&reader))
    return received;
  return garbled(ExplainBadWire(bytes, type));
}

}  // namespace matcher::server
