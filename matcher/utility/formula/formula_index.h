#pragma once

#include <memory>

#include "matcher/utility/formula/program.h"

namespace matcher::internal {

// Each takes the utility whose pairs it finds, and keeps it alive.

// An exact index for formulas. It bounds them over each box of a tree by interval arithmetic, and
// evaluates them in vector instructions for the leaves that remain. Pairs with a score are valued
// one by one. `programs` is by the mates' side, and must live as long as `utility`.
std::unique_ptr<Index> MakeFormulaIndex(UtilityPtr utility, BySide<const Program*> programs);

// For a utility under which only pairs with a score can match. It keeps nothing.
std::unique_ptr<Index> MakeScoredIndex(UtilityPtr utility);

// For formulas that only rule pairs out. `base` finds the mates, and `utility` vetoes them.
std::unique_ptr<Index> MakeVetoIndex(UtilityPtr utility, std::unique_ptr<Index> base);

}  // namespace matcher::internal
