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

std::optional<DotSearch::Places> DotSearch::ListPassing(Block block) {
  const auto [first, count] = block;
  if (demands_.empty()) {
    if (pool_.codes.has_coarse()) return std::nullopt;
    std::iota(scratch_.places, scratch_.places + count, 0);
    return Places(scratch_.places, count);
  }
  pool_.sieve.Sift(demands_, first, count, scratch_.passing);
  return List(scratch_.passing, count, pool_.codes.has_coarse() ? count / kRefiningCost : count);
}

std::optional<DotSearch::Places> DotSearch::List(uint16_t* words, size_t count, size_t most) {
  const size_t groups = RoundUp(count, kKeyGroup) / kSiftLanes;
  if (count % kSiftLanes != 0) words[count / kSiftLanes] &= (1U << count % kSiftLanes) - 1;
  std::fill(words + RoundUp(count, kSiftLanes) / kSiftLanes, words + groups, 0);
  size_t listed = 0;
  for (size_t group = 0; group < groups; group += 4) {
    uint64_t bits = words[group] | uint64_t{words[group + 1]} << 16 |
                    uint64_t{words[group + 2]} << 32 | uint64_t{words[group + 3]} << 48;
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

std::optional<DotSearch::Places> DotSearch::Screen(Block block) {
  // A price that overflows is then surely too high.
  constexpr double kLargestCutoff = 0x1p120;
  if (!few_reached_ || pool_.codes.PackingOf(block.first / kRowAgents) != kNibbles)
    return std::nullopt;
  if (screening_ == Screening::kUncoded) {
    const bool can = kernels_.screen != nullptr && CodeScreenQuery(features_, screen_query_);
    screening_ = can ? Screening::kOn : Screening::kOff;
  }
  if (screening_ == Screening::kOff) return std::nullopt;
  const double cutoff =
      std::max(shortlist_.bar(), priced_ ? -kNever : shortlist_.rules().min_utility) *
      screen_query_.inverse_scale;
  if (!(std::abs(cutoff) < kLargestCutoff)) return std::nullopt;
  uint16_t* const reaching = scratch_.reaching;
  ForEachRun(pool_, block, [&](const DotCodes::Run& run, size_t place) {
    kernels_.screen(screen_query_, run.tiles, priced_ ? run.prices : nullptr,
                    static_cast<float>(cutoff), reaching + place / kRowAgents);
  });
  for (size_t i = 0; !demands_.empty() && i * kRowAgents < block.count; ++i)
    reaching[i] &= scratch_.passing[i];
  const std::optional<Places> few = List(reaching, block.count, 2 * block.count / kRefiningCost);
  if (!few) screening_ = Screening::kOff;
  return few;
}

void DotSearch::SearchBlock(Block block, float* keys) {
  std::optional<Places> few = ListPassing(block);
  if (!few) few = Screen(block);
  if (few) return Refine(block.first, *few);
  ForEachRun(pool_, block, [&](const DotCodes::Run& run, size_t place) {
    kernels_.bound(query_, run.tiles, keys + place);
  });
  if (!demands_.empty())
    key_kernels_.mask(scratch_.passing, {keys, RoundUp(block.count, kRowAgents)});
  FinishBlock(block, keys);
}

void DotSearch::FinishBlock(Block block, float* keys) {
  if (priced_) {
    ForEachRun(pool_, block, [&](const DotCodes::Run& run, size_t place) {
      key_kernels_.charge(run.prices, static_cast<float>(inverse_scale_), least_utility_,
                          {keys + place, run.tiles.count * kRowAgents});
    });
  }
  const std::span<const float> all = Padded(keys, block.count);
  const size_t missing = shortlist_.rules().size - shortlist_.Unordered().size();
  const auto [best, guess] =
      key_kernels_.summarize(all, std::max<size_t>(missing, 1), scratch_.peaks);
  few_reached_ = best < Cutoff();
  if (few_reached_) return;
  const auto select = [&](float low) {
    return Places(scratch_.places, key_kernels_.select(all, scratch_.peaks, low, scratch_.places));
  };
  const auto offer = [&](Places places) {
    OfferExactly(block.first, places, keys, [](size_t place) { return place; });
  };
  // The most promising go first, and raise the bar above most of the rest.
  if (missing > 0 && guess > Cutoff()) offer(select(guess));
  const Places rest = select(Cutoff());
  few_reached_ = rest.size() <= block.count / kRefiningCost;
  if (rest.size() <= kMaxSums && pool_.slots.size() <= kCachedAgents) return offer(rest);
  Refine(block.first, rest);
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
