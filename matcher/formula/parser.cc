// Recursive descent, with CEL's precedence.
#include "matcher/formula/parser.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/formula/lexer.h"

namespace matcher::formula {
namespace {

struct Term {
  enum Kind : uint8_t { kNumber, kCondition, kString, kClass, kTags, kList };

  Kind kind = kNumber;
  size_t offset = 0;
  NodeId node = 0;                   // Of a number or a condition.
  Side side = Side::kBuyer;          // Of a class or of tags.
  std::vector<std::string> strings;  // Of a string or a list.
};
using Parsed = absl::StatusOr<Term>;

constexpr absl::string_view kKindNames[] = {"a number", "a condition",    "a string",
                                            "a class",  "a list of tags", "a list"};

struct Function {
  absl::string_view name;
  Op op;
};
constexpr Function kFunctions[] = {{"min", Op::kMin},     {"max", Op::kMax},   {"abs", Op::kAbs},
                                   {"floor", Op::kFloor}, {"ceil", Op::kCeil}, {"sqrt", Op::kSqrt},
                                   {"exp", Op::kExp},     {"log", Op::kLog},   {"pow", Op::kPow}};

// From the loosest level of precedence to the tightest.
struct Infix {
  absl::string_view symbol;
  int level;
  Op op;
  bool swapped = false;
  bool negated = false;
};
constexpr int kLevelOfRelations = 2;
constexpr int kLevels = 5;
constexpr Infix kInfixes[] = {{"||", 0, Op::kOr},          {"&&", 1, Op::kAnd},
                              {"<", 2, Op::kLess},         {"<=", 2, Op::kLessOrEqual},
                              {">", 2, Op::kLess, true},   {">=", 2, Op::kLessOrEqual, true},
                              {"==", 2, Op::kEqual},       {"!=", 2, Op::kEqual, false, true},
                              {"in", 2, Op::kClassInTags}, {"+", 3, Op::kAdd},
                              {"-", 3, Op::kSubtract},     {"*", 4, Op::kMultiply},
                              {"/", 4, Op::kDivide}};

class Parser {
 public:
  Parser(absl::string_view text, std::vector<Token> tokens, std::optional<Trip> trip, Graph& graph,
         Inputs& inputs)
      : text_(text), tokens_(std::move(tokens)), trip_(trip), graph_(graph), inputs_(inputs) {}

  absl::StatusOr<NodeId> Run(Term::Kind kind) && {
    ASSIGN_OR_RETURN(const Term term, Expression());
    if (next().kind != Token::kEnd) return Unexpected("an operator");
    RETURN_IF_ERROR(Require(term, kind));
    inputs_.requires_score |= reads_score_ && !guards_score_;
    for (const Side side : kSides) {
      for (const std::string& name : read_[side]) {
        if (!guarded_[side].contains(name)) inputs_.required_attributes[side].insert(name);
      }
    }
    return term.node;
  }

 private:
  const Token& next() const { return tokens_[place_]; }
  bool At(absl::string_view text) const {
    return next().kind != Token::kString && next().text == text;
  }
  bool Take(absl::string_view text) { return At(text) && ++place_ != 0; }

  absl::Status Unexpected(absl::string_view wanted) const {
    const absl::string_view hint = At("and")  ? "; write it as &&"
                                   : At("or") ? "; write it as ||"
                                              : "";
    return ErrorAt(text_, next().offset,
                   absl::StrCat("expected ", wanted, ", but found ",
                                next().kind == Token::kEnd ? "the end" : Quote(next().text), hint));
  }
  absl::Status Expect(absl::string_view symbol) {
    return Take(symbol) ? absl::OkStatus() : Unexpected(Quote(symbol));
  }
  absl::Status Require(const Term& term, Term::Kind kind) const {
    if (term.kind == kind) return absl::OkStatus();
    const absl::string_view hint = term.kind == Term::kCondition && kind == Term::kNumber
                                       ? "; to count it, write (condition ? 1 : 0)"
                                       : "";
    return ErrorAt(
        text_, term.offset,
        absl::StrCat("expected ", kKindNames[kind], ", but this is ", kKindNames[term.kind], hint));
  }
  absl::Status Descend() {
    if (++depth_ <= kMaxFormulaDepth) return absl::OkStatus();
    return ErrorAt(text_, next().offset,
                   absl::StrCat("it is nested more than ", kMaxFormulaDepth, " deep"));
  }

