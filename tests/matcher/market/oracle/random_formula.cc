#include "tests/matcher/market/oracle/random_formula.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>
#include <vector>

#include "matcher/formula/functions.h"
#include "tests/matcher/market/oracle/naive_pairs.h"

namespace matcher::test {
namespace {

using Facts = const PairFacts&;
using formula::kNoValue;

enum Precedence { kChoice, kEither, kBoth, kRelation, kSum, kProduct, kPrefix, kAtom };

struct Operation {
  const char* symbol;
  Precedence precedence;  // kAtom for a function.
  double (*apply)(double, double);
};

double Holds(bool truth) { return truth ? 1 : 0; }

// The C library's exp, log and pow round otherwise; functions_test.cc compares them.
constexpr Operation kOfOneNumber[] = {
    {"-", kPrefix, [](double a, double) { return -a; }},
    {"abs", kAtom, [](double a, double) { return std::abs(a); }},
    {"floor", kAtom, [](double a, double) { return std::floor(a); }},
    {"ceil", kAtom, [](double a, double) { return std::ceil(a); }},
    {"sqrt", kAtom, [](double a, double) { return std::sqrt(a); }},
    {"exp", kAtom, [](double a, double) { return formula::Exp(a); }},
    {"log", kAtom, [](double a, double) { return formula::Log(a); }}};
constexpr Operation kOfTwoNumbers[] = {
    {"+", kSum, [](double a, double b) { return a + b; }},
    {"-", kSum, [](double a, double b) { return a - b; }},
    {"*", kProduct, [](double a, double b) { return a * b; }},
    {"/", kProduct, [](double a, double b) { return a / b; }},
    {"min", kAtom, [](double a, double b) { return a < b ? a : b; }},
    {"max", kAtom, [](double a, double b) { return a > b ? a : b; }},
    {"pow", kAtom, formula::Pow}};
constexpr Operation kComparisons[] = {
    {"==", kRelation, [](double a, double b) { return Holds(a == b); }},
    {"!=", kRelation, [](double a, double b) { return Holds(a != b); }},
    {"<", kRelation, [](double a, double b) { return Holds(a < b); }},
    {"<=", kRelation, [](double a, double b) { return Holds(a <= b); }},
    {">", kRelation, [](double a, double b) { return Holds(a > b); }},
    {">=", kRelation, [](double a, double b) { return Holds(a >= b); }}};
constexpr Operation kNegation = {"!", kPrefix, [](double a, double) { return Holds(a == 0); }};

Expression Atom(const std::string& text, std::function<double(Facts)> value) {
  return {text, std::move(value), {text}, kAtom};
}

std::string TextAt(const Expression& part, int precedence) {
  return part.precedence >= precedence ? part.text : "(" + part.text + ")";
}

std::set<std::string> NamesOf(const std::vector<Expression>& parts) {
  std::set<std::string> names;
  for (const Expression& part : parts) names.insert(part.names.begin(), part.names.end());
  return names;
}

Expression OfOne(const Operation& op, const Expression& a) {
  return {op.symbol + TextAt(a, op.precedence == kAtom ? kAtom + 1 : kPrefix),
          [op, a = a.value](Facts facts) {
            const double x = a(facts);
            return std::isnan(x) ? x : op.apply(x, 0);
          },
          a.names, op.precedence};
}

Expression OfTwo(const Operation& op, const Expression& a, const Expression& b) {
  return {op.precedence == kAtom
              ? op.symbol + ("(" + a.text + ", " + b.text + ")")
              : TextAt(a, op.precedence) + " " + op.symbol + " " + TextAt(b, op.precedence + 1),
          [op, a = a.value, b = b.value](Facts facts) {
            const double x = a(facts);
            const double y = b(facts);
            return std::isnan(x) || std::isnan(y) ? kNoValue : op.apply(x, y);
          },
          NamesOf({a, b}), op.precedence};
}

// Either operand can settle it, even if the other is an error.
Expression Connective(bool either, const Expression& a, const Expression& b) {
  const Precedence precedence = either ? kEither : kBoth;
  return {TextAt(a, precedence) + (either ? " || " : " && ") + TextAt(b, precedence + 1),
          [settles = Holds(either), a = a.value, b = b.value](Facts facts) {
            const double x = a(facts);
            const double y = b(facts);
            if (x == settles || y == settles) return settles;
            return std::isnan(x) || std::isnan(y) ? kNoValue : 1 - settles;
          },
          NamesOf({a, b}), precedence};
}

Expression Choice(const Expression& test, const Expression& yes, const Expression& no) {
  return {TextAt(test, kEither) + " ? " + TextAt(yes, kEither) + " : " + no.text,
          [test = test.value, yes = yes.value, no = no.value](Facts facts) {
            const double holds = test(facts);
            return std::isnan(holds) ? kNoValue : holds == 1 ? yes(facts) : no(facts);
          },
          NamesOf({test, yes, no}), kChoice};
}

// Each draw is a statement of its own, since the order of arguments differs between compilers.
class Writer {
 public:
  Writer(Random& random, const Vocabulary& words) : random_(random), words_(words) {}

