#include "matcher/calibration/score_model.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace matcher {
namespace {

constexpr uint32_t kPerSide = 1500;

// A buyer with a low part stays for more scores, as under a policy that takes the best. Gives the
// mean of a buyer's next score and of the best of its next eight, as shares of the true ones.
template <typename Combine>
std::pair<double, double> DrawnOverTrue(Combine combine) {
  Random random(1);
  MarketLog log;
  log.rows.resize(2 * size_t{kPerSide});
  std::vector<double> parts;
  const auto score = [&](uint32_t buyer) { return combine(parts[buyer], random.Exponential()); };
  const auto seller = [&](uint32_t buyer, uint32_t turn) {
    return kPerSide + (buyer + 37 * turn) % kPerSide;
  };
  for (uint32_t buyer = 0; buyer < kPerSide; ++buyer) {
    log.rows[buyer].agent.side = Side::kBuyer;
    log.rows[kPerSide + buyer].agent.side = Side::kSeller;
    parts.push_back(std::exp(0.6 * random.Normal()));
    for (uint32_t turn = 0; turn < 12; ++turn) {
      log.pairs.push_back({{buyer, seller(buyer, turn)}, score(buyer)});
      if (turn > 0 && log.pairs.back().utility > combine(1.0, 1.0)) break;
    }
  }
  const ScoreModel model(log, random);
  const auto measure = [&](auto draw) {
    std::pair<double, double> sums;
    for (uint32_t i = 0; i < 10 * kPerSide; ++i) {
      double best = 0;
      for (uint32_t turn = 12; turn < 20; ++turn) {
        const double drawn = draw(i % kPerSide, turn);
        sums.first += drawn;
        best = std::max(best, drawn);
      }
      sums.second += best;
    }
    return sums;
  };
  const auto truth = measure([&](uint32_t buyer, uint32_t) { return score(buyer); });
  const auto drawn = measure([&](uint32_t buyer, uint32_t turn) {
    return model.Draw({buyer, seller(buyer, turn)}, random);
  });
  return {drawn.first / truth.first, drawn.second / truth.second};
}

TEST(ScoreModelTest, FollowsPartsThatAdd) {
  const auto [mean, best] = DrawnOverTrue([](double agent, double pair) { return agent + pair; });
  EXPECT_NEAR(mean, 1, 0.03);
  EXPECT_NEAR(best, 1, 0.04);
}

TEST(ScoreModelTest, FollowsScoresOfAnySize) {
  for (const double unit : {1e-200, 1e200}) {
    const auto [mean, best] =
        DrawnOverTrue([&](double agent, double pair) { return unit * (agent + pair); });
    EXPECT_NEAR(mean, 1, 0.03) << unit;
    EXPECT_NEAR(best, 1, 0.04) << unit;
  }
}

TEST(ScoreModelTest, FollowsPartsThatMultiply) {
  const auto [mean, best] = DrawnOverTrue([](double agent, double pair) { return agent * pair; });
  EXPECT_NEAR(mean, 1, 0.06);
  EXPECT_NEAR(best, 1, 0.08);
}

TEST(ScoreModelTest, PromisesNoLuckWhereAScoreIsTheBuyersAlone) {
  const auto [mean, best] = DrawnOverTrue([](double agent, double) { return agent; });
  EXPECT_NEAR(mean, 1, 0.01);
  EXPECT_NEAR(best, 1, 0.02);
}

TEST(ScoreModelTest, FollowsScoresThatAreNobodysOrTie) {
  const auto [mean, best] = DrawnOverTrue([](double, double pair) { return std::ceil(pair); });
  EXPECT_NEAR(mean, 1, 0.03);
  EXPECT_NEAR(best, 1, 0.04);
}

}  // namespace
}  // namespace matcher
