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
#include "server/storage/format/scratch.h"
#include "server/storage/format/wire.h"

namespace matcher::server {
namespace {

using Part = stored::SnapshotPart;

// All but its visits.
void Store(const Snapshot::DeclinableMatch& open, stored::OpenMatch* message) {
  message->set_id(open.match_id);
  message->set_utility(open.utility);
  message->set_cause(ToProto(open.cause));
  message->set_time(open.time);
  message->set_buyer_id_came_back(open.id_came_back.buyer);
  message->set_seller_id_came_back(open.id_came_back.seller);
  message->set_buyer_withdrew(open.withdrew.buyer);
  message->set_seller_withdrew(open.withdrew.seller);
  if (open.start_time) message->set_start_time(*open.start_time);
  if (!open.offer) return;
  stored::OpenOffer* offer = message->mutable_offer();
  offer->set_deadline(open.offer->deadline);
  offer->set_buyer_awaited(open.offer->awaited.buyer);
  offer->set_seller_awaited(open.offer->awaited.seller);
  if (open.offer->retry_after) offer->set_retry_after(*open.offer->retry_after);
}

void WriteStored(int field, const Snapshot::DeclinableMatch& open, WireWriter& out) {
  Scratch<stored::OpenMatch> message;
  Store(open, &*message);
  out.Nest(field, [&] {
    out.Join(*message);
    server::WriteStored(stored::OpenMatch::kBuyerFieldNumber, open.visits.buyer, out);
    server::WriteStored(stored::OpenMatch::kSellerFieldNumber, open.visits.seller, out);
  });
}

void WriteStored(int field, const Snapshot::PairScore& score, WireWriter& out) {
  stored::PairScore message;
  message.set_buyer_token(score.tokens.buyer);
  message.set_seller_token(score.tokens.seller);
  message.set_utility(score.utility);
  if (score.deadline != kNever) message.set_deadline(score.deadline);
  out.Message(field, message);
}

void WriteStored(int field, const ExpiringQueue::Entry& entry, WireWriter& out) {
  WriteMemo(field, entry.draft(), out);
}

void StoreHeader(const SavedMarket& saved, stored::SnapshotHeader* header) {
  *header->mutable_config() = saved.config;
  header->set_offset(saved.offset);
  saved.clock.StoreIn(*header);
  header->set_market_id(saved.market_id);
  header->set_config_sequence(saved.config_sequence);
  if (saved.file_hash) header->set_file_hash(*saved.file_hash);
  header->set_unfinished(saved.unfinished);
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
                    .clock = ClockReading::Of(header),
                    .offset = header.offset(),
                    .config_sequence = header.config_sequence(),
                    .market_id = header.market_id(),
                    .unfinished = header.unfinished()};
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

absl::Status CutShort() { return absl::DataLossError("the snapshot is cut short"); }

// A snapshot part, decoded as far as is possible without the earlier parts.
struct DecodedPart {
  absl::Status Decode() {
    std::string others;
    RETURN_IF_ERROR(ForEachField(bytes, [&](const WireField& field) {
      if (field.Is(Part::kWaitingFieldNumber, WireField::kBytes)) {
        Scratch<stored::StoredVisit> message;
        RETURN_IF_ERROR(ParseStored(field.bytes, *message));
        ASSIGN_OR_RETURN(waiting.emplace_back(), FromStored(*message));
      } else if (field.Is(Part::kRepliesFieldNumber, WireField::kBytes)) {
        ASSIGN_OR_RETURN(replies.emplace_back(), DecodeMemo(field.bytes));
      } else if (field.Is(Part::kDeparturesFieldNumber, WireField::kBytes)) {
        ASSIGN_OR_RETURN(departures.emplace_back(), DecodeMemo(field.bytes));
      } else {
        others += field.whole;
      }
      return absl::OkStatus();
    }));
    rest = Part::default_instance().New(&arena);
    return ParseStored(others, *rest);
  }

