#include "server/storage/format/saved_market.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "google/protobuf/arena.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/agents.h"
#include "proto/convert/config.h"
#include "proto/convert/events.h"
#include "server/storage/format/event_encoding.h"
#include "server/storage/format/read_ahead.h"

namespace matcher::server {
namespace {

void Store(const PackedVisit& visit, stored::StoredVisit* message) { ToStored(visit, message); }

void Store(const Snapshot::DeclinableMatch& open, stored::OpenMatch* message) {
  message->set_id(open.match_id);
  Store(open.visits.buyer, message->mutable_buyer());
  Store(open.visits.seller, message->mutable_seller());
  message->set_utility(open.utility);
  message->set_cause(ToProto(open.cause));
  message->set_time(open.time);
  message->set_buyer_id_came_back(open.id_came_back.buyer);
  message->set_seller_id_came_back(open.id_came_back.seller);
  message->set_buyer_withdrew(open.withdrew.buyer);
  message->set_seller_withdrew(open.withdrew.seller);
  if (!open.offer) return;
  stored::OpenOffer* offer = message->mutable_offer();
  offer->set_deadline(open.offer->deadline);
  offer->set_buyer_awaited(open.offer->awaited.buyer);
  offer->set_seller_awaited(open.offer->awaited.seller);
  if (open.offer->retry_after) offer->set_retry_after(*open.offer->retry_after);
}

void Store(const Snapshot::PairScore& score, stored::PairScore* message) {
  message->set_buyer_token(score.tokens.buyer);
  message->set_seller_token(score.tokens.seller);
  message->set_utility(score.utility);
}

void Store(const ExpiringQueue::Entry& entry, stored::Memo* message) {
  ToStored(entry.draft(), message);
}

void StoreHeader(const SavedMarket& saved, stored::SnapshotHeader* header) {
  *header->mutable_config() = saved.config;
  header->set_offset(saved.offset);
  header->set_wall_time(saved.wall_time);
  header->set_config_sequence(saved.config_sequence);
  if (saved.file_hash) header->set_file_hash(*saved.file_hash);
  header->set_deleted(!saved.market);
  if (!saved.market) return;
  const Snapshot& market = *saved.market;
  header->set_sequence(market.sequence);
  header->set_time(market.time);
  header->set_last_event_time(market.last_event_time);
  header->set_last_event_was_batch(market.last_event_was_batch);
  if (market.first_arrival_time) header->set_first_arrival_time(*market.first_arrival_time);
  header->set_uses_locations(market.uses_locations);
  header->set_dimensions(static_cast<uint32_t>(market.dimensions));
  header->mutable_classes()->Add(market.classes.begin(), market.classes.end());
  ToProto(market.stats, header->mutable_stats());
}

absl::StatusOr<SavedMarket> LoadHeader(const stored::SnapshotHeader& header) {
  SavedMarket saved{.config = header.config(),
                    .wall_time = header.wall_time(),
                    .offset = header.offset(),
                    .config_sequence = header.config_sequence()};
  if (header.has_file_hash()) saved.file_hash = header.file_hash();
  if (header.deleted()) return saved;
  saved.market = Snapshot{.sequence = header.sequence(),
                          .time = header.time(),
                          .last_event_time = header.last_event_time(),
                          .last_event_was_batch = header.last_event_was_batch(),
                          .uses_locations = header.uses_locations(),
                          .dimensions = header.dimensions(),
                          .classes = {header.classes().begin(), header.classes().end()},
                          .stats = FromProto(header.stats())};
  if (header.has_first_arrival_time())
    saved.market->first_arrival_time = header.first_arrival_time();
  ASSIGN_OR_RETURN(saved.market->config, FromProto(header.config()));
  return saved;
}

// `waiting` has the part's waiting agents, decoded.
absl::Status LoadPart(const stored::SnapshotPart& part, std::vector<PackedVisit>& waiting,
                      std::optional<SavedMarket>& saved) {
  if (part.has_header() == saved.has_value())
    return absl::DataLossError("the header is out of place");
  if (part.has_header()) {
    ASSIGN_OR_RETURN(saved, LoadHeader(part.header()));
  }
  for (const stored::Memo& memo : part.replies()) saved->replies.Add(FromStored(memo));
  for (const stored::Memo& memo : part.departures()) saved->departures.Add(FromStored(memo));
  if (!saved->market) return absl::OkStatus();
  Snapshot& market = *saved->market;
  std::ranges::move(waiting, std::back_inserter(market.waiting));
  market.learned.bytes += part.learned();
  for (const stored::StoredVisit& visit : part.learned_visits()) {
    ASSIGN_OR_RETURN(market.learned.visits.emplace_back(), FromStored(visit));
  }
  for (const stored::OpenMatch& open : part.matches()) {
    Snapshot::DeclinableMatch match{
        .match_id = open.id(),
        .utility = open.utility(),
        .time = open.time(),
        .id_came_back = {open.buyer_id_came_back(), open.seller_id_came_back()},
        .withdrew = {open.buyer_withdrew(), open.seller_withdrew()}};
    if (const stored::OpenOffer& offer = open.offer(); open.has_offer()) {
      match.offer = Offer{offer.deadline(), {offer.buyer_awaited(), offer.seller_awaited()}};
      if (offer.has_retry_after()) match.offer->retry_after = offer.retry_after();
    }
    ASSIGN_OR_RETURN(match.visits.buyer, FromStored(open.buyer()));
    ASSIGN_OR_RETURN(match.visits.seller, FromStored(open.seller()));
    ASSIGN_OR_RETURN(match.cause, FromProto(open.cause()));
    market.matches.push_back(std::move(match));
  }
  for (const stored::PairScore& score : part.scores()) {
    market.scores.push_back({{score.buyer_token(), score.seller_token()}, score.utility()});
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status EncodeSavedMarket(const SavedMarket& saved,
                               absl::FunctionRef<absl::Status(std::string part, bool last)> write) {
  using Part = stored::SnapshotPart;
  // On the heap, allocating each agent's messages would cost more than encoding them.
  google::protobuf::Arena arena;
  Part* part = Part::default_instance().New(&arena);
  size_t bytes = 0;
  const auto send = [&](bool last) {
    std::vector<std::string> frames;
    AddFrames(part->SerializeAsString(), {}, frames);
    arena.Reset();
    part = Part::default_instance().New(&arena);
    bytes = 0;
    for (size_t i = 0; i < frames.size(); ++i)
      RETURN_IF_ERROR(write(std::move(frames[i]), last && i + 1 == frames.size()));
    return absl::OkStatus();
  };
  const auto add_all = [&](const auto& items, auto add) {
    for (const auto& item : items) {
      if (bytes > kMaxPieceBytes / 2) RETURN_IF_ERROR(send(false));
      auto* message = (part->*add)();
      Store(item, message);
      bytes += message->ByteSizeLong();
    }
    return absl::OkStatus();
  };
  StoreHeader(saved, part->mutable_header());
  if (saved.market) {
    RETURN_IF_ERROR(add_all(saved.market->waiting, &Part::add_waiting));
    RETURN_IF_ERROR(add_all(saved.market->matches, &Part::add_matches));
    RETURN_IF_ERROR(add_all(saved.market->scores, &Part::add_scores));
    RETURN_IF_ERROR(add_all(saved.market->learned.visits, &Part::add_learned_visits));
    part->set_learned(saved.market->learned.bytes);
  }
  RETURN_IF_ERROR(add_all(saved.replies, &Part::add_replies));
  RETURN_IF_ERROR(add_all(saved.departures, &Part::add_departures));
  return send(true);
}

absl::StatusOr<SavedMarket> ReadSavedMarket(
    Journal& journal, const std::string& market, uint64_t parts,
    absl::FunctionRef<absl::Status(const SavedMarket&)> so_far) {
  std::optional<SavedMarket> saved;
  FrameJoiner joiner;
  uint64_t stored_bytes = 0;
  struct Parsed {
    uint64_t number;
    stored::SnapshotPart* part;
    std::vector<PackedVisit> waiting;  // Most of the work, so it is done ahead.
  };
  const auto place = [](uint64_t number) { return absl::StrCat("snapshot part ", number); };
  const auto parse = [&](uint64_t number, Batch<Parsed>& batch) -> absl::Status {
    ASSIGN_OR_RETURN(const std::string bytes, journal.ReadSnapshotPart(market, number));
    stored_bytes += bytes.size();
    ASSIGN_OR_RETURN(const stored::Frame frame, ParseFrame(bytes));
    auto* part = batch.NewMessage<stored::SnapshotPart>();
    ASSIGN_OR_RETURN(const bool whole, joiner.Add(frame, *part));
    if (!whole) return absl::OkStatus();
    std::vector<PackedVisit>& waiting = batch.items.emplace_back(Parsed{number, part}).waiting;
    waiting.reserve(part->waiting_size());
    for (const stored::StoredVisit& message : part->waiting()) {
      absl::StatusOr<PackedVisit> visit = FromStored(message);
      RETURN_IF_ERROR(AsDamage(visit.status()));
      waiting.push_back(*std::move(visit));
    }
    return absl::OkStatus();
  };
  const auto read = [&](uint64_t number, Batch<Parsed>& batch) -> absl::StatusOr<uint64_t> {
    constexpr size_t kPartsPerBatch = 4;
    for (; number < parts && batch.items.size() < kPartsPerBatch; ++number)
      RETURN_IF_ERROR(At(place(number), parse(number, batch)));
    return number;
  };
  RETURN_IF_ERROR(ReadAhead<Parsed>(0, parts, read, [&](Parsed& parsed) {
    RETURN_IF_ERROR(
        At(place(parsed.number), AsDamage(LoadPart(*parsed.part, parsed.waiting, saved))));
    return so_far(*saved);
  }));
  if (!saved || joiner.within_message()) return absl::DataLossError("the snapshot is cut short");
  saved->stored_bytes = stored_bytes;
  return *std::move(saved);
}

}  // namespace matcher::server