  Expression Number(size_t depth) {
    if (depth == 0 || OneIn(8)) return Input();
    const Expression a = Number(depth - 1);
    if (OneIn(5)) return OfOne(AnyOf(kOfOneNumber), a);
    const Expression b = Number(depth - 1);
    if (OneIn(6)) return Choice(Condition(depth - 1), a, b);
    return OfTwo(OneIn(3) ? kOfTwoNumbers[random_.Below(3)] : AnyOf(kOfTwoNumbers), a, b);
  }

  Expression Condition(size_t depth) {
    if (OneIn(4)) return Trait();
    if (depth == 0 || OneIn(2)) {
      const Expression a = Number(depth - std::min<size_t>(depth, 1));
      const Expression b = Number(depth / 2);
      return OfTwo(AnyOf(kComparisons), a, b);
    }
    const Expression a = Condition(depth - 1);
    if (OneIn(6)) return OfOne(kNegation, a);
    const Expression b = Condition(depth - 1);
    if (OneIn(6)) return OfTwo(kComparisons[random_.Below(2)], a, b);
    return OneIn(6) ? Choice(Condition(depth - 1), a, b) : Connective(!OneIn(3), a, b);
  }

  // Mostly what a market would write, so that many pairs can match.
  Expression Utility(size_t depth) {
    Expression wild = Number(depth);
    if (OneIn(3)) return wild;
    const Expression gain = OfTwo(kOfTwoNumbers[1], Value(Side::kBuyer), Value(Side::kSeller));
    return OneIn(10) ? gain : OfTwo(kOfTwoNumbers[random_.Below(2)], gain, wild);
  }

 private:
  bool OneIn(size_t count) { return random_.Below(count) == 0; }
  template <typename T, size_t kCount>
  const T& AnyOf(const T (&choices)[kCount]) {
    return choices[random_.Below(kCount)];
  }

  static std::string Member(Side side, const std::string& name) {
    return (side == Side::kBuyer ? "buyer." : "seller.") + name;
  }
  static Expression Value(Side side) {
    return Atom(Member(side, "value"), [=](Facts f) { return f.visits[side]->agent.value; });
  }
  static Expression Attribute(Side side, const std::string& name) {
    return Atom(Member(side, name), [=](Facts f) {
      const auto& attributes = f.visits[side]->agent.attributes;
      return attributes.contains(name) ? attributes.at(name) : kNoValue;
    });
  }
  static Expression HasSeats(Side side) {
    return Atom("has(" + Member(side, "seats") + ")",
                [=](Facts f) { return Holds(f.visits[side]->agent.attributes.contains("seats")); });
  }
  static Expression HasScore() {
    return Atom("has(score)", [](Facts f) { return Holds(f.score.has_value()); });
  }

  Expression Constant() {
    const char* text = AnyOf({"0", "1", "2", "3", "0.5", ".25", "1.5", "4.0", "1e-1", "0.75"});
    return Atom(text, [number = std::stod(text)](Facts) { return number; });
  }

