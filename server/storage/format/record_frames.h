// Fits messages of any size into a journal's records, and gets them back.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/event.h"
#include "matcher/journal/v1/journal.pb.h"
#include "server/storage/journal.h"

namespace matcher::server {

namespace stored = ::matcher::journal::v1;

// A message up to this size takes one frame.
inline constexpr size_t kMaxPieceBytes = Journal::kMaxRecordBytes - 64;

// A market's clock on its server, as a frame and a snapshot's header hold it.
struct ClockReading {
  template <typename Message>
  static ClockReading Of(const Message& message) {
    return {message.wall_time(), message.downtime(), message.clock_lag()};
  }
  template <typename Message>
  void StoreIn(Message& message) const {
    message.set_wall_time(time);
    message.set_downtime(downtime);
    message.set_clock_lag(lag);
  }

  double time = -kNever;
  double downtime = 0;  // How much of the time so far the market was not served.
  double lag = 0;       // Behind the system's clock, after that has jumped forward.
};

// For a refusal of something that came from the journal.
inline absl::Status AsDamage(const absl::Status& status) {
  return status.ok() ? status : absl::DataLossError(status.message());
}

// Adds `message` as serialized frames, which take their other fields from `frame`.
void AddFrames(std::string_view message, stored::Frame frame, std::vector<std::string>& frames);

absl::StatusOr<stored::Frame> ParseFrame(const std::string& bytes);

class FrameJoiner {
 public:
  // True if the frame completes a message, which then is its piece. DATA_LOSS if it is out of turn.
  absl::StatusOr<bool> Add(stored::Frame& frame);
  bool within_message() const { return pieces_ != 0; }

 private:
  std::string bytes_;
  uint32_t pieces_ = 0;
};

using UseRecord = absl::FunctionRef<absl::Status(stored::Record&)>;

// Passes each Record that starts from `index` to `use`, until `end` or until it has passed
// about `max_bytes`. Returns the index to go on from.
absl::StatusOr<uint64_t> ReadRecords(Journal& journal, const std::string& market, uint64_t index,
                                     uint64_t end, size_t max_bytes, UseRecord use);

// The same to the end, with each record's joined frame and its events. Other threads work ahead.
using UseEvents = absl::FunctionRef<absl::Status(const stored::Frame&, const stored::Record&,
                                                 std::span<const Event>)>;
absl::Status ReadAllRecords(Journal& journal, const std::string& market, uint64_t index,
                            uint64_t end, UseEvents use);

}  // namespace matcher::server
