#include "exports/rows/spellings.h"

#include <utf8proc.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxSpellingsShown = 5;

// Unicode's NFKC_Casefold. Bytes that are not UTF-8 stay as they are.
std::string Folded(absl::string_view name) {
  constexpr int kOptions =
      UTF8PROC_STABLE | UTF8PROC_COMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE;
  utf8proc_uint8_t* bytes = nullptr;
  const utf8proc_ssize_t size = utf8proc_map(reinterpret_cast<const utf8proc_uint8_t*>(name.data()),
                                             static_cast<utf8proc_ssize_t>(name.size()), &bytes,
                                             static_cast<utf8proc_option_t>(kOptions));
  const std::unique_ptr<utf8proc_uint8_t, void (*)(void*)> owner(bytes, std::free);
  return size < 0 ? std::string(name) : std::string(bytes, bytes + size);
}

using NameViews = std::vector<absl::string_view>;

void AddNames(const std::string& name, NameViews& names) { names.emplace_back(name); }
void AddNames(const std::vector<std::string>& list, NameViews& names) {
  names.insert(names.end(), list.begin(), list.end());
}
template <typename T>
void AddNames(const std::map<std::string, T>& by_name, NameViews& names) {
  for (const auto& [name, unused] : by_name) names.emplace_back(name);
}

// A field that holds names, as an arrival and an update have it.
template <typename T>
struct NameField {
  // Calls `take` with the names and the line of each row of `side` that has any.
  template <typename Take>
  void ForEach(const MarketLog& log, Side side, Take take) const {
    NameViews names;
    const auto visit = [&](const T& value, uint32_t line) {
      if (value.empty()) return;
      names.clear();
      AddNames(value, names);
      take(names, line);
    };
    for (const LogRow& row : log.rows) {
      if (row.agent.side == side) visit(row.agent.*of_agent, row.line);
    }
    for (const LogChange& change : log.changes) {
      const std::optional<T>& value = change.update.*of_update;
      if (value && log.rows[change.row].agent.side == side) visit(*value, change.line);
    }
  }

  T Agent::*of_agent;
  std::optional<T> AgentUpdate::*of_update;
};

template <typename Asked, typename Held>
void CompareSpellings(absl::string_view noun, NameField<Asked> asked, NameField<Held> held,
                      Side asking, MarketLog& log) {
  struct Spelling {
    absl::string_view name;
    uint32_t first_line;
  };
  absl::flat_hash_map<absl::string_view, std::string> folded;  // Of each name that is asked for.
  asked.ForEach(log, asking, [&](const NameViews& names, uint32_t /*line*/) {
    for (absl::string_view name : names) {
      if (!folded.contains(name)) folded[name] = Folded(name);
    }
  });
  if (folded.empty()) return;

  absl::flat_hash_set<absl::string_view> seen;
  absl::flat_hash_map<std::string, std::vector<Spelling>> spellings;  // By their folded form.
  held.ForEach(log, Opposite(asking), [&](const NameViews& names, uint32_t line) {
    for (absl::string_view name : names) {
      if (seen.insert(name).second) spellings[Folded(name)].push_back({name, line});
    }
  });

  absl::flat_hash_set<std::pair<absl::string_view, absl::string_view>> shown;
  asked.ForEach(log, asking, [&](const NameViews& names, uint32_t line) {
    for (absl::string_view name : names) {
      for (const Spelling& other : spellings[folded[name]]) {
        if (shown.size() == kMaxSpellingsShown) return;
        if (std::ranges::count(names, other.name) > 0 || !shown.emplace(name, other.name).second)
          continue;
        log.warnings.push_back(absl::StrCat(
            LinePlace(log.files[asking], line), " asks for the ", noun, " ", Quote(name), ", and ",
            LinePlace(log.files[Opposite(asking)], other.first_line), " has ", Quote(other.name),
            ". They differ only in letter case or Unicode form, but never meet, here or on a "
            "server; spell them alike if they are one."));
      }
    }
  });
}

}  // namespace

void WarnOfSpellings(MarketLog& log) {
  using List = NameField<std::vector<std::string>>;
  for (Side side : kSides) {
    CompareSpellings("class", List{&Agent::accepts, &AgentUpdate::accepts},
                     NameField<std::string>{&Agent::agent_class, &AgentUpdate::agent_class}, side,
                     log);
    CompareSpellings("tag", List{&Agent::required_tags, &AgentUpdate::required_tags},
                     List{&Agent::tags, &AgentUpdate::tags}, side, log);
    CompareSpellings(
        "attribute", NameField<std::map<std::string, Range>>{&Agent::ranges, &AgentUpdate::ranges},
        NameField<std::map<std::string, double>>{&Agent::attributes, &AgentUpdate::attributes},
        side, log);
  }
}

}  // namespace matcher::internal
