#include "matcher/formula/lexer.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::formula {
namespace {

bool ContinuesCharacter(char byte) { return (byte & 0xC0) == 0x80; }
bool IsInName(char byte) { return absl::ascii_isalnum(byte) || byte == '_'; }

// Each of these reads the token that starts at `token.offset`, and returns where it ends.

absl::StatusOr<size_t> ReadNumber(absl::string_view formula, Token& token) {
  size_t end = token.offset + 1;
  const auto is_exponents_sign = [&] {
    return (formula[end] == '+' || formula[end] == '-') &&
           absl::ascii_tolower(formula[end - 1]) == 'e';
  };
  while (end < formula.size() &&
         (IsInName(formula[end]) || formula[end] == '.' || is_exponents_sign()))
    ++end;
  token.kind = Token::kNumber;
  token.text = std::string(formula.substr(token.offset, end - token.offset));
  if (!absl::StrContains(absl::AsciiStrToLower(token.text), 'x') &&
      absl::SimpleAtod(token.text, &token.number) && std::isfinite(token.number))
    return end;
  return ErrorAt(formula, token.offset, Quote(token.text) + " is not a finite decimal number");
}

absl::StatusOr<size_t> ReadString(absl::string_view formula, Token& token) {
  token.kind = Token::kString;
  for (size_t next = token.offset + 1; next < formula.size(); ++next) {
    if (formula[next] == formula[token.offset]) return next + 1;
    if (formula[next] == '\\' &&
        (++next == formula.size() || !absl::StrContains("\\'\"", formula[next])))
      return ErrorAt(formula, next - 1, "a backslash can escape only a quote or a backslash");
    token.text.push_back(formula[next]);
  }
  return ErrorAt(formula, token.offset, "this quote is never closed");
}

absl::StatusOr<size_t> ReadSymbol(absl::string_view formula, Token& token) {
  token.kind = Token::kSymbol;
  const absl::string_view rest = formula.substr(token.offset);
  if (absl::StartsWith(rest, "**") || rest[0] == '^')
    return ErrorAt(formula, token.offset, "write a power as pow(x, y)");
  for (const absl::string_view symbol :
       {"<=", ">=", "==", "!=", "&&", "||", "+", "-", "*", "/", "<",
        ">",  "!",  "?",  ":",  "(",  ")",  "[", "]", ",", "."}) {
    if (!absl::StartsWith(rest, symbol)) continue;
    token.text = std::string(symbol);
    return token.offset + symbol.size();
  }
  if (absl::StrContains("=&|", rest[0]))
    return ErrorAt(formula, token.offset, absl::StrCat("write this as ", std::string(2, rest[0])));
  size_t length = 1;
  while (length < std::min<size_t>(rest.size(), 4) && ContinuesCharacter(rest[length])) ++length;
  return ErrorAt(formula, token.offset,
                 Quote(rest.substr(0, length)) + " has no meaning in a formula");
}

}  // namespace

absl::StatusOr<std::vector<Token>> Tokenize(absl::string_view formula) {
  std::vector<Token> tokens;
  for (size_t next = 0;;) {
    while (next < formula.size() && absl::ascii_isspace(formula[next])) ++next;
    Token& token = tokens.emplace_back(Token{.offset = next});
    if (next == formula.size()) return tokens;
    const char first = formula[next];
    if (absl::ascii_isdigit(first) ||
        (first == '.' && next + 1 < formula.size() && absl::ascii_isdigit(formula[next + 1]))) {
      ASSIGN_OR_RETURN(next, ReadNumber(formula, token));
    } else if (first == '\'' || first == '"') {
      ASSIGN_OR_RETURN(next, ReadString(formula, token));
    } else if (IsInName(first)) {
      token.kind = Token::kName;
      while (next < formula.size() && IsInName(formula[next]))
        token.text.push_back(formula[next++]);
    } else {
      ASSIGN_OR_RETURN(next, ReadSymbol(formula, token));
    }
  }
}

absl::Status ErrorAt(absl::string_view formula, size_t offset, absl::string_view message) {
  constexpr size_t kShownOnEachSide = 40;
  // One ASCII byte for each character, so that the caret lines up and nothing steers a terminal.
  std::string shown;
  size_t column = 0;
  for (size_t i = 0; i < formula.size(); ++i) {
    if (ContinuesCharacter(formula[i]) && i > 0) continue;
    shown.push_back(absl::ascii_isprint(formula[i])   ? formula[i]
                    : absl::ascii_isspace(formula[i]) ? ' '
                                                      : '?');
    column += i < offset ? 1 : 0;
  }
  const size_t first = column - std::min(column, kShownOnEachSide);
  return Invalid("column ", column + 1, ": ", message, "\n  ",
                 shown.substr(first, column - first + kShownOnEachSide), "\n  ",
                 std::string(column - first, ' '), "^");
}

}  // namespace matcher::formula
