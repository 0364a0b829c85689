#include "server/storage/nats/chain_writer.h"

#include <random>
#include <vector>

#include "matcher/base/status_macros.h"

namespace matcher::nats {
namespace {

uint64_t NewId() {
  std::random_device device;
  return uint64_t{device()} << 32 | device();
}

}  // namespace

ChainWriter::ChainWriter(const Stream& stream, const std::string& key)
    : stream_(stream), key_(key), id_(NewId()), publisher_(stream, key) {}

void ChainWriter::MoveTo(const End& end) {
  head_ = end.head.sequence;
  tail_ = end.tail;
}

std::string ChainWriter::Sign(Entry& entry) const {
  entry.writer = id_;
  entry.expected = tail_;
  entry.previous = head_;
  return Encode(key_, entry);
}

absl::StatusOr<uint64_t> ChainWriter::Extend(Entry entry, Deadline deadline) {
  ASSIGN_OR_RETURN(head_, Persist(deadline, [&] { return Attempt(entry, deadline); }));
  return tail_ = head_;
}

absl::StatusOr<uint64_t> ChainWriter::Attempt(Entry& entry, Deadline deadline) {
  const absl::StatusOr<Publisher::Receipt> receipt =
      publisher_.Publish(tail_, Sign(entry), deadline);
  if (receipt.ok() && receipt->follows == tail_) return receipt->sequence;
  // The message that did come next decides. It may be from an earlier attempt.
  for (const uint64_t expected = tail_;;) {
    ASSIGN_OR_RETURN(const std::vector<Message> next, stream_.After(key_, {tail_}, deadline));
    if (next[0].sequence == 0) {
      if (tail_ == expected && !receipt.ok()) return receipt.status();
      return absl::UnavailableError("NATS: a write was void");
    }
    ASSIGN_OR_RETURN(const Entry found, Decode(key_, next[0].sequence, next[0].body));
    if (!Wrote(found)) return Deposed();
    if (found.Stands(tail_)) return found.sequence;
    tail_ = found.sequence;  // Its own void message, such as a repeat, is no reason to stop.
  }
}

absl::Status ChainWriter::Interrupt(Deadline deadline) {
  Entry entry;
  entry.kind = Entry::kInterruption;
  const std::string body = Sign(entry);
  return Persist(deadline, [&] { return stream_.Publish(key_, 0, body, deadline); }).status();
}

}  // namespace matcher::nats
