// A market's formulas as one graph of operations on doubles.
//
// A truth value is 0 or 1. NaN stands for "no value", such as a missing score, and spreads as an
// error does in CEL: through every operation, except that `false && x`, `true || x` and the branch
// of `? :` that is not taken ignore it.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "matcher/agent.h"

namespace matcher::formula {

enum class Op : uint8_t {
  kConstant,
  kNow,
  kField,  // A number of one agent.
  // Inputs that depend on both agents.
  kDistance,
  kDot,
  kScore,
  kBaseUtility,  // That of a config which has formulas only beside its utility.
  kSameClass,
  kClassInTags,  // The class of the node's side is among the other's tags.
  // Operations on one, two or three earlier nodes.
  kNegate,
  kNot,
  kAbs,
  kFloor,
  kCeil,
  kSqrt,
  kExp,
  kLog,
  kFinite,  // Its operand, or NaN if that is infinite.
  kHasValue,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kMin,
  kMax,
  kPow,
  kLess,
  kLessOrEqual,
  kEqual,
  kAnd,
  kOr,
  kSelect,
};

constexpr bool IsPairInput(Op op) { return op >= Op::kDistance && op <= Op::kClassInTags; }
constexpr size_t OperandCount(Op op) {
  return op < Op::kNegate ? 0 : op < Op::kAdd ? 1 : op < Op::kSelect ? 2 : 3;
}

// A number that can be read off an agent.
struct Field {
  enum Kind : uint8_t {
    kValue,
    kActiveTime,
    kReadyTime,    // -kNever if it has none.
    kLatestStart,  // kNever if it has none.
    kAttribute,    // NaN if it has none of that name.
    kHasAttribute,
    kHasClass,
    kHasTag,
  };

  Kind kind = kValue;
  std::string name;

  auto operator<=>(const Field&) const = default;
};

using NodeId = uint16_t;

struct Node {
  Op op = Op::kConstant;
  std::array<NodeId, 3> operands{};
  Side side = Side::kBuyer;  // For kField and kClassInTags.
  Field field;
  double constant = 0;  // Never negative or NaN.

  auto operator<=>(const Node&) const = default;
};

// Each node comes after its operands, and equal nodes are one.
class Graph {
 public:
  NodeId Add(Node node) {
    const auto [place, added] = ids_.emplace(node, static_cast<NodeId>(nodes_.size()));
    if (added) nodes_.push_back(std::move(node));
    return place->second;
  }
  NodeId Add(Op op, NodeId a = 0, NodeId b = 0, NodeId c = 0) { return Add({op, {a, b, c}}); }
  NodeId Constant(double number) { return Add({.constant = number}); }
  NodeId Read(Side side, Field field) { return Add({Op::kField, {}, side, std::move(field)}); }

  const Node& operator[](size_t id) const { return nodes_[id]; }
  size_t size() const { return nodes_.size(); }

 private:
  std::vector<Node> nodes_;
  std::map<Node, NodeId, std::less<>> ids_;
};

}  // namespace matcher::formula