  Expression Input() {
    const Side side = AnyOf(kSides);
    if (words_.distance && OneIn(5)) {
      return Atom("distance", [](Facts f) {
        return Kilometres(f.visits.buyer->agent, f.visits.seller->agent);
      });
    }
    if (words_.dot && OneIn(5)) {
      return Atom(
          "dot", [](Facts f) { return DotProduct(f.visits.buyer->agent, f.visits.seller->agent); });
    }
    if (words_.score && OneIn(5)) {
      const Expression score = Atom("score", [](Facts f) { return f.score.value_or(kNoValue); });
      return OneIn(4) ? score : Choice(HasScore(), score, Input());
    }
    if (words_.time && OneIn(4)) return Time(side);
    if (words_.trip && OneIn(12)) return Atom("travel_time", [](Facts f) { return f.travel_time; });
    if (OneIn(3)) return Constant();
    if (OneIn(2)) return Value(side);
    if (!OneIn(3)) return Attribute(side, "level");
    const Expression seats = Attribute(side, "seats");
    return OneIn(3) ? seats : Choice(HasSeats(side), seats, Constant());
  }

  Expression Time(Side side) {
    if (words_.trip && OneIn(4)) return Atom("start_in", [](Facts f) { return f.start_in; });
    if (OneIn(3)) {
      return Atom(Member(side, "ready_in"), [=](Facts f) {
        return std::max(0.0, f.visits[side]->agent.ready_time.value_or(f.now) - f.now);
      });
    }
    return Atom(Member(side, "waited"),
                [=](Facts f) { return std::max(0.0, f.now - ActiveTime(*f.visits[side])); });
  }

  Expression Trait() {
    const Side side = AnyOf(kSides);
    const auto class_of = [](Facts f, Side whose) { return f.visits[whose]->agent.agent_class; };
    const auto tagged = [=](Facts f, const std::string& tag) {
      return Holds(std::ranges::count(f.visits[side]->agent.tags, tag) > 0);
    };
    const auto relation = [](const std::string& text, std::function<double(Facts)> value) {
      return Expression{text, std::move(value), {text}, kRelation};
    };
    if (words_.score && OneIn(6)) return HasScore();
    switch (random_.Below(7)) {
      case 0:
        return HasSeats(side);
      case 1:
        return relation("'pets' in " + Member(side, "tags"),
                        [=](Facts f) { return tagged(f, "pets"); });
      case 2:
        return relation(Member(Opposite(side), "class") + " in " + Member(side, "tags"),
                        [=](Facts f) { return tagged(f, class_of(f, Opposite(side))); });
      case 3:
        return relation("buyer.class == seller.class", [=](Facts f) {
          return Holds(class_of(f, Side::kBuyer) == class_of(f, Side::kSeller));
        });
      case 4:
        return relation(Member(side, "class") + " in ['', \"van\"]", [=](Facts f) {
          return Holds(class_of(f, side).empty() || class_of(f, side) == "van");
        });
      case 5:
        return relation("'car' != " + Member(side, "class"),
                        [=](Facts f) { return Holds(class_of(f, side) != "car"); });
      default:
        const bool truth = OneIn(2);
        return Atom(truth ? "true" : "false", [=](Facts) { return Holds(truth); });
    }
  }

  Random& random_;
  const Vocabulary words_;
};

}  // namespace

Expression DrawNumber(Random& random, const Vocabulary& words, size_t depth) {
  return Writer(random, words).Number(depth);
}

Expression DrawCondition(Random& random, const Vocabulary& words, size_t depth) {
  return Writer(random, words).Condition(depth);
}

void DrawFormulas(Random& random, Vocabulary words, size_t depth, MarketConfig& config,
                  Phrasebook& book) {
  const auto note = [&](const Expression& expression) {
    return book.emplace(expression.text, expression).first->first;
  };
  Writer writer(random, words);
  if (auto* own = std::get_if<FormulaUtility>(&config.utility))
    own->formula = note(writer.Utility(depth));
  config.allow = random.Below(2) == 0 ? note(writer.Condition(depth)) : "";
  config.priority = random.Below(2) == 0 ? note(writer.Number(random.Below(depth + 1))) : "";
  words.trip = false;
  config.travel_time = random.Below(2) == 0 ? note(DrawNumber(random, words, depth / 2)) : "";
}

}  // namespace matcher::test
