#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "matcher/pool/dot/codes.h"
#include "matcher/pool/dot/kernels.h"
#include "matcher/pool/dot/keys.h"
#include "matcher/pool/shortlist.h"
#include "matcher/pool/traits/sieve.h"

namespace matcher::internal {

// One seeker's search of a pool, a block of slots at a time. Filters, coarse keys and fine keys
// each rule out most of the remaining agents, and the rest are scored exactly.
//
// Rows of coarse keys that reach the shortlist's bar are kept until the buffer fills. The agents
// with the highest keys are then scored first, which raises the bar above most of the others.
class DotSearch {
 public:
  static constexpr size_t kBlockSlots = 4096;
  static constexpr size_t kRefinedTogether = 512;

  // Room for one search's kept rows.
  template <size_t kKeys>
  struct Kept {
    static_assert(kKeys <= kMaxKeys && kKeys % kKeyGroup == 0);
    alignas(CodeRow) float keys[kKeys];
    uint32_t tiles[kKeys / kRowAgents + kRowAgents];  // Of each row.
  };
  // Temporary memory that holds nothing between calls, so searches on one thread may share it.
  struct Scratch {
    alignas(CodeRow) float peaks[kMaxKeys / kKeyGroup * kRowAgents];
    alignas(CodeRow) float fine_keys[kRefinedTogether];
    alignas(CodeRow) float fine_peaks[kRefinedTogether / kKeyGroup * kRowAgents];
    uint32_t slots[kRefinedTogether];  // Of each fine key.
    uint16_t places[kMaxKeys + 1];
    uint16_t chosen[kRefinedTogether + 1];
    uint16_t passing[kBlockSlots / kSiftLanes];
  };
  struct Subject {
    const DotCodes& codes;
    const Sieve& sieve;
    const Slots& slots;
    size_t dimensions;
  };
  // At most kBlockSlots slots. `first` must be a multiple of kBlockSlots.
  struct Block {
    size_t first;
    size_t count;
  };

  template <size_t kKeys>
  DotSearch(const Subject& pool, Shortlist& shortlist, Kept<kKeys>& kept, Scratch& scratch)
      : DotSearch(pool, shortlist, kept.keys, kept.tiles, scratch) {}
  DotSearch(const DotSearch&) = delete;

  // If this is false, nobody can match, and the caller must not continue the search.
  bool may_find_anyone() const { return may_find_anyone_; }
  // Whether the search needs the coarse keys of every block. If so, the caller may compute them
  // itself and pass them to TakeKeys.
  bool scans_everyone() const { return demands_.empty() && pool_.codes.has_coarse(); }
  const CodedQuery& query() const { return query_; }

  void SearchBlock(Block block);
  // An alternative to SearchBlock: takes the coarse keys of a run that starts at `first_slot`. It
  // overwrites `keys`.
  void TakeKeys(const DotCodes::Run& run, size_t first_slot, float* keys);
  // Scores the kept agents and offers them to the shortlist. Call it after the last block.
  void Settle();

 private:
  using Places = std::span<const uint16_t>;

  DotSearch(const Subject& pool, Shortlist& shortlist, std::span<float> kept_keys,
            uint32_t* kept_tiles, Scratch& scratch);

  float ToKey(double rank) const;
  // The least key that can enter the shortlist.
  float Cutoff() const;
  // Returns the positions in the block of the agents that pass the filters. Unset if so many pass
  // that scanning the block's coarse keys is cheaper than refining each.
  std::optional<Places> ListPassing(Block block);
  void FindCoarseKeys(const TileRun& tiles, float* keys);
  // Where the keys of these tiles would be kept.
  float* RoomFor(const TileRun& tiles);
  // In this and OfferExactly, `slot_of` maps an element of `places` to a slot.
  template <typename SlotOf>
  void Refine(Places places, SlotOf slot_of);
  // Scores and offers the agents whose keys still reach the cutoff. It sets the keys at `places` to
  // -infinity, so that no agent is offered twice.
  template <typename SlotOf>
  void OfferExactly(Places places, float* keys, SlotOf slot_of);
  void OfferInOrder(std::span<Waiter* const> others, const double* utilities);
  // These two work on the first `count` entries of `scratch_.slots`.
  void FindFineKeys(size_t count);
  void OfferByFineKeys(size_t count);

  const DotKernels& kernels_ = ChooseDotKernels();
  const KeyKernels& key_kernels_ = ChooseKeyKernels();
  const Subject pool_;
  Shortlist& shortlist_;
  const std::span<float> kept_keys_;
  uint32_t* const kept_tiles_;
  Scratch& scratch_;
  const std::span<const float> features_;
  alignas(CodeRow) int8_t query_codes_[kMaxFeatures];
  const CodedQuery query_;
  const double inverse_scale_ = 1 / query_.scale;
  const bool priced_ = pool_.codes.priced() && shortlist_.priced();
  const float least_utility_ = ToKey(shortlist_.rules().min_utility);
  const bool far_ =
      pool_.codes.is_large() && kernels_.screen_far != nullptr && ReadsStreamsFaster();
  Demands demands_;
  bool may_find_anyone_;
  size_t kept_rows_ = 0;
  enum class Screening : uint8_t { kUncoded, kOn, kOff } screening_ = Screening::kUncoded;
  ScreenQuery screen_query_;
};

// The keys of this many tiles fit in the L1 cache.
inline constexpr size_t kRunTiles = 64;

// Splits a block into runs of at most `most_tiles` tiles, and calls `use` with each run and its
// offset in the block.
template <typename Use>
void ForEachRun(const DotSearch::Subject& pool, DotSearch::Block block, size_t most_tiles,
                Use use) {
  const auto [first, count] = block;
  for (size_t done = 0; done < count;) {
    DotCodes::Run run = pool.codes.RunFrom((first + done) / kRowAgents);
    run.tiles.count =
        std::min({run.tiles.count, most_tiles, (count - done + kRowAgents - 1) / kRowAgents});
    use(run, done);
    done += run.tiles.count * kRowAgents;
  }
}

}  // namespace matcher::internal
