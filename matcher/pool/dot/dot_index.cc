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

  // All that it writes is on the stack, so searches can run side by side.
  void Search(const Slots& slots, Shortlist& shortlist) const override {
    DotSearch::Scratch scratch;
    alignas(CodeRow) float keys[kMaxKeys];
    DotSearch search({codes_, sieve_, slots, dimensions_}, shortlist, scratch);
    // The first block is short, since it only has to set a bar to screen the others by.
    for (DotSearch::Block block{0, kMaxKeys / 2};
         search.may_find_anyone() && block.first < slots.size();
         block = {block.first + block.count, kMaxKeys}) {
      block.count = std::min(block.count, slots.size() - block.first);
      search.SearchBlock(block, keys);
    }
  }

  // Each block of codes serves all seekers while it is in the cache, and is unpacked once for a
  // few.
  void SearchMany(const Slots& slots, std::span<Shortlist> shortlists) const override {
    constexpr size_t kBlockSlots = kMaxKeys / 2;  // Several seekers' keys share the cache.
    struct Room {
      DotSearch::Scratch scratch;
      // An extra row keeps the queries' keys from competing for the same lines of the cache.
      alignas(CodeRow) float keys[kQueriesAtOnce][kBlockSlots + kRowAgents];
    };
    const auto room = std::make_unique_for_overwrite<Room>();
    const DotSearch::Subject pool{codes_, sieve_, slots, dimensions_};
    std::deque<DotSearch> searches;
    std::vector<DotSearch*> alone;
    std::vector<DotSearch*> together;
    std::vector<CodedQuery> queries;
    for (Shortlist& shortlist : shortlists) {
      DotSearch& search = searches.emplace_back(pool, shortlist, room->scratch);
      if (search.may_find_anyone()) (search.scans_everyone() ? together : alone).push_back(&search);
    }
    for (; together.size() % kQueriesAtOnce != 0; together.pop_back())
      alone.push_back(together.back());
    for (const DotSearch* search : together) queries.push_back(search->query());

    const DotKernels& kernels = ChooseDotKernels();
    for (size_t first = 0; first < slots.size(); first += kBlockSlots) {
      const DotSearch::Block block{first, std::min(kBlockSlots, slots.size() - first)};
      for (DotSearch* search : alone) search->SearchBlock(block, room->keys[0]);
      for (size_t group = 0; group < together.size(); group += kQueriesAtOnce) {
        ForEachRun(pool, block, [&](const DotCodes::Run& run, size_t place) {
          kernels.bound_many(&queries[group], run.tiles, room->keys[0] + place,
                             std::size(room->keys[0]));
        });
        for (size_t i = 0; i < kQueriesAtOnce; ++i)
          together[group + i]->FinishBlock(block, room->keys[i]);
      }
    }
  }

  bool SharesPasses() const override { return true; }
  size_t CostPerAgent() const override { return dimensions_ / 4 + 8; }

 private:
  size_t dimensions_;
  DotCodes codes_;
  Sieve sieve_;
};

}  // namespace

std::unique_ptr<Index> MakeDotIndex(size_t dimensions) {
  return std::make_unique<DotIndex>(dimensions);
}

}  // namespace matcher::internal
