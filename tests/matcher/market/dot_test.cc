// The dot product's index against a plain loop, with vectors chosen to break its bounds.
#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <cstring>
#include <deque>
#include <functional>
#include <random>
#include <string>
#include <tuple>
#include <vector>

#include "gtest/gtest.h"
#include "matcher/pool/dot/codes.h"
#include "matcher/pool/dot/dot_index.h"
#include "matcher/pool/pool.h"
#include "tests/matcher/market/oracle/instruction_sets.h"

namespace matcher::internal {
namespace {

using test::OnEveryInstructionSet;
using Vector = std::vector<float>;
using Ranking = std::vector<std::tuple<double, uint64_t, double>>;  // -rank, token, utility.

enum Kind {
  kNormal,
  kHuge,
  kTiny,
  kSubnormal,
  kAnyNorm,
  kAnyCoordinates,
  kDominant,
  kNearTies,
  kSparse,
  kSaturating,
  kOnCodes,
  kBetweenCodes,
  kMixed,
};

double PlainProduct(std::span<const float> a, std::span<const float> b) {
  double sum = 0;
  for (size_t i = 0; i < a.size(); ++i) sum += double{a[i]} * b[i];
  return sum;
}

class DotTest : public testing::Test {
 protected:
  int Below(size_t limit) { return static_cast<int>(random_() % limit); }
  double Normal() { return normal_(random_); }

  Vector Draw(Kind kind, size_t dimensions) {
    if (kind == kMixed) kind = static_cast<Kind>(Below(kMixed));
    const int exponent = Below(280) - 150;
    const size_t special = Below(dimensions);
    const double sign = Below(2) == 0 ? -1 : 1;
    const int range = std::array{7, 8, 31, 32, 64, 127}[Below(6)];
    const auto coordinate = [&](size_t i) -> double {
      switch (kind) {
        case kHuge:
          return std::ldexp(Normal(), 127);
        case kTiny:
          return std::ldexp(Normal(), -98);
        case kSubnormal:
          return std::ldexp(Normal(), -147);
        case kAnyNorm:
          return std::ldexp(Normal(), exponent);
        case kAnyCoordinates:
          return std::ldexp(Normal(), Below(280) - 150);
        case kDominant:
          return i == special ? 1e4 * sign : Normal();
        case kNearTies:
          return std::cos(i) + (i == special ? Below(3) * 0x1p-23 : 0);
        case kSparse:
          return i == special ? Below(3) - 1 : 0;
        case kSaturating:
          return sign;
        // With no residuals, or with all of them aligned, the bound has the least to spare.
        case kOnCodes:
          return i == 0 ? range : Below(2 * range + 1) - range;
        case kBetweenCodes:
          return i == 0 ? range : range - 2 + 0.499 * sign;
        default:
          return Normal();
      }
    };
    Vector vector(dimensions);
    for (size_t i = 0; i < dimensions; ++i)
      vector[i] = static_cast<float>(std::clamp<double>(coordinate(i), -FLT_MAX, FLT_MAX));
    return vector;
  }

  Waiter& NewWaiter(Vector features) {
    Waiter& waiter = waiters_.emplace_back();
    waiter.token = waiters_.size();
    waiter.visit = OpenVisit(Visit{.agent = {.features = std::move(features)}});
    return waiter;
  }

  // Leaves `count` agents, after enough removals to move many of them.
  void Fill(
      Kind kind, size_t dimensions, size_t count,
      const std::function<void(Waiter&)>& adjust = [](Waiter&) {}) {
    pool_ = Pool(MakeDotIndex(dimensions));
    waiters_.clear();
    while (pool_.size() < count) {
      Waiter& waiter = NewWaiter(Draw(kind, dimensions));
      adjust(waiter);
      pool_.Insert(waiter);
      Waiter& leaver = waiters_[Below(waiters_.size())];
      if (Below(4) == 0 && leaver.pooled()) pool_.Remove(leaver);
    }
  }

  Ranking Search(const Waiter& seeker, const Shortlist::Rules& rules) const {
    Shortlist shortlist;
    shortlist.Reset(seeker, rules);
    pool_.Search(shortlist);
    return RankingOf(shortlist);
  }