  Parsed Expression() {
    const absl::Cleanup ascend = [&] { --depth_; };
    RETURN_IF_ERROR(Descend());
    ASSIGN_OR_RETURN(Term condition, Binary(0));
    if (!Take("?")) return condition;
    RETURN_IF_ERROR(Require(condition, Term::kCondition));
    ASSIGN_OR_RETURN(const Term yes, Expression());
    RETURN_IF_ERROR(Expect(":"));
    ASSIGN_OR_RETURN(const Term no, Expression());
    if (yes.kind != Term::kCondition) RETURN_IF_ERROR(Require(yes, Term::kNumber));
    RETURN_IF_ERROR(Require(no, yes.kind));
    return Term{yes.kind, condition.offset,
                graph_.Add(Op::kSelect, condition.node, yes.node, no.node)};
  }

  Parsed Binary(int level) {
    if (level == kLevels) return Unary();
    ASSIGN_OR_RETURN(Term left, Binary(level + 1));
    while (true) {
      const Infix* infix = std::ranges::find_if(
          kInfixes, [&](const Infix& one) { return one.level == level && At(one.symbol); });
      if (infix == std::end(kInfixes)) return left;
      ++place_;
      ASSIGN_OR_RETURN(const Term right, Binary(level + 1));
      ASSIGN_OR_RETURN(const NodeId node, Combine(*infix, left, right));
      left = {level <= kLevelOfRelations ? Term::kCondition : Term::kNumber, left.offset,
              infix->negated ? graph_.Add(Op::kNot, node) : node};
    }
  }

  absl::StatusOr<NodeId> Combine(const Infix& infix, const Term& left, const Term& right) {
    if (infix.symbol == "in") return Membership(left, right);
    if (infix.op == Op::kEqual && (left.kind == Term::kClass || left.kind == Term::kString))
      return left.kind == Term::kClass ? ClassIs(left, right) : ClassIs(right, left);
    const bool conditions = infix.level < kLevelOfRelations ||
                            (infix.op == Op::kEqual && left.kind == Term::kCondition);
    for (const Term* term : {&left, &right})
      RETURN_IF_ERROR(Require(*term, conditions ? Term::kCondition : Term::kNumber));
    return infix.swapped ? graph_.Add(infix.op, right.node, left.node)
                         : graph_.Add(infix.op, left.node, right.node);
  }

  absl::StatusOr<NodeId> ClassIs(const Term& own, const Term& other) {
    RETURN_IF_ERROR(Require(own, Term::kClass));
    if (other.kind == Term::kClass)
      return own.side == other.side ? graph_.Constant(1) : graph_.Add(Op::kSameClass);
    RETURN_IF_ERROR(Require(other, Term::kString));
    return graph_.Read(own.side, {Field::kHasClass, other.strings[0]});
  }

  absl::StatusOr<NodeId> Membership(const Term& item, const Term& list) {
    if (list.kind == Term::kList) {
      RETURN_IF_ERROR(Require(item, Term::kClass));
      NodeId any = graph_.Constant(0);
      for (const std::string& name : list.strings)
        any = graph_.Add(Op::kOr, any, graph_.Read(item.side, {Field::kHasClass, name}));
      return any;
    }
    RETURN_IF_ERROR(Require(list, Term::kTags));
    if (item.kind == Term::kClass && item.side != list.side)
      return graph_.Add({.op = Op::kClassInTags, .side = item.side});
    RETURN_IF_ERROR(Require(item, Term::kString));
    return graph_.Read(list.side, {Field::kHasTag, item.strings[0]});
  }