  uint64_t number = 0;
  std::string bytes;
  std::vector<PackedVisit> waiting;
  std::vector<ExpiringQueue::Draft> replies;  // These two point into `bytes`.
  std::vector<ExpiringQueue::Draft> departures;
  google::protobuf::Arena arena;
  Part* rest = nullptr;
};

absl::Status LoadLearned(const std::string& bytes,
                         const google::protobuf::RepeatedPtrField<stored::StoredVisit>& visits,
                         Snapshot::Learned& learned) {
  learned.bytes += bytes;
  for (const stored::StoredVisit& visit : visits) {
    ASSIGN_OR_RETURN(learned.visits.emplace_back(), FromStored(visit));
  }
  return absl::OkStatus();
}

absl::Status LoadPart(DecodedPart& decoded, std::optional<SavedMarket>& saved) {
  const Part& part = *decoded.rest;
  if (part.has_header() == saved.has_value())
    return absl::DataLossError("the header is out of place");
  if (part.has_header()) {
    ASSIGN_OR_RETURN(saved, LoadHeader(part.header()));
  }
  for (const ExpiringQueue::Draft& entry : decoded.replies) saved->replies.Add(entry);
  for (const ExpiringQueue::Draft& entry : decoded.departures) saved->departures.Add(entry);
  if (!saved->market) return absl::OkStatus();
  Snapshot& market = *saved->market;
  std::ranges::move(decoded.waiting, std::back_inserter(market.waiting));
  RETURN_IF_ERROR(LoadLearned(part.learned(), part.learned_visits(), market.learned));
  RETURN_IF_ERROR(
      LoadLearned(part.trial_learned(), part.trial_learned_visits(), market.trial_learned));
  market.trial_ledger += part.trial_ledger();
  for (const stored::OpenMatch& open : part.matches()) {
    Snapshot::DeclinableMatch match{
        .match_id = open.id(),
        .utility = open.utility(),
        .time = open.time(),
        .id_came_back = {open.buyer_id_came_back(), open.seller_id_came_back()},
        .withdrew = {open.buyer_withdrew(), open.seller_withdrew()}};
    if (open.has_start_time()) match.start_time = open.start_time();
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
    market.scores.push_back({{score.buyer_token(), score.seller_token()},
                             score.utility(),
                             score.has_deadline() ? score.deadline() : kNever});
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status EncodeSavedMarket(const SavedMarket& saved,
                               absl::FunctionRef<absl::Status(std::string part, bool last)> write) {
  WireWriter part;
  const auto send = [&](bool last) {
    std::vector<std::string> frames;
    AddFrames(part.bytes(), {}, frames);
    part.Clear();
    for (size_t i = 0; i < frames.size(); ++i)
      RETURN_IF_ERROR(write(std::move(frames[i]), last && i + 1 == frames.size()));
    return absl::OkStatus();
  };
  const auto add_all = [&](const auto& items, int field) {
    for (const auto& item : items) {
      if (part.size() > kMaxPieceBytes / 2) RETURN_IF_ERROR(send(false));
      WriteStored(field, item, part);
    }
    return absl::OkStatus();
  };
  stored::SnapshotHeader header;
  StoreHeader(saved, &header);
  part.Message(Part::kHeaderFieldNumber, header);
  if (saved.market) {
    const Snapshot& market = *saved.market;
    RETURN_IF_ERROR(add_all(market.waiting, Part::kWaitingFieldNumber));
    RETURN_IF_ERROR(add_all(market.matches, Part::kMatchesFieldNumber));
    RETURN_IF_ERROR(add_all(market.scores, Part::kScoresFieldNumber));
    RETURN_IF_ERROR(add_all(market.learned.visits, Part::kLearnedVisitsFieldNumber));
    RETURN_IF_ERROR(add_all(market.trial_learned.visits, Part::kTrialLearnedVisitsFieldNumber));
    for (const auto& [field, bytes] :
         {std::pair(Part::kLearnedFieldNumber, &market.learned.bytes),
          std::pair(Part::kTrialLearnedFieldNumber, &market.trial_learned.bytes),
          std::pair(Part::kTrialLedgerFieldNumber, &market.trial_ledger)}) {
      if (!bytes->empty()) part.Bytes(field, *bytes);
    }
  }
  RETURN_IF_ERROR(add_all(saved.replies, Part::kRepliesFieldNumber));
  RETURN_IF_ERROR(add_all(saved.departures, Part::kDeparturesFieldNumber));
  return send(true);
}

absl::StatusOr<SavedMarket> ReadSavedMarket(
    Journal& journal, const std::string& market, uint64_t parts,
    absl::FunctionRef<absl::Status(const SavedMarket&)> so_far) {
  uint64_t stored_bytes = 0;
  const auto at = [](uint64_t number, const absl::Status& status) {
    return At(absl::StrCat("snapshot part ", number), status);
  };
  // True once `part` is whole.
  const auto read_piece = [&](FrameJoiner& joiner, DecodedPart& part) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const std::string bytes, journal.ReadSnapshotPart(market, part.number));
    stored_bytes += bytes.size();
    ASSIGN_OR_RETURN(stored::Frame frame, ParseFrame(bytes));
    ASSIGN_OR_RETURN(const bool whole, joiner.Add(frame));
    part.bytes = std::move(*frame.mutable_piece());
    return whole;
  };
  const auto read = [&](uint64_t first, DecodedPart& part) -> absl::StatusOr<uint64_t> {
    FrameJoiner joiner;
    for (part.number = first; part.number < parts; ++part.number) {
      const absl::StatusOr<bool> whole = read_piece(joiner, part);
      RETURN_IF_ERROR(at(part.number, whole.status()));
      if (*whole) return part.number + 1;
    }
    return CutShort();
  };
  const auto decode = [&](DecodedPart& part) { return at(part.number, AsDamage(part.Decode())); };
  std::optional<SavedMarket> saved;
  RETURN_IF_ERROR(ReadAhead<DecodedPart>::Run(0, parts, read, decode, [&](DecodedPart& part) {
    RETURN_IF_ERROR(at(part.number, AsDamage(LoadPart(part, saved))));
    return so_far(*saved);
  }));
  if (!saved) return CutShort();
  saved->stored_bytes = stored_bytes;
  return *std::move(saved);
}

}  // namespace matcher::server
