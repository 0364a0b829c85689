// A visit in far less memory, as a market keeps it while the agent waits.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "matcher/agent.h"

namespace matcher {

// Immutable. Copies share one allocation, and may go to other threads.
class PackedVisit {
 public:
  PackedVisit() = default;  // Empty, and then only empty() may be called.
  explicit PackedVisit(const Visit& visit);
  PackedVisit(const PackedVisit& other) : head_(other.head_) {
    if (head_ != nullptr) head_->owners.fetch_add(1, std::memory_order_relaxed);
  }
  PackedVisit(PackedVisit&& other) noexcept : head_(std::exchange(other.head_, nullptr)) {}
  PackedVisit& operator=(PackedVisit other) noexcept {
    std::swap(head_, other.head_);
    return *this;
  }
  ~PackedVisit() {
    if (head_ != nullptr && head_->owners.fetch_sub(1, std::memory_order_acq_rel) == 1)
      ::operator delete(head_);
  }

  bool empty() const { return head_ == nullptr; }
  VisitPtr Unpack() const;

 protected:
  // Views last as long as any copy.
  std::string_view id() const { return {text(), head_->id_bytes}; }
  std::span<const float> features() const {
    return {reinterpret_cast<const float*>(head_ + 1), head_->feature_count};
  }
  Side side() const { return head_->side; }
  double value() const { return head_->value; }
  std::optional<Location> location() const {
    return head_->has_location ? std::optional(head_->location) : std::nullopt;
  }
  double deadline() const { return head_->deadline; }
  // False if it has no class, list of names or metadata.
  bool has_texts() const { return head_->has_texts; }
  // Whether the agent excludes `id`, or has had a match with it declined.
  bool Avoids(std::string_view id) const;

 private:
  // The features follow it, then the id. With `has_texts`, these follow too, each a count and that
  // many texts: excludes, declined and accepts; and then the class and the metadata.
  struct Head {
    std::atomic<uint32_t> owners;
    uint32_t feature_count;
    uint32_t id_bytes;
    Side side;
    bool has_location;
    bool has_ttl;
    bool has_texts;
    uint64_t token;
    double arrival_time;
    double deadline;
    double ttl;
    double value;
    Location location;
  };

  const char* text() const {
    return reinterpret_cast<const char*>(features().data() + head_->feature_count);
  }

  Head* head_ = nullptr;
};

}  // namespace matcher
