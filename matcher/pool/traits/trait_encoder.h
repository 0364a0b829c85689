#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "absl/container/btree_map.h"
#include "matcher/pool/traits/traits.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Assigns bits and columns to the classes, tags, attributes, ranges and radii of one pool's agents.
// Beyond 31 classes or 32 tags, some share a bit, and so rule out fewer agents. An attribute or
// range name that appears after the columns have run out gets none, and rules out nobody.
class TraitEncoder {
 public:
  // If `sifts_by_place` is false, the index must test the seeker's max_distance itself.
  explicit TraitEncoder(bool sifts_by_place) : sifts_by_place_(sifts_by_place) {}

  // Returns the agent's traits, and adds any columns that they need.
  Traits Add(const Waiter& waiter);
  void Remove(const Waiter& waiter);

  // False if nobody in the pool can be the seeker's mate.
  bool FindDemands(const Waiter& seeker, Demands& demands) const;

  // Merges a lower and an upper bound into one test. The result is quicker on single agents, but
  // must not be used on traits that are joined over a group.
  void FuseBounds(Demands& demands) const;

  const Columns& columns() const { return columns_; }

 private:
  using Column = std::optional<uint8_t>;
  template <typename Entry>
  using Names = std::map<std::string, Entry, std::less<>>;

  class TagBits {
   public:
    uint32_t Hold(std::string_view tag);
    void Release(std::string_view tag);
    uint32_t Find(std::string_view tag) const;  // 0 if nobody holds it.
    uint32_t used() const { return used_; }

   private:
    struct Entry {
      uint8_t place = 0;
      uint64_t holders = 0;
    };

    Names<Entry> entries_;
    std::array<uint64_t, 32> holders_{};  // Indexed by bit position.
    uint32_t used_ = 0;
  };

  // A named quantity with an interval for each agent; an attribute is an interval of one point. It
  // takes a pair of columns: the first holds the upper ends, and the second the negated lower ends.
  struct Measure {
    Column column;
    uint64_t holders = 0;
    absl::btree_map<int32_t, uint32_t> points;  // How many have each value of an attribute.
  };

  struct Cells;
  struct Tests;

  uint8_t AddColumn(bool numbers, bool open);
  uint8_t BitColumn(Column& column, bool open);
  void Hold(Measure& measure, bool is_range);
  void Release(Measure& measure);
  void AddFilters(const OpenVisit& visit, Cells& cells);
  void AddPlace(const OpenVisit& visit, Cells& cells);
  bool FindFilterTests(const OpenVisit& seeker, Tests& tests) const;
  bool FindPlaceTests(const OpenVisit& seeker, Tests& tests) const;

  bool sifts_by_place_;
  Columns columns_;
  uint32_t held_pairs_ = 0;  // A bit for the first column of each pair in use.
  uint32_t free_pairs_ = 0;  // The same for released pairs, which a new Measure may reuse.
  Column class_column_;
  Column accepts_column_;
  Column tags_column_;
  Column required_column_;  // Its bits are those of the tags that an agent does not require.
  TagBits tags_;
  TagBits required_tags_;
  Names<Measure> attributes_;
  Names<Measure> ranges_;
  // Agents' locations, and the bounding boxes of their max_distance circles. Each has a Measure for
  // latitude and one for longitude.
  std::array<Measure, 2> places_;
  std::array<Measure, 2> reaches_;
};

}  // namespace matcher::internal
