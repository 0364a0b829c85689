#pragma once

#include <iostream>
#include <nlohmann/json.hpp>
#include <optional>

#include "matcher/statistics/interval.h"

namespace matcher::cli {

// Writes a number that is not finite as null.
using Json = nlohmann::ordered_json;

inline Json ToJson(const Interval& interval) { return Json::array({interval.low, interval.high}); }
inline Json ToJson(double number) { return number; }

template <typename T>
Json ToJson(const std::optional<T>& value) {
  return value ? ToJson(*value) : Json();
}

inline void PrintJson(const Json& json) {
  std::cout << json.dump(2, ' ', false, Json::error_handler_t::replace) << '\n';
}

}  // namespace matcher::cli
