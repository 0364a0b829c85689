#pragma once

#include "cli/io/json.h"
#include "matcher/base/format.h"
#include "matcher/trial/words.h"

namespace matcher::cli {

inline Json TrialJson(const TrialResult& result) {
  Json json = {{"lift", ToJson(result.lift)},
               {"lift_interval", ToJson(result.lift_interval)},
               {"periods", result.periods},
               {"verdict", NameOf(result.verdict)},
               {"time_left", ToJson(result.time_left)},
               {"settling_time", result.settling_time}};
  const auto effect = [](const TrialResult::Effect& one) {
    return Json{
        {"control", one.control}, {"trial", one.trial}, {"change_interval", ToJson(one.change)}};
  };
  for (const Side side : kSides) {
    json[Plural(side)] = result.periods == 0
                             ? Json()
                             : Json{{"abandoned_fraction", effect(result.abandoned[side])},
                                    {"mean_wait", effect(result.wait[side])}};
  }
  return json;
}

}  // namespace matcher::cli
