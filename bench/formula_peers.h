// Ways to find the best seller under a formula without an index: each looks at every seller.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <string>
#include <vector>

namespace matcher::bench {

// The numbers of an agent. The last three are its location as a unit vector.
enum Column : unsigned char { kValue, kAcceptRate, kRating, kLevel, kX, kY, kZ, kColumns };
using Numbers = std::array<double, kColumns>;
using Columns = std::array<std::vector<double>, kColumns>;

// Gives the place of the best seller.
using Scan = std::function<size_t(const Numbers& buyer, const Columns& sellers)>;

inline constexpr char kRideFormula[] =
    "buyer.value * seller.accept_rate - seller.value - 4 * distance + 0.5 * seller.rating"
    " - 0.2 * abs(buyer.level - seller.level)";
inline constexpr char kSkillFormula[] =
    "buyer.value * seller.accept_rate - seller.value + 0.5 * seller.rating"
    " - 2 * abs(buyer.level - seller.level)";

// muparser compiles the formula once. Distances are worked out for it in C++.
Scan MuparserScan(const std::string& formula);

// kSkillFormula, compiled into vector instructions for this CPU.
size_t ScanSkillsByHand(const Numbers& buyer, const Columns& sellers);

}  // namespace matcher::bench
