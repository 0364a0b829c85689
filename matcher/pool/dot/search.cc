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
// With fewer kept rows than this for each mate, a higher bar would save less than it costs.
constexpr size_t kRowsPerMate = 4;
// Scoring this many agents exactly is quicker than narrowing them down further.
constexpr size_t kFewToScore = 8;
// A pool with more feature values than this does not fit in the near caches, so they are
// prefetched.
constexpr size_t kCachedFloats = 128 << 10;
constexpr size_t kPrefetchedAgents = 32;
constexpr size_t kPrefetchedFloats = 256;
constexpr size_t kPrefetchedCodes = 256;

static_assert(kMaxSums <= kRowAgents);
static_assert(kSiftLanes == kRowAgents && DotSearch::kBlockSlots % Sieve::kBlockSlots == 0);

constexpr size_t RoundUp(size_t count, size_t step) { return (count + step - 1) / step * step; }

bool HasCachedFeatures(const DotSearch::Subject& pool) {
  return pool.slots.size() * std::max<size_t>(pool.dimensions, 64) <= kCachedFloats;
}

// Pads the keys with -infinity to a multiple of kKeyGroup.
std::span<const float> Padded(float* keys, size_t count) {
  std::fill(keys + count, keys + RoundUp(count, kKeyGroup), -INFINITY);
  return {keys, RoundUp(count, kKeyGroup)};
}

}  // namespace

