#pragma once

#include "matcher/utility/formula/pair_values.h"

namespace matcher::internal {

// The utility of a config that has formulas. `shape` has the dimensions if they read `dot`.
UtilityPtr MakeFormulaFunction(CompiledFormulas formulas, Shape shape);

}  // namespace matcher::internal