  Parsed Unary() {
    const size_t offset = next().offset;
    const bool negates = At("-");
    if (!Take("-") && !Take("!")) return Primary();
    const absl::Cleanup ascend = [&] { --depth_; };
    RETURN_IF_ERROR(Descend());
    ASSIGN_OR_RETURN(const Term term, Unary());
    RETURN_IF_ERROR(Require(term, negates ? Term::kNumber : Term::kCondition));
    return Term{term.kind, offset, graph_.Add(negates ? Op::kNegate : Op::kNot, term.node)};
  }

  Parsed Primary() {
    const Token& token = next();
    if (Take("(")) {
      ASSIGN_OR_RETURN(Term term, Expression());
      RETURN_IF_ERROR(Expect(")"));
      term.offset = token.offset;
      return term;
    }
    if (Take("[")) return List(token.offset);
    if (token.kind == Token::kEnd || token.kind == Token::kSymbol) return Unexpected("a value");
    ++place_;
    if (token.kind == Token::kNumber)
      return Term{Term::kNumber, token.offset, graph_.Constant(token.number)};
    if (token.kind == Token::kString)
      return Term{.kind = Term::kString, .offset = token.offset, .strings = {token.text}};
    if (token.text == "buyer" || token.text == "seller") return Member(token);
    if (token.text == "has") return Has(token);
    const Function* function = std::ranges::find(kFunctions, token.text, &Function::name);
    return function != std::end(kFunctions) ? Call(token, function->op) : Name(token);
  }

  Parsed List(size_t offset) {
    Term list{Term::kList, offset};
    do {
      if (next().kind != Token::kString) return Unexpected("a string");
      list.strings.push_back(tokens_[place_++].text);
    } while (Take(","));
    RETURN_IF_ERROR(Expect("]"));
    return list;
  }

  Parsed Name(const Token& token) {
    const std::string& name = token.text;
    const auto number = [&](NodeId node) { return Term{Term::kNumber, token.offset, node}; };
    if (name == "true" || name == "false")
      return Term{Term::kCondition, token.offset, graph_.Constant(name == "true" ? 1 : 0)};
    inputs_.distance |= name == "distance";
    inputs_.dot |= name == "dot";
    inputs_.time |= name == "start_in";
    inputs_.score |= reads_score_ |= name == "score";
    if (name == "distance") return number(graph_.Add(Op::kDistance));
    if (name == "dot") return number(graph_.Add(Op::kDot));
    if (name == "score") return number(graph_.Add(Op::kScore));
    if (name == "travel_time" || name == "start_in") {
      if (!trip_) return ErrorAt(text_, token.offset, "the travel time cannot depend on " + name);
      return number(name == "start_in" ? trip_->start_in : trip_->travel_time);
    }
    std::vector<std::string> known = {"buyer", "seller",      "distance", "dot",
                                      "score", "travel_time", "start_in"};
    if (!At(".")) known.insert(known.end(), {"buyer.value", "buyer.waited", "seller.ready_in"});
    if (At("(")) known = {"has"};
    for (const Function& function : kFunctions) {
      if (At("(")) known.emplace_back(function.name);
    }
    if (!IsAttribute(token)) known = {"buyer." + name, "seller." + name};
    return ErrorAt(text_, token.offset,
                   absl::StrCat(Quote(name), " is unknown", Suggest(name, known)));
  }

  // Reads `.NAME`, or `['NAME']` for an attribute whose name is no identifier.
  absl::StatusOr<const Token*> MemberName() {
    const bool quoted = Take("[");
    if (!quoted) RETURN_IF_ERROR(Expect("."));
    if (next().kind != (quoted ? Token::kString : Token::kName))
      return Unexpected("value, waited, ready_in, class, tags or the name of an attribute");
    const Token* name = &tokens_[place_++];
    if (quoted) RETURN_IF_ERROR(Expect("]"));
    return name;
  }

  static bool IsAttribute(const Token& member) {
    const std::string& name = member.text;
    return member.kind == Token::kString ||
           (name != "value" && name != "waited" && name != "ready_in" && name != "class" &&
            name != "tags");
  }

