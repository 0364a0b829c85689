#include "matcher/pool/shortlist.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace matcher::internal {
namespace {

constexpr auto kBetter = [](const Mate& a, const Mate& b) {
  return a.rank != b.rank ? a.rank > b.rank : a.waiter->token < b.waiter->token;
};

// Such a list is a heap too.
bool IsWorstFirst(const std::vector<Mate>& mates) {
  return std::is_sorted(mates.rbegin(), mates.rend(), kBetter);
}

// Comparisons are hard to predict, and dealing mates by rank leaves few to make. False, with
// nothing done, if the ranks are too crowded for that.
bool SortInBuckets(std::vector<Mate>& mates) {
  constexpr size_t kMostInserted = 16;
  double low = kNever;
  double high = -kNever;
  for (const Mate& mate : mates) {
    low = std::min(low, mate.rank);
    high = std::max(high, mate.rank);
  }
  const size_t buckets = 2 * mates.size();
  const double scale = static_cast<double>(buckets - 1) / (high - low);
  if (!std::isnormal(scale)) return false;
  const auto bucket = [&](const Mate& mate) {
    return static_cast<size_t>(static_cast<int64_t>((high - mate.rank) * scale));
  };
  std::vector<size_t> starts(buckets);
  size_t fullest = 0;
  for (const Mate& mate : mates) fullest = std::max(fullest, ++starts[bucket(mate)]);
  if (fullest > kMostInserted) return false;
  std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), size_t{0});
  for (const Mate& mate : std::vector(mates)) mates[starts[bucket(mate)]++] = mate;
  for (size_t next = 1; next < mates.size(); ++next) {
    for (size_t i = next; i > 0 && kBetter(mates[i], mates[i - 1]); --i)
      std::swap(mates[i], mates[i - 1]);
  }
  return true;
}

}  // namespace

void Shortlist::Reset(const Waiter& seeker, const Rules& rules) {
  seeker_ = &seeker;
  // The caller has just written these one by one. A wider read of them would have to wait for all
  // earlier writes to reach the cache, which in a large pool takes long.
  const auto& [size, min_utility, min_rank, order, max_token, untried, overdue, unexpired, now] =
      rules;
  rules_ = {size, min_utility, min_rank, order, max_token, untried, overdue, unexpired, now};
  filter_ = nullptr;
  bar_ = rules.min_rank;
  mates_.clear();
}

void Shortlist::Offer(Waiter& other, double utility, std::optional<double> priority) {
  const double merit = priority ? utility + *priority : utility;
  const Mate mate{&other, utility,
                  priced()                      ? merit - other.price
                  : rules_.order == Order::kAge ? priority.value_or(-kNever)
                                                : merit};
  if (!std::isfinite(utility) || utility <= rules_.min_utility || mate.rank < bar_) return;
  const bool full = mates_.size() == rules_.size;
  if ((full && !kBetter(mate, mates_.front())) || !Compatible(other)) return;
  if (rules_.size <= kMaxSorted) {
    size_t place = 0;
    if (full) {
      for (; place + 1 < mates_.size() && kBetter(mate, mates_[place + 1]); ++place)
        mates_[place] = mates_[place + 1];
    } else {
      mates_.push_back(mate);
      for (place = mates_.size() - 1; place > 0 && kBetter(mates_[place - 1], mate); --place)
        mates_[place] = mates_[place - 1];
    }
    mates_[place] = mate;
    if (mates_.size() < rules_.size) return;
  } else if (full) {
    std::pop_heap(mates_.begin(), mates_.end(), kBetter);
    mates_.back() = mate;
    std::push_heap(mates_.begin(), mates_.end(), kBetter);
  } else {
    mates_.push_back(mate);
    if (mates_.size() < rules_.size) return;
    if (!IsWorstFirst(mates_)) std::make_heap(mates_.begin(), mates_.end(), kBetter);
  }
  bar_ = mates_.front().rank;
  if (rules_.order == Order::kAge && !priority) rules_.max_token = mates_.front().waiter->token;
}

const std::vector<Mate>& Shortlist::Ranked() {
  if (IsWorstFirst(mates_)) {
    std::ranges::reverse(mates_);
  } else if (mates_.size() <= kMaxSorted || !SortInBuckets(mates_)) {
    std::sort(mates_.begin(), mates_.end(), kBetter);
  }
  return mates_;
}

}  // namespace matcher::internal