  static Ranking RankingOf(Shortlist& shortlist) {
    Ranking found;
    for (const Mate& mate : shortlist.Ranked())
      found.emplace_back(-mate.rank, mate.waiter->token, mate.utility);
    return found;
  }

  void ExpectPlainResults(const Waiter& seeker) {
    Ranking all;
    for (const Waiter* other : pool_.waiters()) {
      const double utility = PlainProduct(seeker.visit.features(), other->visit.features());
      if (seeker.classes.CompatibleWith(other->classes))
        all.emplace_back(-(utility - other->price), other->token, utility);
    }
    ASSERT_FALSE(all.empty());
    std::sort(all.begin(), all.end());
    // Limits that fall exactly on an agent.
    const auto& [cost, token, utility] = all[std::min<size_t>(all.size() - 1, 5)];
    for (const Shortlist::Rules& rules : std::vector<Shortlist::Rules>{
             {.size = 1},
             {.size = 10, .min_utility = -DBL_MAX},
             {.size = 1000, .min_utility = -1},
             {.size = 17, .min_utility = utility},
             {.size = SIZE_MAX, .min_utility = std::nextafter(utility, -kNever)},
             {.size = SIZE_MAX, .min_utility = -DBL_MAX, .min_rank = -cost}}) {
      Ranking expected;
      for (const auto& mate : all) {
        if (expected.size() < rules.size && std::get<2>(mate) > rules.min_utility &&
            -std::get<0>(mate) >= rules.min_rank)
          expected.push_back(mate);
      }
      OnEveryInstructionSet(
          [&] { EXPECT_EQ(Search(seeker, rules), expected) << "size " << rules.size; });
    }
  }

