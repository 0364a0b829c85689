#pragma once

#include <cstddef>

#include "matcher/host.h"
#include "server/hosting/options.h"

namespace matcher::server {

// How much due work a market does before it lets others in.
class Slice final : public host::Pace {
 public:
  // `options` must outlive it.
  explicit Slice(const HostingOptions& options) : options_(options) {}

  // Starts a slice of `size` times the usual one. It has at least that many steps, so a thread that
  // was only held up does not take a little work for a lot.
  void Start(size_t size) {
    size_ = size;
    steps_ = 0;
  }

  bool IsSpent() override {
    if (steps_ >= size_ * options_.slice_steps) return true;
    if (steps_++ == 0)
      end_time_ = options_.clock() + static_cast<double>(size_) * options_.slice_seconds;
    return steps_ > size_ && options_.clock() > end_time_;
  }

 private:
  const HostingOptions& options_;
  size_t size_ = 0;
  size_t steps_ = 0;
  double end_time_ = 0;
};

}  // namespace matcher::server