  Parsed Member(const Token& agent) {
    const Side side = agent.text == "buyer" ? Side::kBuyer : Side::kSeller;
    ASSIGN_OR_RETURN(const Token* member, MemberName());
    const std::string& name = member->text;
    Term term{.offset = agent.offset, .side = side};
    if (IsAttribute(*member)) {
      read_[side].insert(name);
      inputs_.attributes[side].insert(name);
      term.node = graph_.Read(side, {Field::kAttribute, name});
    } else if (name == "class" || name == "tags") {
      term.kind = name == "class" ? Term::kClass : Term::kTags;
    } else if (name == "value") {
      inputs_.value[side] = true;
      term.node = graph_.Read(side, {Field::kValue});
    } else {
      inputs_.time = true;
      const NodeId now = graph_.Add(Op::kNow);
      const NodeId gap =
          name == "waited" ? graph_.Add(Op::kSubtract, now, graph_.Read(side, {Field::kActiveTime}))
                           : graph_.Add(Op::kSubtract, graph_.Read(side, {Field::kReadyTime}), now);
      term.node = graph_.Add(Op::kMax, gap, graph_.Constant(0));
    }
    return term;
  }

  Parsed Has(const Token& token) {
    RETURN_IF_ERROR(Expect("("));
    Term term{Term::kCondition, token.offset};
    const Side side = At("buyer") ? Side::kBuyer : Side::kSeller;
    if (Take("score")) {
      inputs_.score = guards_score_ = true;
      term.node = graph_.Add(Op::kHasValue, graph_.Add(Op::kScore));
    } else if (Take("buyer") || Take("seller")) {
      ASSIGN_OR_RETURN(const Token* member, MemberName());
      if (!IsAttribute(*member))
        return ErrorAt(text_, member->offset,
                       "every agent has this; has() is for an attribute or the score");
      guarded_[side].insert(member->text);
      inputs_.attributes[side].insert(member->text);
      term.node = graph_.Read(side, {Field::kHasAttribute, member->text});
    } else {
      return Unexpected("score, buyer.NAME or seller.NAME");
    }
    RETURN_IF_ERROR(Expect(")"));
    return term;
  }

  Parsed Call(const Token& token, Op op) {
    RETURN_IF_ERROR(Expect("("));
    std::vector<NodeId> arguments;
    do {
      ASSIGN_OR_RETURN(const Term argument, Expression());
      RETURN_IF_ERROR(Require(argument, Term::kNumber));
      arguments.push_back(argument.node);
    } while (Take(","));
    RETURN_IF_ERROR(Expect(")"));
    const bool variadic = op == Op::kMin || op == Op::kMax;
    if (variadic ? arguments.size() < 2 : arguments.size() != OperandCount(op)) {
      return ErrorAt(
          text_, token.offset,
          absl::StrCat(token.text, " takes ", OperandCount(op) == 1 ? "one number" : "two numbers",
                       variadic ? " or more" : ""));
    }
    NodeId node = arguments.size() == 1 ? graph_.Add(op, arguments[0]) : arguments[0];
    for (size_t i = 1; i < arguments.size(); ++i) node = graph_.Add(op, node, arguments[i]);
    return Term{Term::kNumber, token.offset, node};
  }

  const absl::string_view text_;
  const std::vector<Token> tokens_;
  const std::optional<Trip> trip_;
  Graph& graph_;
  Inputs& inputs_;
  size_t place_ = 0;
  size_t depth_ = 0;
  BySide<std::set<std::string>> read_;
  BySide<std::set<std::string>> guarded_;
  bool reads_score_ = false;
  bool guards_score_ = false;
};

}  // namespace

absl::StatusOr<NodeId> Parse(absl::string_view text, Type type, std::optional<Trip> trip,
                             Graph& graph, Inputs& inputs) {
  RETURN_IF_ERROR(CheckAtMost("it", text.size(), kMaxFormulaBytes, "bytes"));
  ASSIGN_OR_RETURN(std::vector<Token> tokens, Tokenize(text));
  return Parser(text, std::move(tokens), trip, graph, inputs)
      .Run(type == Type::kNumber ? Term::kNumber : Term::kCondition);
}

}  // namespace matcher::formula