  std::mt19937_64 random_{6};
  std::normal_distribution<double> normal_;
  std::deque<Waiter> waiters_;
  Pool pool_;
};

// The keys of the agents of one tile: coarse, coarse from a pass for several queries, and fine.
std::array<std::array<float, kRowAgents>, 3> KeysOf(const CodedQuery& query, DotCodes::Run run,
                                                    size_t fine_bytes) {
  const DotKernels& kernels = ChooseDotKernels();
  alignas(CodeRow) std::array<std::array<float, kRowAgents>, kQueriesAtOnce> many;
  alignas(CodeRow) std::array<std::array<float, kRowAgents>, 3> keys;
  std::array<const uint8_t*, kRowAgents> codes;
  for (size_t i = 0; i < kRowAgents; ++i) codes[i] = run.fine_codes + i * fine_bytes;
  kernels.refine(query, codes.data(), run.fine_terms, kRowAgents, keys[2].data());
  if (run.tiles.count == 0) return {keys[2], keys[2], keys[2]};
  run.tiles.count = 1;
  kernels.bound(query, run.tiles, keys[0].data());
  const std::vector<CodedQuery> queries(kQueriesAtOnce, query);
  kernels.bound_many(queries.data(), run.tiles, many[0].data(), kRowAgents);
  keys[1] = many.back();
  return keys;
}

TEST_F(DotTest, BoundsHoldForEveryPairAndAreTightForOrdinaryOnes) {
  for (size_t dimensions : {1, 2, 5, 16, 50, 64, 131, 512, 4096}) {
    std::vector<Vector> vectors;
    for (int i = 0; i < (dimensions < 100 ? 96 : 48); ++i)
      vectors.push_back(Draw(static_cast<Kind>(i % kMixed), dimensions));
    OnEveryInstructionSet([&] {
      // They come once among the first tiles, and again among those of the other packing.
      DotCodes codes(dimensions);
      size_t second = 0;
      for (; second % kRowAgents != 0 || second < vectors.size() ||
             (codes.has_coarse() && codes.PackingOf(second / kRowAgents) == kBytes);
           ++second)
        codes.Append(vectors[second % vectors.size()], 0);
      for (const Vector& vector : vectors) codes.Append(vector, 0);
      int8_t query_codes[kMaxFeatures];
      for (size_t i = 0; i < vectors.size(); ++i) {
        const CodedQuery query = CodeQuery(ChooseDotKernels(), vectors[i], query_codes);
        for (size_t first = 0; first < vectors.size(); first += kRowAgents) {
          for (const size_t start : {size_t{0}, second}) {
            DotCodes::Run run = codes.RunFrom((start + first) / kRowAgents);
            if (!codes.has_coarse()) run.tiles.count = 0;
            const auto keys = KeysOf(query, run, codes.fine_bytes());
            for (size_t j = first; j < first + kRowAgents; ++j) {
              const double product = PlainProduct(vectors[i], vectors[j]);
              const auto slack = [&](size_t kind) {
                return keys[kind][j - first] * query.scale - product;
              };
              ASSERT_TRUE(slack(0) >= 0 && slack(1) >= 0 && slack(2) >= 0)
                  << dimensions << " dimensions, pair " << i << ", " << j;
              if (dimensions != 64 || i % kMixed != kNormal || j % kMixed != kNormal) continue;
              // The products' standard deviation is 8.
              ASSERT_LT(slack(2), start == 0 ? 5 : 3);  // The first agents have no finer codes.
              ASSERT_LT(slack(0), start == 0 ? 5 : 15);
            }
          }
        }
      }
    });
  }
}

TEST_F(DotTest, ScreenedKeysBoundEveryPairAndAreTightForOrdinaryOnes) {
  for (size_t dimensions : {1, 5, 16, 19, 32, 33, 48, 50, 64, 131, 512}) {
    std::vector<Vector> vectors;
    for (int i = 0; i < 96; ++i) vectors.push_back(Draw(static_cast<Kind>(i % kMixed), dimensions));
    DotCodes codes(dimensions);
    size_t start = 0;
    for (; codes.PackingOf(start / kRowAgents) == kBytes; ++start) codes.Append(vectors[0], 0);
    for (const Vector& vector : vectors) codes.Append(vector, 0);
    TileRun tiles = codes.RunFrom(start / kRowAgents).tiles;
    tiles.count = vectors.size() / kRowAgents;
    OnEveryInstructionSet([&] {
      const DotKernels& kernels = ChooseDotKernels();
      int8_t query_codes[kMaxFeatures];
      ScreenQuery screened;
      for (size_t i = 0; kernels.screen != nullptr && i < vectors.size(); ++i) {
        const CodedQuery query = CodeQuery(kernels, vectors[i], query_codes);
        const bool coded = CodeScreenQuery(vectors[i], query, screened);
        ASSERT_TRUE(coded || i % kMixed != kNormal);
        if (!coded) continue;
        alignas(CodeRow) float keys[96];
        kernels.screen(screened, tiles, keys);
        for (const size_t count : {4, 6}) {
          if (kernels.screen_far == nullptr) break;
          alignas(CodeRow) float far_keys[96];
          kernels.screen_far(screened, {tiles.rows, count, kNibbles}, far_keys);
          ASSERT_TRUE(std::equal(keys, keys + count * kRowAgents, far_keys));
        }
        for (size_t j = 0; j < vectors.size(); ++j) {
          const double slack = keys[j] * query.scale - PlainProduct(vectors[i], vectors[j]);
          ASSERT_GE(slack, 0) << dimensions << " dimensions, pair " << i << ", " << j;
          if (dimensions != 64 || i % kMixed != kNormal || j % kMixed != kNormal) continue;
          ASSERT_LT(slack, 15);
        }
      }
    });
  }
}

TEST_F(DotTest, PoolsThatAreScreenedGiveThePlainResults) {
  for (const Kind kind : {kNormal, kAnyNorm, kOnCodes, kMixed}) {
    for (const double price : {0.0, 3.0, 1e38}) {
      SCOPED_TRACE(testing::Message() << "prices near " << price << ", kind " << kind);
      Fill(kind, 72, 21'000, [&](Waiter& waiter) {
        waiter.price = price * (Below(5) - 1);
        waiter.classes.own = 1 + Below(2);
      });
      Waiter& seeker = NewWaiter(Draw(kind == kMixed ? kNormal : kind, 72));
      seeker.classes.accepts = Below(2);
      ExpectPlainResults(seeker);
    }
  }
}

TEST_F(DotTest, HostileVectorsGiveThePlainResults) {
  for (size_t dimensions : {1, 3, 17, 64, 255, 4096}) {
    for (int kind = kNormal; kind <= kMixed && !HasFailure(); ++kind) {
      SCOPED_TRACE(testing::Message() << dimensions << " dimensions, kind " << kind);
      Fill(static_cast<Kind>(kind), dimensions, 1 + Below(dimensions < 100 ? 300 : 40));
      for (int query_kind : {kind, int{kMixed}})
        ExpectPlainResults(NewWaiter(Draw(static_cast<Kind>(query_kind), dimensions)));
      ExpectPlainResults(NewWaiter(Vector(dimensions)));
    }
  }
}

TEST_F(DotTest, PricesOfAnySizeGiveThePlainResults) {
  for (double size : {1e-300, 1e-40, 1.0, 1e17, 1e39, 1e77, 1e307}) {
    for (Kind kind : {kNormal, kNearTies, kHuge, kSubnormal, kMixed}) {
      SCOPED_TRACE(testing::Message() << "prices near " << size << ", kind " << kind);
      Fill(kind, 9, 200, [&](Waiter& waiter) { waiter.price = size * (Below(5) - 2); });
      for (int i = 0; i < 3; ++i) ExpectPlainResults(NewWaiter(Draw(kind, 9)));
    }
  }
}

TEST_F(DotTest, IncompatibleAgentsDoNotRaiseTheBar) {
  const Vector query = Draw(kNormal, 20);
  Fill(kNormal, 20, 2000, [&](Waiter& waiter) {
    waiter.classes.own = PlainProduct(query, waiter.visit.features()) > 2 ? 1 : 2;
  });
  Waiter& seeker = NewWaiter(query);
  seeker.classes.accepts = 2;
  ExpectPlainResults(seeker);
}

TEST_F(DotTest, ALargePoolStaysRightAsItDrainsAndRefills) {
  Fill(kNormal, 64, 17'000, [&](Waiter& waiter) { waiter.price = waiter.token == 9 ? -50 : 0; });
  const std::vector<Waiter*> members = pool_.waiters();
  const Waiter& seeker = NewWaiter(Draw(kNormal, 64));
  for (Waiter* member : members) {
    if (pool_.size() % 8192 == 1 || pool_.size() == 4096) ExpectPlainResults(seeker);
    pool_.Remove(*member);
  }
  for (Waiter* member : std::span(members).first(1000)) pool_.Insert(*member);
  ExpectPlainResults(seeker);
}

TEST_F(DotTest, APoolThatNoCacheHoldsGivesThePlainResults) {
  constexpr size_t kDimensions = 500;
  constexpr size_t kAgents = 49'500;
  const Vector numbers = Draw(kNormal, kAgents + kDimensions);
  DotCodes codes(kDimensions);
  pool_ = Pool(MakeDotIndex(kDimensions));
  for (auto first = numbers.begin(); pool_.size() < kAgents; ++first) {
    Waiter& waiter = NewWaiter({first, first + kDimensions});
    waiter.price = Below(4);
    waiter.classes.own = 1 + Below(2);
    pool_.Insert(waiter);
    codes.Append(waiter.visit.features(), 0);
  }
  ASSERT_TRUE(codes.is_large());
  for (const uint64_t accepts : {0, 2}) {
    Waiter& seeker = NewWaiter(Draw(kNormal, kDimensions));
    seeker.classes.accepts = accepts;
    Ranking expected;
    for (const Waiter* other : pool_.waiters()) {
      if (!seeker.classes.CompatibleWith(other->classes)) continue;
      const double utility = PlainProduct(seeker.visit.features(), other->visit.features());
      expected.emplace_back(-(utility - other->price), other->token, utility);
    }
    std::partial_sort(expected.begin(), expected.begin() + 300, expected.end());
    expected.resize(300);
    EXPECT_EQ(Search(seeker, {.size = 300}), expected);
    EXPECT_EQ(Search(seeker, {.size = 1}), Ranking{expected.front()});
  }
}

TEST_F(DotTest, FineTilesHoldEachAgentsCodesAndTerms) {
  const auto tile_fine = ChooseDotKernels().tile_fine;
  if (tile_fine == nullptr) GTEST_SKIP() << "only CPUs with VNNI use fine tiles";
  constexpr size_t kAgents = 2 * kRowAgents + 5;
  for (size_t dimensions : {1, 5, 16, 17, 50, 64, 131, 512}) {
    DotCodes codes(dimensions);
    for (size_t i = 0; i < kAgents; ++i) codes.Append(Draw(kNormal, dimensions), 0);
    DotCodes::Run run = codes.RunFrom(0);
    run.tiles.count = std::min<size_t>(run.tiles.count, 3);
    const size_t rows = CodeRows(dimensions, kFine);
    std::vector<CodeRow> room(run.tiles.count * (rows + 1) + kSpareRows);
    tile_fine(run.fine_codes, run.fine_terms, run.tiles.count, dimensions, room.data());
    for (size_t i = 0; i < kAgents; ++i) {
      const CodeRow* tile = room.data() + i / kRowAgents * (rows + 1);
      const DotCodes::Fine fine = codes.FineOf(i);
      for (size_t row = 0; row < rows; ++row)
        ASSERT_EQ(std::memcmp(&tile[row].words[i % kRowAgents], fine.codes + 4 * row, 4), 0);
      ASSERT_EQ(tile[rows].words[i % kRowAgents], *fine.terms);
    }
  }
}

TEST_F(DotTest, ACrowdOfSeekersGetsThePlainResults) {
  for (const size_t dimensions : {3, 50, 64, 512}) {
    for (const Kind kind : {kNormal, kSaturating, kBetweenCodes, kMixed}) {
      SCOPED_TRACE(testing::Message() << dimensions << " dimensions, kind " << kind);
      Fill(kind, dimensions, dimensions == 64 ? 4500 : 601,
           [&](Waiter& waiter) { waiter.price = dimensions == 50 ? Below(4) : 0; });
      const std::vector<Waiter*> members = pool_.waiters();
      std::vector<Shortlist> shortlists(22);
      std::vector<Ranking> expected;
      for (Shortlist& shortlist : shortlists) {
        const Waiter& seeker = NewWaiter(Draw(kind, dimensions));
        Ranking& best = expected.emplace_back();
        shortlist.Reset(seeker, {.size = expected.size()});
        for (const Waiter* other : members) {
          const double utility = PlainProduct(seeker.visit.features(), other->visit.features());
          if (utility > 0) best.emplace_back(-(utility - other->price), other->token, utility);
        }
        std::ranges::sort(best);
        best.resize(std::min(best.size(), expected.size()));
      }
      OnEveryInstructionSet([&] {
        std::vector<Shortlist> own = shortlists;
        pool_.SearchMany(own);
        for (size_t i = 0; i < own.size(); ++i) EXPECT_EQ(RankingOf(own[i]), expected[i]);
      });
    }
  }
}

TEST_F(DotTest, SeekersWhoShareAPassFindWhatEachWouldAlone) {
  for (const Kind kind : {kNormal, kMixed}) {
    Fill(kind, 128, 9000, [&](Waiter& waiter) {
      waiter.price = Below(4);
      waiter.classes.own = 1 + Below(2);
    });
    std::vector<Shortlist> shortlists(11);
    for (size_t i = 0; i < shortlists.size(); ++i) {
      Waiter& seeker = NewWaiter(Draw(kind, 128));
      seeker.classes.accepts = i == 3 ? 2 : 0;
      shortlists[i].Reset(seeker, {.size = 1 + 2 * i});
    }
    ExpectPlainResults(shortlists[3].seeker());
    pool_.SearchMany(shortlists);
    for (Shortlist& shortlist : shortlists)
      EXPECT_EQ(RankingOf(shortlist), Search(shortlist.seeker(), shortlist.rules()));
  }
}

}  // namespace
}  // namespace matcher::internal
