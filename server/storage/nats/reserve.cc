#include "server/storage/nats/reserve.h"

#include <array>
#include <utility>

#include "matcher/base/status_macros.h"
#include "server/storage/nats/chain.h"

namespace matcher::nats {
namespace {

constexpr double kLookSeconds = 0.5;
// A fill that fails takes the room from the leases for a moment.
constexpr std::chrono::seconds kFillPause(3);
constexpr size_t kPaddingBytes = size_t{512} << 10;
constexpr std::array kPaddingKeys = {"reserve_0", "reserve_1", "reserve_2", "reserve_3"};
// Written for a moment, to show that there is room beyond the reserve.
constexpr char kSpareKey[] = "reserve_4";
// It exists while all of the padding does.
constexpr char kHeldKey[] = "reserved";
// A full server refuses even the leases, so that no market writes and finds out.
constexpr char kProbeKey[] = "room";

}  // namespace

Reserve::Reserve(Stream bucket)
    : bucket_(std::move(bucket)), scheduler_(server::SteadyTime, 1, [this](const std::string&) {
        Look();
        scheduler_.RunAt("", server::SteadyTime() + kLookSeconds);
      }) {
  scheduler_.RunAt("", server::SteadyTime());
}

absl::Status Reserve::AwaitRoom() const {
  return Persist(Soon(), [this] {
    return spent_ ? absl::UnavailableError("NATS: JetStream is full") : absl::OkStatus();
  });
}

absl::Status Reserve::Note(absl::Status outcome) {
  if (absl::IsResourceExhausted(outcome)) refused_ = spent_ = true;
  return outcome;
}

// The bucket forgets the padding after some minutes, and then it is filled again.
void Reserve::Look() {
  absl::Status status = bucket_.Publish(kProbeKey, 0, "", Soon()).status();
  if (refused_.exchange(false)) status = absl::ResourceExhaustedError("full");
  if (status.ok()) {
    const absl::StatusOr<Message> held = bucket_.Last(kHeldKey, Soon());
    if (!held.ok() || (held->sequence == 0 && Clock::now() < next_fill_)) return;
    if (held->sequence == 0) status = Fill();
  }
  if (status.ok()) spent_ = false;
  if (!absl::IsResourceExhausted(status)) return;
  spent_ = true;
  next_fill_ = Clock::now() + kFillPause;
  Release().IgnoreError();  // The next look finds JetStream still full.
}

absl::Status Reserve::Fill() const {
  const std::string padding(kPaddingBytes, ' ');
  for (const char* key : kPaddingKeys)
    RETURN_IF_ERROR(bucket_.Publish(key, 0, padding, Soon()).status());
  RETURN_IF_ERROR(bucket_.Publish(kSpareKey, 0, padding, Soon()).status());
  RETURN_IF_ERROR(bucket_.Publish(kHeldKey, 0, "", Soon()).status());
  return Remove(kSpareKey);
}

absl::Status Reserve::Release() const {
  for (const char* key : {kHeldKey, kSpareKey}) RETURN_IF_ERROR(Remove(key));
  for (const char* key : kPaddingKeys) RETURN_IF_ERROR(Remove(key));
  return absl::OkStatus();
}

absl::Status Reserve::Remove(const char* key) const {
  ASSIGN_OR_RETURN(const std::vector<Message> only, bucket_.After(key, {0}, Soon()));
  return only[0].sequence == 0 ? absl::OkStatus() : bucket_.Remove({only[0].sequence}, Soon());
}

}  // namespace matcher::nats
