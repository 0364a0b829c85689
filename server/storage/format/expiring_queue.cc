#include "server/storage/format/expiring_queue.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <new>

namespace matcher::server {
namespace {

constexpr size_t kHugePageBytes = size_t{2} << 20;
constexpr size_t kSmallBlockBytes = size_t{16} << 10;

// Asks for huge pages for the largest blocks: on a virtual machine, page faults on small pages can
// cost more than the matching itself.
std::shared_ptr<char> Allocate(size_t bytes) {
  const bool huge = bytes == kHugePageBytes;
  const std::align_val_t alignment{huge ? bytes : alignof(std::max_align_t)};
  void* memory = ::operator new(bytes, alignment);
#ifdef MADV_HUGEPAGE
  if (huge) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return {static_cast<char*>(memory), [=](char* old) { ::operator delete(old, alignment); }};
}

}  // namespace

ExpiringQueue::Entry::Entry(const Draft& draft, bool shares)
    : token_(draft.token),
      wall_time_(draft.wall_time),
      key_bytes_(static_cast<uint32_t>(draft.key.size())),
      value_bytes_(static_cast<uint32_t>(draft.value.size())),
      shares_(shares) {}

ExpiringQueue::Iterator& ExpiringQueue::Iterator::operator++() {
  offset_ += (*this)->size();
  if (block_->begin + offset_ == block_->end) *this = Iterator(++block_);
  return *this;
}

ExpiringQueue::ExpiringQueue(const ExpiringQueue& other)
    : blocks_(other.blocks_), bytes_(other.bytes_), shared_bytes_(other.shared_bytes_) {
  // Only the original may append to the last block, which the two now share.
  if (!empty()) blocks_.back().room = 0;
}

const ExpiringQueue::Entry& ExpiringQueue::Add(const Draft& draft) {
  const bool shares = !empty() && last_ != nullptr && last_->value() == draft.value &&
                      blocks_.back().room >= Entry::SizeOf(draft.key.size());
  const size_t size = Entry::SizeOf(draft.key.size() + (shares ? 0 : draft.value.size()));
  if (empty() || blocks_.back().room < size) {
    const size_t room = std::max(
        size, std::min(std::bit_floor(bytes_), small_blocks_ ? kSmallBlockBytes : kHugePageBytes));
    const std::shared_ptr<char> memory = Allocate(room);
    blocks_.push_back({memory, memory.get(), memory.get(), room});
  }
  Block& block = blocks_.back();
  const Entry& entry = *new (block.end) Entry(draft, shares);
  std::ranges::copy(draft.key, block.end + sizeof(Entry));
  block.end += size;
  if (!shares) std::ranges::copy(draft.value, block.end - draft.value.size());
  last_ = shares ? nullptr : &entry;
  block.room -= size;
  bytes_ += size;
  shared_bytes_ += shares ? draft.value.size() : 0;
  return entry;
}

void ExpiringQueue::DropOldest() {
  const size_t size = begin()->size();
  bytes_ -= size;
  shared_bytes_ -= begin()->shares_ ? begin()->value().size() : 0;
  Block& block = blocks_.front();
  block.begin += size;
  if (block.begin == block.end) blocks_.pop_front();
}

}  // namespace matcher::server
