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
class DotSearch {
 public:
  // What a search uses within a block. Searches on one thread may share it.
  struct Scratch {
    alignas(CodeRow) float fine_keys[kMaxKeys];
    alignas(CodeRow) float peaks[kMaxKeys / kKeyGroup * kRowAgents];
    uint16_t places[kMaxKeys + 1];
    uint16_t chosen[kMaxKeys];
    uint16_t passing[kMaxKeys / kSiftLanes];
    uint16_t reaching[kMaxKeys / kRowAgents];
  };
  struct Subject {
    const DotCodes& codes;
    const Sieve& sieve;
    const Slots& slots;
    size_t dimensions;
  };
  // At most kMaxKeys slots, from a multiple of the sieve's block.
  struct Block {
    size_t first;
    size_t count;
  };

  DotSearch(const Subject& pool, Shortlist& shortlist, Scratch& scratch);
  DotSearch(const DotSearch&) = delete;

  // If not, it must not go on.
  bool may_find_anyone() const { return may_find_anyone_; }
  // Whether it wants the coarse keys of every block, which the caller may then find for it.
  bool scans_everyone() const { return demands_.empty() && pool_.codes.has_coarse(); }
  const CodedQuery& query() const { return query_; }

  // Both take room for the block's keys. For the second, those are written already.
  void SearchBlock(Block block, float* keys);
  void FinishBlock(Block block, float* keys);

 private:
  using Places = std::span<const uint16_t>;  // Within a block.

  float ToKey(double rank) const;
  // The least key that can enter the shortlist.
  float Cutoff() const;
  // Unset if they are so many that their coarse keys are worth finding.
  std::optional<Places> ListPassing(Block block);
  // The places of the first `count` bits that are set, unless they are more than `most`.
  std::optional<Places> List(uint16_t* words, size_t count, size_t most);
  // Those whose coarse keys reach the cutoff, found without writing the keys. Unset if they are
  // many, or are likely to be.
  std::optional<Places> Screen(Block block);
  void Refine(size_t first, Places places);
  void FindFineKeys(size_t first, Places places);
  // Passes over those whose key no longer reaches the cutoff, and takes away the others' keys.
  // `place_of` maps an index of `keys`.
  template <typename PlaceOf>
  void OfferExactly(size_t first, Places indexes, float* keys, PlaceOf place_of);

  const DotKernels& kernels_ = ChooseDotKernels();
  const KeyKernels& key_kernels_ = ChooseKeyKernels();
  const Subject pool_;
  Shortlist& shortlist_;
  Scratch& scratch_;
  const std::span<const float> features_;
  alignas(CodeRow) int8_t query_codes_[kMaxFeatures];
  const CodedQuery query_;
  const double inverse_scale_ = 1 / query_.scale;
  const bool priced_ = pool_.codes.priced() && shortlist_.priced();
  const float least_utility_ = ToKey(shortlist_.rules().min_utility);
  Demands demands_;
  bool may_find_anyone_;
  bool few_reached_ = false;  // Whether few reached the cutoff, when keys were last written.
  enum class Screening : uint8_t { kUncoded, kOn, kOff } screening_ = Screening::kUncoded;
  ScreenQuery screen_query_;
};

// Passes `use` each run of tiles in a block, and its place there.
template <typename Use>
void ForEachRun(const DotSearch::Subject& pool, DotSearch::Block block, Use use) {
  const auto [first, count] = block;
  for (size_t done = 0; done < count;) {
    DotCodes::Run run = pool.codes.RunFrom((first + done) / kRowAgents);
    run.tiles.count = std::min(run.tiles.count, (count - done + kRowAgents - 1) / kRowAgents);
    use(run, done);
    done += run.tiles.count * kRowAgents;
  }
}

}  // namespace matcher::internal
