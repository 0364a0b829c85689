// Guesses what status words mean, from their spelling and their position in each id's events.
#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "exports/inspect/proposal.h"
#include "matcher/base/errors.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Statistics on where a word occurs in each id's sequence of events.
struct Usage {
  double count = 0;
  double first = 0;
  double last = 0;
  double after_end = 0;
  double paired = 0;  // Another id has this word at the same instant, as the two of a match do.
};

struct Mention {
  absl::string_view id;
  double time;
  size_t word;
};

std::vector<Mention> FindMentions(const Proposal& proposal, size_t column, Field time_field) {
  const Pick* id = proposal.Find(Field::kId);
  const Pick* time = proposal.Find(time_field);
  std::vector<Mention> mentions;
  for (const TableRow* row : proposal.excerpt.rows()) {
    const auto word = std::ranges::find_if(proposal.words, [&](const StatusWord& each) {
      return absl::EqualsIgnoreCase(each.text, Trim(row->text(column)));
    });
    if (word == proposal.words.end()) continue;
    const bool timed = time != nullptr && !time->sources.empty();
    mentions.push_back(
        {id != nullptr && !id->sources.empty() ? row->text(id->sources[0]) : "",
         (timed ? AnyTime(row->text(time->sources.back())) : std::nullopt).value_or(row->line),
         static_cast<size_t>(word - proposal.words.begin())});
  }
  return mentions;
}

std::vector<Usage> StudyUsage(std::vector<Mention> mentions,
                              const std::vector<std::optional<Happening>>& known) {
  std::vector<Usage> usages(known.size());
  std::ranges::stable_sort(mentions, {},
                           [](const Mention& each) { return std::pair(each.id, each.time); });
  bool ended = false;
  for (size_t i = 0; i < mentions.size(); ++i) {
    const bool first = i == 0 || mentions[i - 1].id != mentions[i].id;
    const bool last = i + 1 == mentions.size() || mentions[i + 1].id != mentions[i].id;
    const std::optional<Happening> meaning = known[mentions[i].word];
    Usage& usage = usages[mentions[i].word];
    ++usage.count;
    usage.first += first;
    usage.last += last && !first;
    usage.after_end += ended && !first;
    const bool restarts = first || (meaning == Happening::kArrived && usage.first > 0);
    ended = (ended && !restarts) || (meaning && EndsStay(*meaning));
  }
  std::ranges::sort(mentions, {},
                    [](const Mention& each) { return std::pair(each.word, each.time); });
  for (size_t i = 0; i < mentions.size(); ++i) {
    const auto same = [&](size_t j) {
      return j < mentions.size() && mentions[j].word == mentions[i].word &&
             mentions[j].time == mentions[i].time;
    };
    usages[mentions[i].word].paired += same(i - 1) || same(i + 1);
  }
  return usages;
}

// Sets a word's meaning and the reason for it. Returns false if the guess is weak.
bool Interpret(std::optional<Happening> known, const Usage& usage, bool events, bool opens,
               StatusWord& word) {
  const auto say = [&](Happening meaning, const char* reason) {
    word.meaning = meaning;
    word.reason = reason;
    return true;
  };
  if (events && opens) return say(Happening::kArrived, "it comes first in most lives");
  if (events && usage.after_end > 0.8 * usage.count && usage.first < 0.2 * usage.count)
    return say(Happening::kIgnored, "it comes after the wait has ended");
  if (known == Happening::kArrived && !events) return say(Happening::kWaiting, "the word itself");
  if (known == Happening::kArrived && usage.first < 0.2 * usage.count)
    return say(Happening::kIgnored, "it does not come first");
  if (known && (events || known != Happening::kUpdated)) return say(*known, "the word itself");
  if (events && usage.last < 0.5 * usage.count)
    return !say(Happening::kUpdated, "it comes between a start and an end");
  if (usage.paired > 0.9 * usage.count)
    return !say(Happening::kMatched, "it comes to two agents at once");
  return !say(Happening::kAbandoned, "it ends a stay, and the word does not say how");
}

// Order books use one word for both fills and cancellations. A remaining quantity of 0 marks a
// fill.
void SplitFills(Proposal& proposal) {
  std::vector<StatusWord>& words = proposal.words;
  Pick& event = *std::ranges::find(proposal.picks, Field::kEvent, &Pick::field);
  const auto end = std::ranges::find(words, Happening::kAbandoned, &StatusWord::meaning);
  const Profile* quantity = proposal.Best([](const Profile& profile) {
    return profile.Named("volume qty quantity remaining leaves size amount") &&
           profile.Within(0, kNever);
  });
  if (end == words.end() || quantity == nullptr ||
      std::ranges::count(words, Happening::kMatched, &StatusWord::meaning) > 0)
    return;
  StatusWord fills{.meaning = Happening::kMatched, .reason = "nothing is left of the quantity"};
  for (const TableRow* row : proposal.excerpt.rows()) {
    const absl::string_view left = Trim(row->text(quantity->column));
    if (!absl::EqualsIgnoreCase(Trim(row->text(event.sources[0])), end->text) ||
        AnyNumber(left) != 0)
      continue;
    fills.text = absl::StrCat(end->text, " ", left);
    ++fills.count;
  }
  if (fills.count == 0 || fills.count == end->count) return;
  proposal.Ask(absl::StrCat("Is ", Quote(end->text), " with ", proposal.Shown(quantity->column),
                            " at 0 a fill, and otherwise a cancellation? If not, change --words."));
  end->count -= fills.count;
  for (StatusWord& word : words) word.text += "*";
  words.push_back(fills);
  event.sources.push_back(quantity->column);
  proposal.taken[quantity->column] = true;
}

}  // namespace

