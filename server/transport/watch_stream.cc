#include "server/transport/watch_stream.h"

#include <utility>

namespace matcher::server {
namespace {

// A watch that has left a page for so long has stalled.
constexpr std::chrono::seconds kStallTime(1);

const absl::Status kStalled = absl::ResourceExhaustedError(
    "the watch was not being read, and the server needs its memory for others; resume it");

}  // namespace

bool Backlog::MakeRoom() { return Shed(max_bytes_ / 2, Clock::now() - kStallTime); }

bool Backlog::crowded() const {
  const std::lock_guard lock(mutex_);
  return bytes_ > max_bytes_ / 4;
}

Backlog::Slots::iterator Backlog::Add(std::shared_ptr<const CallHandle> call) {
  const std::lock_guard lock(mutex_);
  return free_.insert(free_.end(), {.call = std::move(call)});
}

void Backlog::Remove(Slots::iterator slot) {
  const std::lock_guard lock(mutex_);
  free_.erase(slot);
}

void Backlog::Hold(Slots::iterator slot, WatchPage& page) {
  std::unique_lock lock(mutex_);
  const Clock::time_point now = slot->since = Clock::now();
  slot->page = &page;
  held_.splice(held_.end(), free_, slot);
  if (page.holders++ > 0) return;
  bytes_ += page.memory;
  lock.unlock();
  Shed(max_bytes_, now);
}

void Backlog::Release(Slots::iterator slot) {
  const std::lock_guard lock(mutex_);
  ReleaseLocked(slot);
}

void Backlog::ReleaseLocked(Slots::iterator slot) {
  WatchPage* page = std::exchange(slot->page, nullptr);
  if (page == nullptr) return;
  if (--page->holders == 0) bytes_ -= page->memory;
  free_.splice(free_.end(), held_, slot);
}

bool Backlog::Shed(size_t max_bytes, Clock::time_point before) {
  while (true) {
    std::unique_lock lock(mutex_);
    if (bytes_ <= max_bytes) return true;
    if (held_.front().since >= before) return false;
    const std::shared_ptr<const CallHandle> call = held_.front().call;
    ReleaseLocked(held_.begin());
    lock.unlock();
    call->End(kStalled);
  }
}

void WatchSink::OnWriteDone(bool ok) {
  watch_->backlog_.Release(watch_->slot_);
  watch_->page_.reset();
  watch_->OnSent(ok);
}

void WatchSink::OnCancel() { watch_->OnCancel(); }

void WatchSink::OnDone() { delete watch_; }

WatchStream::WatchStream(Context context)
    : sink_(std::move(context.sink)),
      pass_(context.access, sink_->caller(), Role::kRead, std::move(context.market)),
      backlog_(context.backlog),
      slot_(backlog_.Add(pass_.handle())) {
  sink_->watch_ = this;
}

void WatchStream::Send(std::shared_ptr<WatchPage> page) {
  page_ = std::move(page);
  backlog_.Hold(slot_, *page_);
  sink_->Write(*page_);
}

}  // namespace matcher::server
