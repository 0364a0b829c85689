#include "matcher/pool/dot/dot_index.h"

#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <span>

#include "matcher/pool/dot/codes.h"
#include "matcher/pool/dot/kernels.h"
#include "matcher/pool/dot/keys.h"
#include "matcher/pool/dot/scores.h"

namespace matcher::internal {
namespace {

// Codes beyond this size are outside the near caches.
constexpr size_t kCachedBytes = 256 << 10;
// The most agents whose features are prefetched for scoring, and the most floats of each.
constexpr size_t kPrefetchedAgents = 32;
constexpr size_t kPrefetchedFloats = 128;

// One search. It lives on the stack, so searches can run side by side.
class DotSearch {
 public:
  DotSearch(const DotCodes& codes, size_t dimensions, const Slots& slots, Shortlist& shortlist)
      : codes_(codes),
        slots_(slots),
        shortlist_(shortlist),
        features_(shortlist.seeker().visit.features().first(dimensions)),
        query_(CodeQuery(kernels_, features_, query_codes_)) {}

  void Run() {
    if (query_.weight == 0 && shortlist_.rules().min_utility >= 0) return;
    for (size_t first = 0; first < slots_.size(); first += kMaxKeys) {
      const std::span<const float> keys = BoundBlock(first);
      const auto [best, guess] = key_kernels_.summarize(keys, shortlist_.rules().size, peaks_);
      if (best < Cutoff()) continue;
      // The most promising go first, and usually raise the bar above all the rest.
      OfferBetween(first, keys, std::max(guess, Cutoff()), INFINITY);
      if (Cutoff() < guess) OfferBetween(first, keys, Cutoff(), std::nextafter(guess, -INFINITY));
    }
  }

 private:
  // The least key that can enter the shortlist: a rank rounded as the kernel `charge` rounds it.
  float Cutoff() const {
    double rank = shortlist_.bar();
    if (!priced_) rank = std::max(rank, shortlist_.rules().min_utility);
    return static_cast<float>(std::clamp<double>(rank * inverse_scale_, -FLT_MAX, FLT_MAX));
  }

  std::span<const float> BoundBlock(size_t first) {
    const size_t count = std::min(kMaxKeys, slots_.size() - first);
    for (size_t done = 0; done < count;) {
      const DotCodes::Run run = codes_.RunFrom((first + done) / kRowAgents);
      const size_t tiles = std::min(run.tile_count, (count - done + kRowAgents - 1) / kRowAgents);
      const std::span<float> keys(keys_ + done, tiles * kRowAgents);
      kernels_.bound(query_, run.tiles, tiles, far_, keys.data());
      if (priced_)
        key_kernels_.charge(run.prices, query_.scale, shortlist_.rules().min_utility, keys);
      done += keys.size();
    }
    const size_t padded = (count + kKeyGroup - 1) / kKeyGroup * kKeyGroup;
    std::fill(keys_ + count, keys_ + padded, -INFINITY);
    return {keys_, padded};
  }

  void OfferBetween(size_t first, std::span<const float> keys, float low, float high) {
    const size_t count = key_kernels_.select(keys, peaks_, low, high, places_);
    if (far_) {
      for (uint16_t place : std::span(places_, std::min(count, kPrefetchedAgents))) {
        const auto* features = slots_[first + place]->visit.features().data();
        for (size_t i = 0; i < std::min(features_.size(), kPrefetchedFloats); i += 16)
          __builtin_prefetch(features + i);
        __builtin_prefetch(features + features_.size() - 1);
      }
    }
    std::array<Waiter*, kMaxSums> group;
    size_t members = 0;
    for (uint16_t place : std::span(places_, count)) {
      if (keys[place] < low) continue;
      Waiter* other = slots_[first + place];
      if (!shortlist_.Compatible(*other)) continue;
      group[members++] = other;
      if (members < kMaxSums) continue;
      OfferExactly(group);
      members = 0;
      low = Cutoff();
    }
    if (members > 0) OfferExactly(std::span(group).first(members));
  }

  void OfferExactly(std::span<Waiter* const> others) {
    std::array<const float*, kMaxSums> features;
    for (size_t j = 0; j < others.size(); ++j) features[j] = others[j]->visit.features().data();
    std::array<double, kMaxSums> sums;
    ScoreExactly(features_, std::span(features).first(others.size()), sums.data());
    for (size_t j = 0; j < others.size(); ++j) shortlist_.Offer(*others[j], sums[j]);
  }

  alignas(CodeRow) float keys_[kMaxKeys];
  alignas(CodeRow) float peaks_[kMaxKeys / kKeyGroup * kRowAgents];
  int8_t query_codes_[kMaxFeatures];
  uint16_t places_[kMaxKeys];
  const DotKernels& kernels_ = ChooseDotKernels();
  const KeyKernels& key_kernels_ = ChooseKeyKernels();
  const DotCodes& codes_;
  const Slots& slots_;
  Shortlist& shortlist_;
  const std::span<const float> features_;
  const CodedQuery query_;
  const bool priced_ = codes_.priced() && shortlist_.priced();
  const bool far_ = codes_.bytes() > kCachedBytes;
  const double inverse_scale_ = 1 / query_.scale;
};

class DotIndex final : public Index {
 public:
  explicit DotIndex(size_t dimensions) : dimensions_(dimensions), codes_(dimensions) {}

  void Append(const Waiter& waiter) override {
    codes_.Append(waiter.visit.features().first(dimensions_), waiter.price);
  }
  void Remove(size_t slot) override { codes_.Remove(slot); }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    DotSearch(codes_, dimensions_, slots, shortlist).Run();
  }

  size_t CostPerAgent() const override { return dimensions_ / 4 + 8; }

 private:
  size_t dimensions_;
  DotCodes codes_;
};

}  // namespace

std::unique_ptr<Index> MakeDotIndex(size_t dimensions) {
  return std::make_unique<DotIndex>(dimensions);
}

}  // namespace matcher::internal
