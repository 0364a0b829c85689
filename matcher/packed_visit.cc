#include "matcher/packed_visit.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <memory>
#include <new>
#include <string>
#include <vector>

namespace matcher {
namespace {

// Without a place to write, it only counts the bytes. A list is a count and that many items.
class Packer {
 public:
  explicit Packer(char* start) : start_(start) {}

  size_t size() const { return size_; }

  void Bytes(const void* from, size_t count) {
    if (start_ != nullptr) std::copy_n(static_cast<const char*>(from), count, start_ + size_);
    size_ += count;
  }
  void Number(double number) { Bytes(&number, sizeof(number)); }
  void Count(size_t count) {
    const auto narrow = static_cast<uint32_t>(count);
    Bytes(&narrow, sizeof(narrow));
  }
  void Text(const std::string& text) {
    Count(text.size());
    Bytes(text.data(), text.size());
  }
  void Texts(const std::vector<std::string>& texts) {
    Count(texts.size());
    for (const std::string& text : texts) Text(text);
  }

 private:
  char* start_;
  size_t size_ = 0;
};

class Unpacker {
 public:
  explicit Unpacker(const char* next) : next_(next) {}

  double Number() { return Take<double>(); }
  std::optional<double> Limit() {
    const double number = Number();
    return std::isinf(number) ? std::nullopt : std::optional(number);
  }
  uint32_t Count() { return Take<uint32_t>(); }
  std::string_view Text() {
    const uint32_t size = Count();
    return {std::exchange(next_, next_ + size), size};
  }
  void Texts(std::vector<std::string>& texts) {
    texts.resize(Count());
    for (std::string& text : texts) text = Text();
  }
  void SkipTexts() {
    for (uint32_t left = Count(); left > 0; --left) Text();
  }
  void SkipRests() {
    for (uint32_t left = Count(); left > 0; --left) {
      Number();
      Text();
    }
  }
  // Passes a whole list, unless `text` is in it.
  bool Finds(std::string_view text) {
    for (uint32_t left = Count(); left > 0; --left) {
      if (Text() == text) return true;
    }
    return false;
  }

 private:
  template <typename T>
  T Take() {
    T item;
    std::memcpy(&item, std::exchange(next_, next_ + sizeof(item)), sizeof(item));
    return item;
  }

