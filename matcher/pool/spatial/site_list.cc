#include "matcher/pool/spatial/site_list.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cfloat>
#include <cstdint>
#include <span>

#include "matcher/pool/geometry.h"
#include "matcher/pool/surplus.h"

namespace matcher::internal {
namespace {

// The most ranks that are put in order at once, one for each bit of a word.
constexpr size_t kMaxOrdered = 64;

// Gives the place of each rank, from the highest down. It may read up to a whole tile's lanes.
void Order(const SurveyKernels& kernels, std::span<const double> ranks, uint8_t* order) {
  std::array<int64_t, kMaxOrdered> higher;
  kernels.count_higher(ranks, higher.data());
  uint64_t taken = 0;
  for (size_t i = 0; i < ranks.size(); ++i) {
    const int64_t position = higher[i] + std::countr_one(taken >> higher[i]);  // After its equals.
    taken |= uint64_t{1} << position;
    order[position] = static_cast<uint8_t>(i);
  }
}

}  // namespace

std::vector<Site> SiteList::sites() const {
  std::vector<Site> sites(size_);
  for (uint32_t slot = 0; slot < size_; ++slot) {
    sites[slot].slot = slot;
    for (size_t row = 0; row < Site::kRows; ++row) sites[slot].numbers[row] = At(row, slot);
  }
  return sites;
}

void SiteList::Append(const Site& site) {
  if (size_ % Tile::kLanes == 0) tiles_.emplace_back().rows[Site::kValue].fill(-kNever);
  for (size_t row = 0; row < Site::kRows; ++row) At(row, size_) = site.numbers[row];
  ++size_;
}

void SiteList::Remove(size_t slot) {
  --size_;
  for (size_t row = 0; row < Site::kRows; ++row) At(row, slot) = At(row, size_);
  At(Site::kValue, size_) = -kNever;
  if (size_ % Tile::kLanes == 0) tiles_.pop_back();
}

// The kth highest of some groups' peaks is reached by at least k sites, and by few more. Those are
// offered first, and nearly always lift the bar above all the others.
void SiteList::Search(const Probe& probe, double cost, double max_distance, const Slots& slots,
                      Shortlist& shortlist) const {
  const SurveyKernels& kernels = ChooseSurveyKernels();
  const size_t wanted = shortlist.rules().size;
  alignas(64) std::array<double, kMaxSites> chords;
  alignas(64) std::array<double, kMaxSites> all_ranks;
  alignas(64) std::array<double, kMaxOrdered> few_ranks;
  std::array<uint16_t, kMaxSites> places;
  std::array<uint8_t, kMaxOrdered> order;
  const auto ranks = std::span(all_ranks).first(tiles_.size() * Tile::kLanes);
  const auto peaks = std::span(few_ranks).first(
      std::clamp(std::bit_ceil(2 * std::min(wanted, kMaxOrdered)), Tile::kLanes, kMaxOrdered));
  kernels.tiles(tiles_, probe, chords.data(), ranks.data(), peaks);
  const double top = std::ranges::max(peaks.first(Tile::kLanes));
  double guess = -kNever;
  if (wanted == 1) {
    guess = top;
  } else if (wanted < peaks.size()) {
    Order(kernels, peaks, order.data());
    guess = peaks[order[wanted - 1]];
  }

  const auto least = [&] { return std::max(shortlist.bar(), -DBL_MAX); };
  if (wanted == 1 && top < least()) return;
  const auto offer = [&](size_t slot) {
    if (ranks[slot] < shortlist.bar()) return;
    shortlist.Offer(*slots[slot], Surplus(probe.gain + At(Site::kValue, slot), cost,
                                          ArcKm(chords[slot]), max_distance));
  };
  guess = std::max(guess, least());
  const auto best = std::span(places).first(kernels.select(ranks, guess, places.data()));
  if (best.size() < 2 || best.size() > kMaxOrdered) {
    std::ranges::for_each(best, offer);
  } else {
    // In this order each joins the end of the shortlist, or is turned away.
    for (size_t i = 0; i < best.size(); ++i) few_ranks[i] = ranks[best[i]];
    Order(kernels, std::span(few_ranks).first(best.size()), order.data());
    for (size_t i = std::min(wanted, best.size()); i-- > 0;) offer(best[order[i]]);
    for (size_t i = wanted; i < best.size(); ++i) offer(best[order[i]]);
  }
  if (least() >= guess) return;
  // A bound is a little above its rank, so the bar is often just below the guess.
  for (const size_t slot : std::span(places).first(kernels.select(ranks, least(), places.data()))) {
    if (ranks[slot] < guess) offer(slot);
  }
}

}  // namespace matcher::internal
