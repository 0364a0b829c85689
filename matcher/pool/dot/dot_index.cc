#include "matcher/pool/dot/dot_index.h"

#include <algorithm>
#include <array>
#include <deque>
#include <span>
#include <vector>

#include "matcher/pool/dot/codes.h"
#include "matcher/pool/dot/search.h"
#include "matcher/pool/traits/sieve.h"

namespace matcher::internal {
namespace {

class DotIndex final : public Index {
 public:
  explicit DotIndex(size_t dimensions) : dimensions_(dimensions), codes_(dimensions) {}

  void Append(const Waiter& waiter) override {
    codes_.Append(waiter.visit.features().first(dimensions_), waiter.price);
    sieve_.Append(waiter);
  }
  void Remove(const Waiter& waiter, const Waiter& last) override {
    codes_.Remove(waiter.slot, last.visit.features().first(dimensions_));
    sieve_.Remove(waiter);
  }

  // A search writes only to its own stack, so searches can run concurrently.
  void Search(const Slots& slots, Shortlist& shortlist) const override {
    DotSearch::Scratch scratch;
    DotSearch::Kept<kMaxKeys> kept;
    DotSearch search({codes_, sieve_, slots, dimensions_}, shortlist, kept, scratch);
    if (!search.may_find_anyone()) return;
    for (size_t first = 0; first < slots.size(); first += kBlockSlots)
      search.SearchBlock({first, std::min(kBlockSlots, slots.size() - first)});
    search.Settle();
  }

  // Searches each block of codes for all seekers while it is in the cache. Each pass unpacks the
  // block once for several seekers.
  void SearchMany(const Slots& slots, std::span<Shortlist> shortlists) const override {
    struct Room {
      DotSearch::Scratch scratch;
      // An extra row keeps the queries' keys from competing for the same lines of the cache.
      alignas(CodeRow) float keys[kQueriesAtOnce][(kRunTiles + 1) * kRowAgents];
      CodeRow fine_tiles[kFineRows + kSpareRows];
    };
    const auto room = std::make_unique_for_overwrite<Room>();
    const auto kept =
        std::make_unique_for_overwrite<DotSearch::Kept<kBlockSlots>[]>(shortlists.size());
    const DotSearch::Subject pool{codes_, sieve_, slots, dimensions_};
    std::deque<DotSearch> searches;
    std::vector<DotSearch*> alone;
    std::vector<DotSearch*> together;
    std::vector<CodedQuery> queries;
    for (Shortlist& shortlist : shortlists) {
      DotSearch& search =
          searches.emplace_back(pool, shortlist, kept[searches.size()], room->scratch);
      if (search.may_find_anyone()) (search.scans_everyone() ? together : alone).push_back(&search);
    }
    for (; together.size() % kQueriesAtOnce != 0; together.pop_back())
      alone.push_back(together.back());
    for (const DotSearch* search : together) queries.push_back(search->query());

    const DotKernels& kernels = ChooseDotKernels();
    // Fine keys leave far fewer agents to fetch, and many seekers share the cost of tiling.
    const bool fine = kernels.tile_fine != nullptr && together.size() >= kSeekersForFineTiles;
    const size_t tile_rows = CodeRows(dimensions_, kFine) + 1;
    const size_t most_tiles = fine ? std::min(kRunTiles, kFineRows / tile_rows / 2 * 2) : kRunTiles;
    for (size_t first = 0; first < slots.size(); first += kBlockSlots) {
      const DotSearch::Block block{first, std::min(kBlockSlots, slots.size() - first)};
      for (DotSearch* search : alone) search->SearchBlock(block);
      if (together.empty()) continue;
      ForEachRun(pool, block, most_tiles, [&](const DotCodes::Run& run, size_t place) {
        const TileRun tiles = fine ? TileRun{room->fine_tiles, run.tiles.count, kFine} : run.tiles;
        if (fine)
          kernels.tile_fine(run.fine_codes, run.fine_terms, tiles.count, dimensions_, tiles.rows);
        for (size_t group = 0; group < together.size(); group += kQueriesAtOnce) {
          kernels.bound_many(&queries[group], tiles, room->keys[0], std::size(room->keys[0]));
          for (size_t i = 0; i < kQueriesAtOnce; ++i)
            together[group + i]->TakeKeys(run, first + place, room->keys[i]);
        }
      });
    }
    for (DotSearch& search : searches) search.Settle();
  }

  bool SharesPasses() const override { return true; }
  bool ReadsOnlyNumbers() const override { return true; }
  size_t CostPerAgent() const override { return dimensions_ / 4 + 8; }

 private:
  static constexpr size_t kBlockSlots = DotSearch::kBlockSlots;
  static constexpr size_t kSeekersForFineTiles = 16;
  static constexpr size_t kFineRows = 544;  // This many rows fit in the L1 cache.
  static_assert(kFineRows >= 2 * (CodeRows(kMaxCoarseDimensions, kFine) + 1));

  size_t dimensions_;
  DotCodes codes_;
  Sieve sieve_;
};

}  // namespace

std::unique_ptr<Index> MakeDotIndex(size_t dimensions) {
  return std::make_unique<DotIndex>(dimensions);
}

}  // namespace matcher::internal
