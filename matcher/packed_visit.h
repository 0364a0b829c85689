// The compact form in which a market stores a waiting agent's visit.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "matcher/agent.h"

namespace matcher {

// Immutable. Copies share one allocation, and may go to other threads.
class PackedVisit {
 public:
  PackedVisit() = default;  // An empty visit, on which only empty() may be called.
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
  struct Filter {
    enum Kind : uint8_t { kTag, kRequiredTag, kAttribute, kRange };

    Kind kind;
    std::string_view name;
    // For an attribute, both hold its value. For a range, they are its ends, and an open end is
    // infinite.
    double min = 0;
    double max = 0;
  };

  // The returned views stay valid as long as any copy of this visit exists.
  std::string_view id() const { return {text(), head_->id_bytes}; }
  std::span<const float> features() const {
    return {reinterpret_cast<const float*>(head_ + 1), head_->feature_count};
  }
  Side side() const { return head_->side; }
  double value() const { return head_->value; }
  std::optional<Location> location() const {
    return head_->has_location ? std::optional(head_->location) : std::nullopt;
  }
  double arrival_time() const { return head_->arrival_time; }
  double deadline() const { return head_->deadline; }  // Visit::expiry_time.
  // False if it has no ready time, latest start time or active time.
  bool has_times() const { return head_->has_times; }
  double ready_time() const { return has_times() ? times().ready : -kNever; }
  double latest_start_time() const { return has_times() ? times().latest_start : kNever; }
  double active_time() const {
    return has_times() ? std::max(times().active, arrival_time()) : arrival_time();
  }
  std::string_view agent_class() const;
  std::optional<double> attribute(std::string_view name) const;
  bool HasTag(std::string_view tag) const;
  // False if it has no class, list of names, metadata or filter.
  bool has_texts() const { return head_->has_texts || head_->has_filters; }
  bool has_filters() const { return head_->has_filters; }
  std::vector<Filter> ListFilters() const;  // All but max_distance.
  // Whether the agent excludes `id`, or has had a match with it declined.
  bool Avoids(std::string_view id) const;
  bool HasTried(std::string_view id) const;
  double first_rest_end() const;  // kNever if it has no rests.
  double max_distance() const;    // kNever if it has no limit.
  bool HasTagsFor(const PackedVisit& mate) const;
  bool IsInRangesOf(const PackedVisit& mate) const;

 private:
  // The start of the allocation. The features follow it, then the id, and then whichever of these
  // the visit has: the times, the observed time, the filters and the texts. packed_visit.cc defines
  // their layout.
  struct Head {
    std::atomic<uint32_t> owners;
    uint32_t feature_count;
    uint32_t id_bytes;
    Side side;
    bool has_location : 1;
    bool has_ttl : 1;
    bool has_observed_time : 1;
    bool has_filters : 1;
    bool has_texts : 1;
    bool has_times : 1;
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

  // One that is unset is infinite.
  struct Times {
    double ready = 0;
    double latest_start = 0;
    double active = 0;
    double end_of_ttl = 0;
  };
  Times times() const {
    Times times;
    std::memcpy(&times, text() + head_->id_bytes, sizeof(times));
    return times;
  }

  const char* observed_time() const {
    return text() + head_->id_bytes + (head_->has_times ? sizeof(Times) : 0);
  }
  const char* filters() const {
    return observed_time() + (head_->has_observed_time ? sizeof(double) : 0);
  }
  const char* texts() const;

  Head* head_ = nullptr;
};

}  // namespace matcher