const Profile* FindOutcomes(const Proposal& proposal) {
  return proposal.Best([&](const Profile& profile) -> double {
    double known = 0;
    double all = 0;
    for (const auto& [word, count] : profile.words) {
      const std::optional<Happening> guess = proposal.given.HappeningOf(word)
                                                 ? proposal.given.HappeningOf(word)
                                                 : GuessHappening(word);
      if (guess && EndsStay(*guess) && !absl::EqualsIgnoreCase(word, "no"))
        known += static_cast<double>(count);
      all += static_cast<double>(count);
    }
    if (all == 0 || profile.Named("payment* reason")) return 0;
    return (profile.Named("outcome")                           ? 4
            : profile.Named("status state result disposition") ? 1
                                                               : 0) +
           (known > all / 2 ? 2 : 0) +
           (profile.Named("abandon* cancel* answered matched served") && profile.words.size() == 2
                ? 1
                : 0);
  });
}

void GuessWords(Proposal& proposal) {
  const bool events = proposal.shape == RowShape::kEvents;
  const bool ends =
      proposal.Find(Field::kDepartureTime) != nullptr || proposal.Find(Field::kWait) != nullptr;
  // Only a trip can have an outcome without the time at which it came.
  if (proposal.fleet && proposal.side && !events && !ends && !proposal.given.rows &&
      FindOutcomes(proposal) != nullptr) {
    proposal.shape = RowShape::kTrips;
    proposal.shape_reason = "a row is a request, and says whether it was served";
  }
  if (const Profile* outcomes = FindOutcomes(proposal);
      outcomes != nullptr && !events && (ends || proposal.shape == RowShape::kTrips))
    proposal.Take(Field::kOutcome, {outcomes->column}, "its words say how stays ended");
  const Pick* pick = proposal.Find(events ? Field::kEvent : Field::kOutcome);
  if (pick == nullptr && events)
    proposal.Require("Which column says what happened? Name it with --columns event=NAME.");
  if (pick == nullptr && ends && proposal.side != Side::kSeller) {
    proposal.Ask(
        "Who left with a match, and who gave up? No column says, so all count as giving up. Name "
        "one with "
        "--columns outcome=NAME, or pass --patience.");
  }
  if (pick == nullptr || pick->sources.size() != 1) return;

  const Profile& profile = proposal.profiles[pick->sources[0]];
  std::vector<std::optional<Happening>> known;
  for (const auto& [text, count] : profile.words) {
    proposal.words.push_back({text, count});
    const bool yes = HasWord(SplitWords(text), "1 y yes t true");
    const bool flag = !events && profile.words.size() == 2 &&
                      (yes || HasWord(SplitWords(text), "0 n no f false"));
    known.push_back(!flag                                      ? GuessHappening(text)
                    : yes == profile.Named("abandon* cancel*") ? Happening::kAbandoned
                                                               : Happening::kMatched);
  }
  const std::vector<Mention> mentions =
      FindMentions(proposal, profile.column, events ? Field::kTime : Field::kDepartureTime);
  std::vector<Usage> usages = StudyUsage(mentions, known);
  // A word that may be a start, such as "pending", outranks one that is known to be an end.
  const auto opener = std::ranges::max_element(usages, {}, [&](const Usage& usage) {
    const std::optional<Happening> meaning = known[&usage - usages.data()];
    return usage.first * (meaning == Happening::kArrived              ? 4
                          : meaning && meaning != Happening::kWaiting ? 0.25
                                                                      : 1);
  });
  const size_t start = opener - usages.begin();
  std::vector<std::string> doubtful;
  if (events && start < known.size() && known[start] &&
      EndsStay(*known[start])) {  // It usually comes first, so it is not an end.
    doubtful.push_back(absl::StrCat(Quote(proposal.words[start].text), " as arrived"));
    known[start] = Happening::kArrived;
    usages = StudyUsage(mentions, known);
  }
  for (size_t i = 0; i < known.size(); ++i) {
    StatusWord& word = proposal.words[i];
    const bool opens = i == start || (!known[i] && usages[i].first > 0.8 * usages[i].count);
    if (!proposal.given.words.empty() && proposal.given.HappeningOf(word.text)) {
      word.meaning = *proposal.given.HappeningOf(word.text);
      word.reason = "as --words says";
    } else if (!Interpret(known[i], usages[i], events, opens, word)) {
      doubtful.push_back(absl::StrCat(Quote(word.text), " as ", HappeningName(word.meaning)));
    }
  }
  if (!doubtful.empty())
    proposal.Ask(absl::StrCat("Is it right to read ", absl::StrJoin(doubtful, ", "),
                              "? If not, change --words."));
  if (events && proposal.given.words.empty()) SplitFills(proposal);
}

}  // namespace matcher::internal
