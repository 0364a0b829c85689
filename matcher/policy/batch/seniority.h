// Among a batch's matchings of equal total, chooses the one in which older agents go first.
#pragma once

#include <cstddef>
#include <vector>

#include "matcher/policy/batch/assignment.h"
#include "matcher/policy/batch/members.h"

namespace matcher::internal {

// Changes `row_edges`, at no loss of weight, so that each row is matched unless that would leave
// out an earlier row; and the same for the columns.
//
// By the duals, all optimal matchings lie on tight edges. The sets of rows that they cover form a
// matroid, so each unmatched row in turn looks along alternating paths for a later row to displace.
// That leaves the matched columns as they are, so the sides are settled one after the other. It
// stops early once it has read `edge_budget` edges.
void PreferEarlier(const BipartiteGraph& graph, Assignment& assignment, size_t edge_budget);

// Among members of one side who have the same class, value, location and features, gives the best
// mate to the oldest, and so on. The utility must read nothing else. It needs no duals, so it also
// serves a batch that is too large to solve exactly.
void OrderEqualAgents(const Members& members, double now, std::vector<BatchPair>& pairs);

}  // namespace matcher::internal