DotSearch::DotSearch(const Subject& pool, Shortlist& shortlist, std::span<float> kept_keys,
                     uint32_t* kept_tiles, Scratch& scratch)
    : pool_(pool),
      shortlist_(shortlist),
      kept_keys_(kept_keys),
      kept_tiles_(kept_tiles),
      scratch_(scratch),
      features_(shortlist.seeker().visit.features().first(pool.dimensions)),
      query_(CodeQuery(kernels_, features_, query_codes_)),
      may_find_anyone_(pool.sieve.FindDemands(shortlist.seeker(), demands_) &&
                       (query_.weights[kFine] != 0 || shortlist.rules().min_utility < 0)) {}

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
  uint16_t* const words = scratch_.passing;
  pool_.sieve.Sift(demands_, first, count, words);
  const size_t most = pool_.codes.has_coarse() ? count / kRefiningCost : count;
  const size_t groups = RoundUp(count, kKeyGroup) / kSiftLanes;
  std::fill(words + RoundUp(count, kSiftLanes) / kSiftLanes, words + groups, 0);
  size_t listed = 0;
  for (size_t group = 0; group < groups; group += 4) {
    uint64_t bits = words[group] | uint64_t{words[group + 1]} << 16 |
                    uint64_t{words[group + 2]} << 32 | uint64_t{words[group + 3]} << 48;
    // Takes two bits at a time, even if none is left, which makes the branch easier to predict.
    do {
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

void DotSearch::SearchBlock(Block block) {
  if (const std::optional<Places> few = ListPassing(block))
    return Refine(*few, [&](size_t place) { return block.first + place; });
  const size_t most_tiles = far_ ? kBlockSlots / kRowAgents : kRunTiles;
  ForEachRun(pool_, block, most_tiles, [&](const DotCodes::Run& run, size_t place) {
    float* const keys = RoomFor(run.tiles);
    FindCoarseKeys(run.tiles, keys);
    if (!demands_.empty()) {
      key_kernels_.mask(scratch_.passing + place / kSiftLanes,
                        {keys, run.tiles.count * kRowAgents});
    }
    TakeKeys(run, block.first + place, keys);
  });
}

float* DotSearch::RoomFor(const TileRun& tiles) {
  if ((kept_rows_ + tiles.count) * kRowAgents > kept_keys_.size()) Settle();
  return kept_keys_.data() + kept_rows_ * kRowAgents;
}

void DotSearch::FindCoarseKeys(const TileRun& tiles, float* keys) {
  if (tiles.packing == kNibbles && screening_ == Screening::kUncoded) {
    const bool can =
        kernels_.screen != nullptr && CodeScreenQuery(features_, query_, screen_query_);
    screening_ = can ? Screening::kOn : Screening::kOff;
  }
  if (tiles.packing == kNibbles && screening_ == Screening::kOn)
    return (far_ ? kernels_.screen_far : kernels_.screen)(screen_query_, tiles, keys);
  kernels_.bound(query_, tiles, keys);
}

void DotSearch::TakeKeys(const DotCodes::Run& run, size_t first_slot, float* keys) {
  const std::span<float> rows(keys, run.tiles.count * kRowAgents);
  if (priced_)
    key_kernels_.charge(run.prices, static_cast<float>(inverse_scale_), least_utility_, rows);
  std::ranges::fill(rows.subspan(std::min(rows.size(), pool_.slots.size() - first_slot)),
                    -INFINITY);
  float* const kept = RoomFor(run.tiles);
  // Where there is room for every row, dropping some would save no time.
  const float low = pool_.slots.size() > kept_keys_.size() ? Cutoff() : -INFINITY;
  kept_rows_ += key_kernels_.keep(rows, low, static_cast<uint32_t>(first_slot / kRowAgents), kept,
                                  kept_tiles_ + kept_rows_);
}

void DotSearch::Settle() {
  const size_t rows = std::exchange(kept_rows_, 0);
  if (rows == 0) return;
  const std::span<const float> all = Padded(kept_keys_.data(), rows * kRowAgents);
  const size_t size = shortlist_.rules().size;
  const float guess = key_kernels_.summarize(all, size, scratch_.peaks);
  const auto select = [&](float low) {
    return Places(scratch_.places, key_kernels_.select(all, scratch_.peaks, low, scratch_.places));
  };
  const auto slot_of = [&](size_t place) {
    return kept_tiles_[place / kRowAgents] * kRowAgents + place % kRowAgents;
  };
  const bool has_bar = shortlist_.Unordered().size() == size;
  if (guess > Cutoff() && (!has_bar || rows > kRowsPerMate * size)) {
    const Places best = select(guess);
    if (has_bar) {
      Refine(best, slot_of);
      for (const size_t place : best) kept_keys_[place] = -INFINITY;
    } else {
      OfferExactly(best, kept_keys_.data(), slot_of);
    }
  }
  const Places rest = select(Cutoff());
  if (rest.size() <= kFewToScore && HasCachedFeatures(pool_))
    return OfferExactly(rest, kept_keys_.data(), slot_of);
  Refine(rest, slot_of);
}

template <typename SlotOf>
void DotSearch::Refine(Places places, SlotOf slot_of) {
  for (size_t done = 0; done < places.size(); done += kRefinedTogether) {
    const size_t count = std::min(kRefinedTogether, places.size() - done);
    for (size_t i = 0; i < count; ++i)
      scratch_.slots[i] = static_cast<uint32_t>(slot_of(places[done + i]));
    FindFineKeys(count);
    OfferByFineKeys(count);
  }
}

void DotSearch::FindFineKeys(size_t count) {
  const size_t bytes = pool_.codes.fine_bytes();
  const uint8_t* codes[kRefinedTogether];
  uint32_t terms[kRefinedTogether];
  float prices[kRefinedTogether];
  for (size_t i = 0; i < count; ++i) {
    const DotCodes::Fine fine = pool_.codes.FineOf(scratch_.slots[i]);
    codes[i] = fine.codes;
    for (size_t at = 0; at < std::min(bytes, kPrefetchedCodes); at += sizeof(CodeRow))
      __builtin_prefetch(fine.codes + at);
    terms[i] = *fine.terms;
    if (priced_) prices[i] = *fine.price;
  }
  const size_t padded = RoundUp(count, priced_ ? kRowAgents : kRefinedAtOnce);
  for (size_t i = count; i < padded; ++i) {
    codes[i] = codes[0];
    terms[i] = 0;
    prices[i] = 0;
  }
  const std::span<float> keys(scratch_.fine_keys, padded);
  kernels_.refine(query_, codes, terms, padded, keys.data());
  if (priced_)
    key_kernels_.charge(prices, static_cast<float>(inverse_scale_), least_utility_, keys);
}

void DotSearch::OfferByFineKeys(size_t count) {
  float* const keys = scratch_.fine_keys;
  const auto offer = [&](size_t chosen) {
    OfferExactly({scratch_.chosen, chosen}, keys, [&](size_t i) { return scratch_.slots[i]; });
  };
  size_t reaching = 0;
  const float cutoff = Cutoff();
  for (size_t i = 0; i < count; ++i) {
    scratch_.chosen[reaching] = static_cast<uint16_t>(i);
    reaching += keys[i] >= cutoff;
  }
  if (reaching == 0) return;
  if (reaching <= kFewToScore || reaching <= shortlist_.rules().size) return offer(reaching);
  const std::span<const float> all = Padded(keys, count);
  float* const peaks = scratch_.fine_peaks;
  const float guess = key_kernels_.summarize(all, shortlist_.rules().size, peaks);
  if (guess > cutoff) offer(key_kernels_.select(all, peaks, guess, scratch_.chosen));
  offer(key_kernels_.select(all, peaks, Cutoff(), scratch_.chosen));
}

template <typename SlotOf>
void DotSearch::OfferExactly(Places places, float* keys, SlotOf slot_of) {
  const auto waiter = [&](size_t place) { return pool_.slots[slot_of(place)]; };
  if (!HasCachedFeatures(pool_)) {
    for (const uint16_t place : places.first(std::min(places.size(), kPrefetchedAgents))) {
      const float* features = waiter(place)->visit.features().data();
      for (size_t i = 0; i < std::min(features_.size(), kPrefetchedFloats); i += 16)
        __builtin_prefetch(features + i);
      __builtin_prefetch(features + features_.size() - 1);
    }
  }
  std::array<Waiter*, kMaxSums> others;
  std::array<const float*, kMaxSums> features;
  std::array<double, kMaxSums> sums;
  for (auto next = places.begin(); next != places.end();) {
    size_t count = 0;
    for (const float cutoff = Cutoff(); count < kMaxSums && next != places.end(); ++next) {
      if (std::exchange(keys[*next], -INFINITY) < cutoff || !shortlist_.Compatible(*waiter(*next)))
        continue;
      others[count] = waiter(*next);
      features[count] = others[count]->visit.features().data();
      ++count;
    }
    if (count == 0) return;
    ScoreExactly(features_, std::span(features).first(count), sums.data());
    OfferInOrder(std::span(others).first(count), sums.data());
  }
}

// Offers the agents in an order that makes the shortlist's branches easy to predict. The best ones,
// which fill the shortlist, are each added at its end, and the rest are seldom good enough to
// enter.
void DotSearch::OfferInOrder(std::span<Waiter* const> others, const double* utilities) {
  const size_t count = others.size();
  const size_t missing = shortlist_.rules().size - shortlist_.Unordered().size();
  if (count == 1 || shortlist_.rules().size == 1) {
    for (size_t i = 0; i < count; ++i) shortlist_.Offer(*others[i], utilities[i]);
    return;
  }
  std::array<double, kMaxSums> ranks;
  for (size_t i = 0; i < count; ++i) ranks[i] = utilities[i] - (priced_ ? others[i]->price : 0);
  std::array<uint8_t, kMaxSums> order;
  key_kernels_.order(std::span(ranks).first(count), order.data());
  const auto offer = [&](size_t i) { shortlist_.Offer(*others[order[i]], utilities[order[i]]); };
  size_t rest = count - std::min(count, missing);
  for (size_t i = rest; i < count; ++i) offer(i);
  for (; rest > 0; --rest) offer(rest - 1);
}

}  // namespace matcher::internal
