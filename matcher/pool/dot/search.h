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

// One seeker's way through a pool, a block of slots at a time. Filters, coarse keys and fine keys
// each rule out most of those who are left, and the rest are scored exactly.
//
// Rows of coarse keys that reach the bar are kept until there are many. The best of them are then
// scored first, and raise the bar above most of the others.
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
  // What a search uses within one call. Searches on one thread may share it.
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
  // At most kBlockSlots, from a multiple of that.
  struct Block {
    size_t first;
    size_t count;
  };

  template <size_t kKeys>
  DotSearch(const Subject& pool, Shortlist& shortlist, Kept<kKeys>& kept, Scratch& scratch)
      : DotSearch(pool, shortlist, kept.keys, kept.tiles, scratch) {}
  DotSearch(const DotSearch&) = delete;

  // If not, it must not go on.
  bool may_find_anyone() const { return may_find_anyone_; }
  // Whether it wants the coarse keys of every block, which the caller may then find for it.
  bool scans_everyone() const { return demands_.empty() && pool_.codes.has_coarse(); }
  const CodedQuery& query() const { return query_; }

  void SearchBlock(Block block);
  // Instead, takes the coarse keys of a run that starts at `first_slot`, and uses them up.
  void TakeKeys(const DotCodes::Run& run, size_t first_slot, float* keys);
  // Offers those who are kept. It must come last.
  void Settle();

 private:
  using Places = std::span<const uint16_t>;

  DotSearch(const Subject& pool, Shortlist& shortlist, std::span<float> kept_keys,
            uint32_t* kept_tiles, Scratch& scratch);

  float ToKey(double rank) const;
  // The least key that can enter the shortlist.
  float Cutoff() const;
  // Their places in the block. Unset if they are so many that their coarse keys are worth finding.
  std::optional<Places> ListPassing(Block block);
  void FindCoarseKeys(const TileRun& tiles, float* keys);
  // Where the keys of these tiles would be kept.
  float* RoomFor(const TileRun& tiles);
  // `slot_of` maps a place, in these two.
  template <typename SlotOf>
  void Refine(Places places, SlotOf slot_of);
  // Passes over those whose key no longer reaches the cutoff, and takes away the others' keys.
  template <typename SlotOf>
  void OfferExactly(Places places, float* keys, SlotOf slot_of);
  void OfferInOrder(std::span<Waiter* const> others, const double* utilities);
  // For the first `count` of the scratch's slots.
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

// The keys of so many fit the near cache.
inline constexpr size_t kRunTiles = 64;

// Passes `use` each run of at most `most_tiles` in a block, and its place there.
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
