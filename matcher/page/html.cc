#include "matcher/page/html.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "matcher/text/utf8.h"

namespace matcher {
namespace {

// The policy forbids every script and request, as a second guard behind the escaping.
constexpr char kHead[] = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { margin: 0; background: #fff; color: #1b2430; font: 16px/1.5 system-ui, sans-serif }
main { max-width: 60rem; margin: auto; padding: 1.5rem 1rem 4rem; overflow-wrap: anywhere }
header { color: #5b6673 }
h1 { font-size: clamp(1.25rem, 3.5vw, 1.7rem); line-height: 1.25; margin: .3rem 0 1rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .5rem; padding-top: 1rem; border-top: 1px solid #dde2e8 }
pre { background: #f2f4f7; padding: .7rem; white-space: pre-wrap; max-height: 24rem; overflow: auto }
aside { margin: 1rem 0; padding: .7rem 1rem; background: #fdf3ea; border-left: 4px solid #d55e00 }
aside ul { margin: .3rem 0 0 }
a { color: #0b66b3 }
nav a { margin-right: 1.2rem }
summary { cursor: pointer; color: #0b66b3 }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; white-space: pre; border-bottom: 1px solid #dde2e8 }
.text { text-align: left }
.figures { display: grid; gap: 1rem 2rem; grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)) }
figure { margin: .5rem 0; font-size: .9rem }
figcaption { font-weight: 600 }
svg { display: block; width: 100%; max-width: 32rem; font-size: 12px; fill: #5b6673 }
.key { display: inline-block; margin-right: 1rem }
.key::before { content: ""; display: inline-block; width: 1.2rem; margin: 0 .3rem .25rem 0; border-top: 3px var(--line) var(--color) }
.bar { display: grid; grid-template-columns: minmax(7.5rem, 20%) 1fr minmax(4.6rem, 18%); gap: .6rem; align-items: center; margin: .3rem 0 }
.bar i { height: 1.1rem; background: #aab4c0 }
.bar.chosen { font-weight: 600 }
.bar.chosen i { background: #0b66b3 }
.bar span:last-child { text-align: right; font-variant-numeric: tabular-nums }
</style>
)";

std::string Anchor(absl::string_view text, absl::string_view target) {
  return absl::StrCat("<a href=\"", Escape(target), "\">", Escape(text), "</a>");
}

}  // namespace

std::string Escape(absl::string_view text) {
  std::string valid(text);
  internal::RepairUtf8(valid);  // A file's name can be any bytes.
  return absl::StrReplaceAll(valid,
                             {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}});
}

Page::Page(absl::string_view title, absl::string_view headline, int refresh_seconds)
    : markup_(kHead) {
  if (refresh_seconds > 0)
    absl::StrAppend(&markup_, R"(<meta http-equiv="refresh" content=")", refresh_seconds, "\">\n");
  Element("title", title);
  markup_ += "</head><body><main>\n";
  Element("header", title);
  Element("h1", headline);
}

void Page::Element(absl::string_view tag, absl::string_view text) {
  absl::StrAppend(&markup_, "<", tag, ">", Escape(text), "</", tag, ">\n");
}

void Page::List(const std::vector<std::string>& items) {
  markup_ += "<ul>\n";
  for (const std::string& item : items) Element("li", item);
  markup_ += "</ul>\n";
}

void Page::Folded(absl::string_view summary, absl::string_view code) {
  markup_ += "<details>";
  Element("summary", summary);
  Code(code);
  markup_ += "</details>\n";
}

void Page::FoldedIfLong(absl::string_view summary, const Table& table) {
  constexpr size_t kMostRowsOpen = 30;
  if (table.rows.size() <= kMostRowsOpen) return Add(table);
  markup_ += "<details>";
  Element("summary", summary);
  Add(table);
  markup_ += "</details>\n";
}

void Page::Callout(absl::string_view lead, const std::vector<std::string>& items) {
  markup_ += "<aside>";
  Element("strong", lead);
  List(items);
  markup_ += "</aside>\n";
}

void Page::Links(const std::vector<std::pair<std::string, std::string>>& links) {
  markup_ += "<nav>";
  for (const auto& [text, target] : links) markup_ += Anchor(text, target);
  markup_ += "</nav>\n";
}

void Page::Search(absl::string_view name, absl::string_view label, absl::string_view text) {
  absl::StrAppend(&markup_, "<form><label>", Escape(label), R"( <input type="search" name=")",
                  Escape(name), R"(" value=")", Escape(text), "\"></label></form>\n");
}

void Page::Add(const Table& table, const std::vector<std::string>& links) {
  markup_ += "<div class=\"table\"><table>\n";
  for (const std::vector<std::string>& row : table.rows) {
    const char* tag = &row == &table.rows.front() ? "th" : "td";
    const size_t number = &row - table.rows.data();
    const bool linked = number > 0 && number <= links.size() && !links[number - 1].empty();
    markup_ += "<tr>";
    for (size_t i = 0; i < row.size(); ++i)
      absl::StrAppend(&markup_, "<", tag, i < table.text_columns ? " class=\"text\">" : ">",
                      linked && i == 0 ? Anchor(row[i], links[number - 1]) : Escape(row[i]), "</",
                      tag, ">");
    markup_ += "</tr>\n";
  }
  markup_ += "</table></div>\n";
}

void Page::Add(const std::vector<Html>& figures) {
  markup_ += "<div class=\"figures\">\n";
  for (const Html& figure : figures) markup_ += figure.markup;
  markup_ += "</div>\n";
}

}  // namespace matcher
