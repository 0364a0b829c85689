#include "exports/rows/event_signs.h"

#include <algorithm>
#include <array>
#include <bit>

#include "exports/cell/vocabulary.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxRows = 100'000;
constexpr size_t kMaxColumns = 128;
constexpr size_t kMaxWords = 24;
constexpr size_t kMaxWordBytes = 64;

}  // namespace

void EventSigns::Add(absl::string_view id, const TableRow& row,
                     absl::FunctionRef<bool(size_t)> skipped) {
  if (++rows_ > kMaxRows || id.empty() || id.size() > kMaxIdBytes) return;
  candidates_.resize(std::clamp(row.cells.size(), candidates_.size(), kMaxColumns));
  std::optional<uint32_t> number;
  for (size_t place = 0; place < candidates_.size(); ++place) {
    Candidate& candidate = candidates_[place];
    if (!candidate.open || skipped(place)) continue;
    if (!number) {
      number = ids_.try_emplace(id, static_cast<uint32_t>(ids_.size())).first->second;
      rows_by_id_.resize(ids_.size());
      ++rows_by_id_[*number];
    }
    const absl::string_view word = row.text(place);
    if (word.empty()) continue;
    const size_t bit = std::ranges::find(candidate.words, word) - candidate.words.begin();
    if (bit == kMaxWords || word.size() > kMaxWordBytes) {
      candidate = {.open = false};
      continue;
    }
    if (bit == candidate.words.size()) candidate.words.emplace_back(word);
    candidate.words_by_id.resize(ids_.size());
    candidate.words_by_id[*number] |= uint32_t{1} << bit;
  }
}

int EventSigns::Evidence(const Candidate& candidate, absl::string_view name) const {
  size_t repeated = 0;
  size_t varied = 0;
  size_t all_different = 0;
  std::array<size_t, kMaxWords> ids_by_word = {};
  for (size_t id = 0; id < candidate.words_by_id.size(); ++id) {
    if (rows_by_id_[id] < 2) continue;
    const uint32_t words = candidate.words_by_id[id];
    ++repeated;
    varied += std::popcount(words) > 1;
    all_different += static_cast<uint32_t>(std::popcount(words)) == rows_by_id_[id];
    for (size_t bit = 0; bit < candidate.words.size(); ++bit) ids_by_word[bit] += words >> bit & 1;
  }
  if (repeated == 0 || 2 * varied < repeated || 4 * std::ranges::max(ids_by_word) < 3 * repeated)
    return 0;
  bool starts = false;
  bool goes_on = false;
  for (const std::string& word : candidate.words) {
    const std::optional<Happening> guess = GuessHappening(word);
    starts |= guess == Happening::kArrived;
    goes_on |= guess && guess != Happening::kArrived;
  }
  // A side column is not a status: ids also repeat when riders and drivers are numbered separately.
  if (!starts && std::ranges::all_of(candidate.words, [](const std::string& word) {
        return GuessSide(word).has_value();
      }))
    return 0;
  constexpr size_t kEnoughIds = 20;
  return 4 * (starts && goes_on) +
         2 * HasWord(SplitWords(name), "event* action status state transition activity") +
         (repeated >= kEnoughIds && 20 * all_different >= 19 * repeated);
}

std::optional<size_t> EventSigns::FindColumn(const std::vector<Heading>& headings) const {
  std::optional<size_t> best;
  int most = 0;
  for (size_t place = 0; place < std::min(candidates_.size(), headings.size()); ++place) {
    if (const int evidence = Evidence(candidates_[place], headings[place].name); evidence > most) {
      most = evidence;
      best = place;
    }
  }
  return best;
}

}  // namespace matcher::internal
