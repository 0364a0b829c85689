#include "exports/cell/vocabulary.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace matcher::internal {

std::vector<std::string> SplitWords(absl::string_view text) {
  std::vector<std::string> words;
  const auto in_word = [](char c) { return absl::ascii_isalnum(c) || (c & 0x80) != 0; };
  for (size_t i = 0; i < text.size(); ++i) {
    if (!in_word(text[i])) continue;
    const char before = i > 0 ? text[i - 1] : ' ';
    const bool hump =
        absl::ascii_isupper(text[i]) &&
        (absl::ascii_islower(before) || (i + 1 < text.size() && absl::ascii_islower(text[i + 1])));
    if (!in_word(before) || hump || absl::ascii_isdigit(before) != absl::ascii_isdigit(text[i]))
      words.emplace_back();
    words.back() += absl::ascii_tolower(text[i]);
  }
  return words;
}

bool HasWord(const std::vector<std::string>& words, absl::string_view list) {
  for (absl::string_view entry : absl::StrSplit(list, ' ')) {
    const bool stem = absl::ConsumeSuffix(&entry, "*");
    for (const std::string& word : words) {
      if (stem ? absl::StartsWith(word, entry) : word == entry) return true;
    }
  }
  return false;
}

std::optional<Happening> GuessHappening(absl::string_view text) {
  // The first entry that matches wins, so "request cancelled" is not read as an arrival, nor
  // "partly filled" as a match.
  static constexpr std::pair<Happening, absl::string_view> kWords[] = {
      {Happening::kAbandoned,
       "cancel* abandon* hang* hung* withdr* delet* remov* left leave* quit* gave renege* offline "
       "off "
       "logout logoff signout abort* lost disconnect* dropped"},
      {Happening::kExpired,
       "expir* timeout* timed no not unmatch* unfulfil* unserv* unassign* unanswer* unfill* "
       "unavail* missed reject* fail* overflow*"},
      {Happening::kUpdated,
       "updat* chang* move* modif* amend* replace* edit* ping* heartbeat* partial* "
       "partly location position gps reprice*"},
      {Happening::kMatched,
       "match* assign* accept* fill* fulfil* serv* answer* complet* connect* dispatch* deliver* "
       "pick* "
       "execut* trade* booked success* succeed* done agent finish* pair* take taken handled "
       "resolv* hired "
       "sold won"},
      {Happening::kArrived,
       "arriv* creat* open* new request* enter* enqueue* queue* join* submit* place* online login "
       "logon signin start* add added post* availab* receiv* insert* search* ready incoming"},
      {Happening::kWaiting, "wait* pending active live ongoing"},
  };
  const std::vector<std::string> words = SplitWords(text);
  for (const auto& [happening, list] : kWords) {
    if (HasWord(words, list)) return happening;
  }
  return std::nullopt;
}

std::optional<Side> GuessSide(absl::string_view text) {
  const std::vector<std::string> words = SplitWords(text);
  const bool buyer = HasWord(
      words,
      "b buy* bid* demand* rider* passenger* pax customer* client* consumer* caller* call order* "
      "request* job* task* ticket* patient* student* guest* shipper* load* user* employer* ride");
  const bool seller = HasWord(
      words,
      "s sell* ask* offer* suppl* driver* courier* vehicle* car taxi* cab agent* operator* worker* "
      "provider* doctor* tutor* teacher* host* carrier* truck* freelancer* vendor* expert* shift*");
  if (buyer == seller) return std::nullopt;
  return buyer ? Side::kBuyer : Side::kSeller;
}

}  // namespace matcher::internal
