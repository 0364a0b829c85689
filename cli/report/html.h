// Builds one self-contained HTML page. All text is escaped here, so none can become markup.
#pragma once

#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "cli/io/terminal.h"

namespace matcher::cli {

// Markup that is safe to put in a page.
struct Html {
  std::string markup;
};

std::string Escape(absl::string_view text);

class Page {
 public:
  Page(absl::string_view title, absl::string_view headline);

  void Heading(absl::string_view text) { Element("h2", text); }
  void Paragraph(absl::string_view text) { Element("p", text); }
  void Code(absl::string_view text) { Element("pre", text); }
  void List(const std::vector<std::string>& items);
  // Code that is hidden until the reader opens it.
  void Folded(absl::string_view summary, absl::string_view code);
  void Add(const Table& table);
  // Side by side, where there is room.
  void Add(const std::vector<Html>& figures);

  std::string Finish() const { return markup_ + "</main></body></html>\n"; }

 private:
  void Element(absl::string_view tag, absl::string_view text);

  std::string markup_;
};

}  // namespace matcher::cli
