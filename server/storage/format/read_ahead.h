// Reads and parses a journal on one core while another uses the result.
#pragma once

#include <cstdint>
#include <future>
#include <memory>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "google/protobuf/arena.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {

// Items whose messages live in one arena, which is far quicker to fill and free than the heap.
template <typename Item>
struct Batch {
  template <typename Message>
  Message* NewMessage() {
    return Message::default_instance().New(&arena);
  }

  static google::protobuf::ArenaOptions LargeBlocks() {
    google::protobuf::ArenaOptions options;
    options.max_block_size = size_t{64} << 10;
    return options;
  }

  google::protobuf::Arena arena{LargeBlocks()};
  std::vector<Item> items;
};

// `read(position, batch)` fills a batch and gives the position to go on from, until that is `end`.
// `use(item)` gets the items in order, on the calling thread.
template <typename Item, typename Read, typename Use>
absl::Status ReadAhead(uint64_t position, uint64_t end, Read read, Use use) {
  using Filled = absl::StatusOr<std::unique_ptr<Batch<Item>>>;
  const auto fill = [&](std::unique_ptr<Batch<Item>> spent) -> Filled {
    spent.reset();  // On this thread, which has less to do.
    auto batch = std::make_unique<Batch<Item>>();
    ASSIGN_OR_RETURN(position, read(position, *batch));
    return batch;
  };
  std::unique_ptr<Batch<Item>> batch;
  std::future<Filled> next;
  if (position < end) next = std::async(std::launch::deferred, fill, nullptr);
  while (next.valid()) {
    std::unique_ptr<Batch<Item>> spent = std::move(batch);
    ASSIGN_OR_RETURN(batch, next.get());
    if (position < end)
      next = std::async(std::launch::async | std::launch::deferred, fill, std::move(spent));
    for (Item& item : batch->items) RETURN_IF_ERROR(use(item));
  }
  return absl::OkStatus();
}

}  // namespace matcher::server
