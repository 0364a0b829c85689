#include "matcher/pool/dot/search.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cfloat>
#include <cmath>
#include <numeric>
#include <utility>

#include "matcher/pool/dot/scores.h"

namespace matcher::internal {
namespace {

// Refining an agent costs about as much as the coarse keys of this many.
constexpr size_t kRefiningCost = 8;
// In a larger pool, the features of those who are scored are outside the near caches.
constexpr size_t kCachedAgents = 2048;
constexpr size_t kPrefetchedAgents = 32;
constexpr size_t kPrefetchedFloats = 128;

static_assert(kSiftLanes == kRowAgents && kMaxKeys % Sieve::kBlockSlots == 0);

constexpr size_t RoundUp(size_t count, size_t step) { return (count + step - 1) / step * step; }

// Fills up the last group with keys that nobody has.
std::span<const float> Padded(float* keys, size_t count) {
  std::fill(keys + count, keys + RoundUp(count, kKeyGroup), -INFINITY);
  return {keys, RoundUp(count, kKeyGroup)};
}

}  // namespace

DotSearch::DotSearch(const Subject& pool, Shortlist& shortlist, Scratch& scratch)
    : pool_(pool),
      shortlist_(shortlist),
      scratch_(scratch),
      features_(shortlist.seeker().visit.features().first(pool.dimensions)),
      query_(CodeQuery(kernels_, features_, query_codes_)),
      may_find_anyone_(pool.sieve.FindDemands(shortlist.seeker(), demands_) &&
                       (query_.fine_weight != 0 || shortlist.rules().min_utility < 0)) {}

float DotSearch::ToKey(double rank) const {
  return static_cast<float>(std::clamp<double>(rank * inverse_scale_, -FLT_MAX, FLT_MAX));
}

float DotSearch::Cutoff() const {
  const float bar = ToKey(shortlist_.bar());
  return priced_ ? bar : std::max(bar, least_utility_);
}

std::optional<DotSearch::Places> DotSearch::ListPassing(size_t first, size_t count) {
  if (demands_.empty()) {
    if (pool_.codes.has_coarse()) return std::nullopt;
    std::iota(scratch_.places, scratch_.places + count, 0);
    return Places(scratch_.places, count);
  }
  uint16_t* const passing = scratch_.passing;
  const size_t groups = RoundUp(count, kKeyGroup) / kSiftLanes;
  std::fill_n(passing + groups - 4, 4, 0);
  pool_.sieve.Sift(demands_, first, count, passing);
  const size_t most = pool_.codes.has_coarse() ? count / kRefiningCost : count;
  size_t listed = 0;
  for (size_t group = 0; group < groups; group += 4) {
    uint64_t bits = passing[group] | uint64_t{passing[group + 1]} << 16 |
                    uint64_t{passing[group + 2]} << 32 | uint64_t{passing[group + 3]} << 48;
    do {  // Two at a time, whether or not there are any, which is easier to predict.
      for (int i = 0; i < 2; ++i, bits &= bits - 1) {
        scratch_.places[listed] =
            static_cast<uint16_t>(group * kSiftLanes + std::countr_zero(bits));
        listed += bits != 0;
      }
    } while (bits != 0);
    if (listed > most) return std::nullopt;
  }
  return Places(scratch_.places, listed);
}

void DotSearch::SearchBlock(size_t first, float* keys) {
  const size_t count = std::min(pool_.block_slots, pool_.slots.size() - first);
  if (const std::optional<Places> few = ListPassing(first, count)) return Refine(first, *few);
  ForEachRun(pool_, first, [&](const DotCodes::Run& run, size_t place) {
    kernels_.bound(query_, run.tiles, keys + place);
  });
  if (!demands_.empty()) key_kernels_.mask(scratch_.passing, {keys, RoundUp(count, kRowAgents)});
  FinishBlock(first, keys);
}

void DotSearch::FinishBlock(size_t first, float* keys) {
  if (priced_) {
    ForEachRun(pool_, first, [&](const DotCodes::Run& run, size_t place) {
      key_kernels_.charge(run.prices, static_cast<float>(inverse_scale_), least_utility_,
                          {keys + place, run.tiles.count * kRowAgents});
    });
  }
  const std::span<const float> all =
      Padded(keys, std::min(pool_.block_slots, pool_.slots.size() - first));
  const size_t missing = shortlist_.rules().size - shortlist_.Unordered().size();
  const auto [best, guess] =
      key_kernels_.summarize(all, std::max<size_t>(missing, 1), scratch_.peaks);
  if (best < Cutoff()) return;
  const auto select = [&](float low) {
    return Places(scratch_.places, key_kernels_.select(all, scratch_.peaks, low, scratch_.places));
  };
  const auto offer = [&](Places places) {
    OfferExactly(first, places, keys, [](size_t place) { return place; });
  };
  // The most promising go first, and raise the bar above most of the rest.
  if (missing > 0 && guess > Cutoff()) offer(select(guess));
  const Places rest = select(Cutoff());
  if (rest.size() <= kMaxSums && pool_.slots.size() <= kCachedAgents) return offer(rest);
  Refine(first, rest);
}

void DotSearch::FindFineKeys(size_t first, Places places) {
  constexpr size_t kStep = 4 * kRowAgents;
  const size_t bytes = pool_.codes.fine_bytes();
  DotCodes::Run run{};
  size_t run_start = 0;
  for (size_t done = 0; done < places.size(); done += kStep) {
    const size_t count = std::min(kStep, places.size() - done);
    const uint8_t* codes[kStep];
    uint32_t terms[kStep];
    float prices[kStep];
    for (size_t i = 0; i < count; ++i) {
      const size_t slot = first + places[done + i];
      if (slot - run_start >= run.tiles.count * kRowAgents) {
        run_start = pool_.codes.ChunkStart(slot / kRowAgents) * kRowAgents;
        run = pool_.codes.RunFrom(run_start / kRowAgents);
      }
      codes[i] = run.fine_codes + (slot - run_start) * bytes;
      __builtin_prefetch(codes[i]);
      terms[i] = run.fine_terms[slot - run_start];
      if (priced_) prices[i] = run.prices[slot - run_start];
    }
    const size_t padded = RoundUp(count, priced_ ? kRowAgents : kRefinedAtOnce);
    for (size_t i = count; i < padded; ++i) {
      codes[i] = codes[0];
      terms[i] = 0;
      prices[i] = 0;
    }
    const std::span<float> keys(scratch_.fine_keys + done, padded);
    kernels_.refine(query_, codes, terms, padded, keys.data());
    if (priced_)
      key_kernels_.charge(prices, static_cast<float>(inverse_scale_), least_utility_, keys);
  }
}

void DotSearch::Refine(size_t first, Places places) {
  if (places.empty()) return;
  FindFineKeys(first, places);
  float* const keys = scratch_.fine_keys;
  const auto offer = [&](size_t count) {
    OfferExactly(first, {scratch_.chosen, count}, keys, [&](size_t i) { return places[i]; });
  };
  size_t reaching = 0;
  const float cutoff = Cutoff();
  for (size_t i = 0; i < places.size(); ++i) {
    scratch_.chosen[reaching] = static_cast<uint16_t>(i);
    reaching += keys[i] >= cutoff;
  }
  if (reaching == 0) return;
  if (reaching <= kMaxSums || reaching <= shortlist_.rules().size) return offer(reaching);
  const std::span<const float> all = Padded(keys, places.size());
  const float guess = key_kernels_.summarize(all, shortlist_.rules().size, scratch_.peaks).guess;
  if (guess > cutoff) offer(key_kernels_.select(all, scratch_.peaks, guess, scratch_.chosen));
  offer(key_kernels_.select(all, scratch_.peaks, Cutoff(), scratch_.chosen));
}

template <typename PlaceOf>
void DotSearch::OfferExactly(size_t first, Places indexes, float* keys, PlaceOf place_of) {
  const auto waiter = [&](size_t index) { return pool_.slots[first + place_of(index)]; };
  if (pool_.slots.size() > kCachedAgents) {
    for (const uint16_t index : indexes.first(std::min(indexes.size(), kPrefetchedAgents))) {
      const float* features = waiter(index)->visit.features().data();
      for (size_t i = 0; i < std::min(features_.size(), kPrefetchedFloats); i += 16)
        __builtin_prefetch(features + i);
      __builtin_prefetch(features + features_.size() - 1);
    }
  }
  std::array<Waiter*, kMaxSums> others;
  std::array<const float*, kMaxSums> features;
  std::array<double, kMaxSums> sums;
  for (auto next = indexes.begin(); next != indexes.end();) {
    size_t count = 0;
    for (const float cutoff = Cutoff(); count < kMaxSums && next != indexes.end(); ++next) {
      if (std::exchange(keys[*next], -INFINITY) < cutoff || !shortlist_.Compatible(*waiter(*next)))
        continue;
      others[count] = waiter(*next);
      features[count] = others[count]->visit.features().data();
      ++count;
    }
    if (count > 0) ScoreExactly(features_, std::span(features).first(count), sums.data());
    for (size_t i = 0; i < count; ++i) shortlist_.Offer(*others[i], sums[i]);
  }
}

}  // namespace matcher::internal
