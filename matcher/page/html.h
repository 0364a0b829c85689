// Builds one self-contained HTML page. All text is escaped here, so none can become markup.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/string_view.h"
#include "matcher/base/table.h"

namespace matcher {

// Markup that is safe to put in a page.
struct Html {
  std::string markup;
};

std::string Escape(absl::string_view text);

class Page {
 public:
  // With `refresh_seconds`, a browser loads it again that often.
  Page(absl::string_view title, absl::string_view headline, int refresh_seconds = 0);

  void Heading(absl::string_view text) { Element("h2", text); }
  void Paragraph(absl::string_view text) { Element("p", text); }
  void Code(absl::string_view text) { Element("pre", text); }
  void List(const std::vector<std::string>& items);
  // Code that is hidden until the reader opens it.
  void Folded(absl::string_view summary, absl::string_view code);
  // A table, which is hidden in the same way if it is long.
  void FoldedIfLong(absl::string_view summary, const Table& table);
  // A list that stands out from the text, under its own lead-in.
  void Callout(absl::string_view lead, const std::vector<std::string>& items);
  // `links` holds a URL for the first cell of each row. An empty URL means no link.
  void Add(const Table& table, const std::vector<std::string>& links = {});
  // Each pair holds a link's text and its URL.
  void Links(const std::vector<std::pair<std::string, std::string>>& links);
  // Adds a search box that reloads the page with `?NAME=` and the text entered.
  void Search(absl::string_view name, absl::string_view label, absl::string_view text);
  // Side by side, where there is room.
  void Add(const std::vector<Html>& figures);

  std::string Finish() const { return markup_ + "</main></body></html>\n"; }

 private:
  void Element(absl::string_view tag, absl::string_view text);

  std::string markup_;
};

}  // namespace matcher
