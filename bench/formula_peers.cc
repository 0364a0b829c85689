#include "bench/formula_peers.h"

#include <muParser.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>

namespace matcher::bench {
namespace {

constexpr double kWorst = std::numeric_limits<double>::lowest();

class Interpreter {
 public:
  explicit Interpreter(std::string formula)
      : measures_(formula.find("distance") != std::string::npos) {
    for (size_t i = 1; i < formula.size(); ++i) {  // Its names have no dots.
      if (formula[i] == '.' && formula[i - 1] == 'r') formula[i] = '_';
    }
    const std::string names[] = {"value", "accept_rate", "rating", "level"};
    for (size_t column = 0; column < kX; ++column) {
      parser_.DefineVar("buyer_" + names[column], &buyer_[column]);
      parser_.DefineVar("seller_" + names[column], &seller_[column]);
    }
    parser_.DefineVar("distance", &distance_);
    parser_.SetExpr(formula);
  }

  size_t Best(const Numbers& buyer, const Columns& sellers) {
    constexpr double kEarthDiameterKm = 2 * 6371.0088;
    buyer_ = buyer;
    size_t best = 0;
    double most = kWorst;
    for (size_t i = 0; i < sellers[kValue].size(); ++i) {
      for (size_t column = 0; column < kX; ++column) seller_[column] = sellers[column][i];
      if (measures_) {
        const double x = buyer[kX] - sellers[kX][i];
        const double y = buyer[kY] - sellers[kY][i];
        const double z = buyer[kZ] - sellers[kZ][i];
        distance_ = kEarthDiameterKm * std::asin(std::sqrt(x * x + y * y + z * z) / 2);
      }
      if (const double utility = parser_.Eval(); utility > most) {
        most = utility;
        best = i;
      }
    }
    return best;
  }

 private:
  const bool measures_;
  Numbers buyer_{};
  Numbers seller_{};
  double distance_ = 0;
  mu::Parser parser_;
};

}  // namespace

Scan MuparserScan(const std::string& formula) {
  return [interpreter = std::make_shared<Interpreter>(formula)](const Numbers& buyer,
                                                                const Columns& sellers) {
    return interpreter->Best(buyer, sellers);
  };
}

size_t ScanSkillsByHand(const Numbers& buyer, const Columns& sellers) {
  constexpr size_t kBlock = 512;
  const double* values = sellers[kValue].data();
  const double* rates = sellers[kAcceptRate].data();
  const double* ratings = sellers[kRating].data();
  const double* levels = sellers[kLevel].data();
  std::array<double, kBlock> utilities{};
  size_t best = 0;
  double most = kWorst;
  for (size_t first = 0; first < sellers[kValue].size(); first += kBlock) {
    const size_t count = std::min(kBlock, sellers[kValue].size() - first);
    size_t better = 0;
    for (size_t i = 0; i < count; ++i) {
      utilities[i] = buyer[kValue] * rates[first + i] - values[first + i] +
                     0.5 * ratings[first + i] - 2 * std::abs(buyer[kLevel] - levels[first + i]);
      better += utilities[i] > most ? 1 : 0;
    }
    for (size_t i = 0; better != 0 && i < count; ++i) {
      if (utilities[i] <= most) continue;
      most = utilities[i];
      best = first + i;
    }
  }
  return best;
}

}  // namespace matcher::bench