  const char* next_;
};

// The filters start with this. The offsets count from its end, where the tags are.
struct FilterHead {
  double max_distance = 0;
  uint32_t required_tags = 0;
  uint32_t attributes = 0;
  uint32_t ranges = 0;
  uint32_t end = 0;
};

FilterHead PackFilterLists(const Agent& agent, Packer& packer) {
  const size_t start = packer.size();
  const auto offset = [&] { return static_cast<uint32_t>(packer.size() - start); };
  FilterHead head{.max_distance = agent.max_distance.value_or(kNever)};
  packer.Texts(agent.tags);
  head.required_tags = offset();
  packer.Texts(agent.required_tags);
  head.attributes = offset();
  packer.Count(agent.attributes.size());
  for (const auto& [name, number] : agent.attributes) {
    packer.Text(name);
    packer.Number(number);
  }
  head.ranges = offset();
  packer.Count(agent.ranges.size());
  for (const auto& [name, range] : agent.ranges) {
    packer.Text(name);
    packer.Number(range.min.value_or(-kNever));
    packer.Number(range.max.value_or(kNever));
  }
  head.end = offset();
  return head;
}

void PackFilters(const Agent& agent, Packer& packer) {
  Packer counter(nullptr);
  const FilterHead head = PackFilterLists(agent, counter);
  packer.Bytes(&head, sizeof(head));
  PackFilterLists(agent, packer);
}

const char* PlaceOf(const char* filters, uint32_t FilterHead::*list) {
  FilterHead head;
  std::memcpy(&head, filters, sizeof(head));
  return filters + sizeof(head) + head.*list;
}

void UnpackFilters(const char* filters, Agent& agent) {
  agent.max_distance = Unpacker(filters).Limit();
  Unpacker lists(filters + sizeof(FilterHead));
  lists.Texts(agent.tags);
  lists.Texts(agent.required_tags);
  for (uint32_t left = lists.Count(); left > 0; --left) {
    const std::string_view name = lists.Text();
    agent.attributes.emplace_hint(agent.attributes.end(), name, lists.Number());
  }
  for (uint32_t left = lists.Count(); left > 0; --left) {
    const std::string_view name = lists.Text();
    agent.ranges.emplace_hint(agent.ranges.end(), name, Range{lists.Limit(), lists.Limit()});
  }
}

void PackTexts(const Visit& visit, Packer& packer) {
  packer.Count(visit.rests.size());
  for (const Rest& rest : visit.rests) {
    packer.Number(rest.until);
    packer.Text(rest.agent_id);
  }
  for (const auto* list :
       {&visit.agent.excludes, &visit.declined, &visit.tried, &visit.agent.accepts})
    packer.Texts(*list);
  packer.Text(visit.agent.agent_class);
  packer.Text(visit.agent.metadata);
  packer.Count(visit.timeouts);
}

void UnpackTexts(Unpacker texts, Visit& visit) {
  visit.rests.resize(texts.Count());
  for (Rest& rest : visit.rests) {
    rest.until = texts.Number();
    rest.agent_id = texts.Text();
  }
  for (auto* list : {&visit.agent.excludes, &visit.declined, &visit.tried, &visit.agent.accepts})
    texts.Texts(*list);
  visit.agent.agent_class = texts.Text();
  visit.agent.metadata = texts.Text();
  visit.timeouts = texts.Count();
}

}  // namespace

PackedVisit::PackedVisit(const Visit& visit) {
  const Agent& agent = visit.agent;
  const bool has_filters = agent.max_distance || !agent.tags.empty() ||
                           !agent.required_tags.empty() || !agent.attributes.empty() ||
                           !agent.ranges.empty();
  const bool has_texts = !agent.excludes.empty() || !visit.declined.empty() ||
                         !visit.rests.empty() || !agent.accepts.empty() ||
                         !agent.agent_class.empty() || !agent.metadata.empty() ||
                         !visit.tried.empty() || visit.timeouts != 0;
  const bool has_times = agent.ready_time || agent.latest_start_time || visit.active_time;
  const Times own{agent.ready_time.value_or(-kNever), agent.latest_start_time.value_or(kNever),
                  visit.active_time.value_or(-kNever), visit.deadline};
  const auto pack = [&](char* start) {
    Packer packer(start);
    packer.Bytes(agent.features.data(), agent.features.size() * sizeof(float));
    packer.Bytes(agent.id.data(), agent.id.size());
    if (has_times) packer.Bytes(&own, sizeof(own));
    if (visit.observed_time) packer.Number(*visit.observed_time);
    if (has_filters) PackFilters(agent, packer);
    if (has_texts) PackTexts(visit, packer);
    return packer.size();
  };
  head_ = new (::operator new(sizeof(Head) + pack(nullptr)))
      Head{.owners = 1,
           .feature_count = static_cast<uint32_t>(agent.features.size()),
           .id_bytes = static_cast<uint32_t>(agent.id.size()),
           .side = agent.side,
           .has_location = agent.location.has_value(),
           .has_ttl = agent.ttl.has_value(),
           .has_observed_time = visit.observed_time.has_value(),
           .has_filters = has_filters,
           .has_texts = has_texts,
           .has_times = has_times,
           .token = visit.token,
           .arrival_time = visit.arrival_time,
           .deadline = has_times ? visit.expiry_time() : visit.deadline,
           .ttl = agent.ttl.value_or(0),
           .value = agent.value,
           .location = agent.location.value_or(Location{})};
  pack(reinterpret_cast<char*>(head_ + 1));
}

VisitPtr PackedVisit::Unpack() const {
  auto visit = std::make_shared<Visit>();
  visit->token = head_->token;
  visit->arrival_time = head_->arrival_time;
  visit->deadline = head_->deadline;
  Agent& agent = visit->agent;
  agent.id = id();
  agent.side = side();
  agent.value = value();
  agent.location = location();
  agent.features.assign(features().begin(), features().end());
  if (head_->has_ttl) agent.ttl = head_->ttl;
  if (head_->has_observed_time) visit->observed_time = Unpacker(observed_time()).Number();
  if (head_->has_times) {
    Unpacker own(text() + head_->id_bytes);
    for (auto* time : {&agent.ready_time, &agent.latest_start_time, &visit->active_time})
      *time = own.Limit();
    visit->deadline = own.Number();
  }
  if (head_->has_filters) UnpackFilters(filters(), agent);
  if (head_->has_texts) UnpackTexts(Unpacker(texts()), *visit);
  return visit;
}

const char* PackedVisit::texts() const {
  return head_->has_filters ? PlaceOf(filters(), &FilterHead::end) : filters();
}

bool PackedVisit::Avoids(std::string_view id) const {
  if (!head_->has_texts) return false;
  Unpacker lists(texts());
  for (uint32_t left = lists.Count(); left > 0; --left) {
    lists.Number();
    if (lists.Text() == id) return true;
  }
  const bool excluded = lists.Finds(id);
  return excluded || lists.Finds(id);
}

bool PackedVisit::HasTried(std::string_view id) const {
  if (!head_->has_texts) return false;
  Unpacker lists(texts());
  lists.SkipRests();
  lists.SkipTexts();
  lists.SkipTexts();
  return lists.Finds(id);
}

std::string_view PackedVisit::agent_class() const {
  if (!head_->has_texts) return {};
  Unpacker lists(texts());
  lists.SkipRests();
  for (int list = 0; list < 4; ++list) lists.SkipTexts();
  return lists.Text();
}

std::optional<double> PackedVisit::attribute(std::string_view name) const {
  if (!head_->has_filters) return std::nullopt;
  Unpacker attributes(PlaceOf(filters(), &FilterHead::attributes));
  for (uint32_t left = attributes.Count(); left > 0; --left) {
    const bool found = attributes.Text() == name;
    if (const double number = attributes.Number(); found) return number;
  }
  return std::nullopt;
}

bool PackedVisit::HasTag(std::string_view tag) const {
  return head_->has_filters && Unpacker(filters() + sizeof(FilterHead)).Finds(tag);
}

double PackedVisit::first_rest_end() const {
  double first = kNever;
  if (!head_->has_texts) return first;
  Unpacker rests(texts());
  for (uint32_t left = rests.Count(); left > 0; --left) {
    first = std::min(first, rests.Number());
    rests.Text();
  }
  return first;
}

double PackedVisit::max_distance() const {
  return head_->has_filters ? Unpacker(filters()).Number() : kNever;
}

std::vector<PackedVisit::Filter> PackedVisit::ListFilters() const {
  std::vector<Filter> all;
  if (!head_->has_filters) return all;
  Unpacker lists(filters() + sizeof(FilterHead));
  for (const auto kind : {Filter::kTag, Filter::kRequiredTag, Filter::kAttribute, Filter::kRange}) {
    for (uint32_t left = lists.Count(); left > 0; --left) {
      Filter& filter = all.emplace_back(Filter{kind, lists.Text()});
      if (kind >= Filter::kAttribute) filter.min = filter.max = lists.Number();
      if (kind == Filter::kRange) filter.max = lists.Number();
    }
  }
  return all;
}

bool PackedVisit::HasTagsFor(const PackedVisit& mate) const {
  if (!mate.head_->has_filters) return true;
  Unpacker required(PlaceOf(mate.filters(), &FilterHead::required_tags));
  for (uint32_t left = required.Count(); left > 0; --left) {
    if (!HasTag(required.Text())) return false;
  }
  return true;
}

// Both lists are in the order of their names.
bool PackedVisit::IsInRangesOf(const PackedVisit& mate) const {
  if (!mate.head_->has_filters) return true;
  Unpacker ranges(PlaceOf(mate.filters(), &FilterHead::ranges));
  uint32_t ranges_left = ranges.Count();
  if (!head_->has_filters) return ranges_left == 0;
  Unpacker attributes(PlaceOf(filters(), &FilterHead::attributes));
  for (uint32_t attributes_left = attributes.Count(); ranges_left > 0; --ranges_left) {
    const std::string_view name = ranges.Text();
    double number = 0;
    for (bool found = false; !found;) {
      if (attributes_left-- == 0) return false;
      found = attributes.Text() == name;
      number = attributes.Number();
    }
    const double min = ranges.Number();
    if (number > ranges.Number() || number < min) return false;
  }
  return true;
}

}  // namespace matcher
