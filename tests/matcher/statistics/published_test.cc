// Fits of real samples, against those of SciPy and of R's evd and survival packages.
#include <algorithm>
#include <cstdlib>
#include <fstream>

#include "absl/strings/str_split.h"
#include "matcher/statistics/patience.h"
#include "matcher/statistics/tail.h"
#include "tests/matcher/statistics/samples.h"

namespace matcher {
namespace {

class Published : public testing::Test {
 protected:
  using Row = std::vector<std::string>;

  void SetUp() override {
    if (folder_ == nullptr || *folder_ == '\0') GTEST_SKIP() << "MATCHER_DATA is not set";
  }

  std::vector<Row> ReadRows(const std::string& name) const {
    std::ifstream file(std::string(folder_) + "/" + name);
    EXPECT_TRUE(file.is_open()) << name;
    std::string line;
    if (name.ends_with(".csv")) std::getline(file, line);
    std::vector<Row> rows;
    while (std::getline(file, line)) rows.push_back(absl::StrSplit(line, ','));
    return rows;
  }

 private:
  const char* folder_ = std::getenv("MATCHER_DATA");
};

TEST_F(Published, Tails) {
  const struct {
    const char* file;
    size_t column;
    double threshold;
    size_t count;
    double index, scale, hill;
  } tails[] = {
      {"danish.csv", 1, 10, 109, 0.49699, 6.9755, 0.63122},
      {"rain.csv", 1, 30, 152, 0.18450, 7.4403, 0.23580},
      {"secura.csv", 1, 2580026, 95, 0.29611, 682020, 0.27109},
      {"wavesurge.csv", 1, 6.08, 144, -0.18303, 1.3249, 0.16179},
      {"wavesurge.csv", 2, 0.322, 144, -0.03942, 0.092798, 0.22617},
      {"flares.txt", 0, 323, 1709, 1.25470, 416.42, 1.26986},
  };
  for (const auto& tail : tails) {
    SCOPED_TRACE(tail.file);
    std::vector<double> values;
    for (const Row& row : ReadRows(tail.file)) values.push_back(std::stod(row.at(tail.column)));
    const TailFit fit = FitTail(values, tail.threshold).value();
    EXPECT_EQ(fit.exceedances, tail.count);
    EXPECT_NEAR(fit.index, tail.index, 1e-4);
    EXPECT_NEAR(fit.scale / tail.scale, 1, 1e-4);
    EXPECT_NEAR(fit.hill_index.value(), tail.hill, 1e-4);
    if (tail.index > 0.4) {
      EXPECT_EQ(FitTail(values).value().tail_class, TailClass::kHeavy);
    }
  }
}

TEST_F(Published, Patience) {
  const struct {
    const char* side;
    double rate, shape, scale, median;
  } sides[] = {{"buyer", 0.0105546, 0.4023, 15.974, 6.181},
               {"seller", 0.0057860, 0.5150, 51.528, 16.589}};
  const std::vector<Row> rows = ReadRows("bitstamp.csv");
  for (const auto& side : sides) {
    SCOPED_TRACE(side.side);
    std::vector<Stay> stays;
    for (const Row& row : rows) {
      if (row.at(1) != side.side) continue;
      stays.push_back({.duration = std::stod(row.at(3)) - std::stod(row.at(2)),
                       .censored = row.at(4) != "abandoned"});
    }
    const PatienceFit fit = FitPatience(stays).value();
    EXPECT_NEAR(fit.abandon_rate, side.rate, 1e-7);
    EXPECT_NEAR(fit.weibull.value().shape, side.shape, 1e-4);
    EXPECT_NEAR(fit.weibull.value().scale, side.scale, 1e-3);
    EXPECT_NEAR(fit.median.value(), side.median, 1e-3);
    EXPECT_FALSE(fit.exponential);
  }
}

}  // namespace
}  // namespace matcher
