#include "cli/flags/config_file.h"

#include <set>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "cli/io/files.h"
#include "cli/io/json.h"
#include "google/protobuf/util/json_util.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/market.h"
#include "matcher/simulation/notation.h"
#include "matcher/text/duration.h"
#include "proto/convert/config.h"

namespace matcher::cli {
namespace {

using google::protobuf::Descriptor;
using google::protobuf::FieldDescriptor;

constexpr size_t kMaxConfigBytes = size_t{8} << 20;
constexpr int kMaxDepth = 16;

absl::StatusOr<Json> Parse(const std::string& text) {
  absl::Status status;
  std::vector<std::set<std::string>> keys(kMaxDepth + 1);  // Of the open object at each depth.
  const auto watch = [&](int depth, Json::parse_event_t event, Json& parsed) {
    if (depth >= kMaxDepth) {
      status.Update(Invalid("it is nested more than ", kMaxDepth, " deep"));
    } else if (event == Json::parse_event_t::object_start) {
      keys[depth + 1].clear();
    } else if (event == Json::parse_event_t::key &&
               !keys[depth].insert(parsed.get<std::string>()).second) {
      status.Update(Invalid("the key ", Quote(parsed.get<std::string>()), " is given twice"));
    }
    return status.ok();
  };
  try {
    Json json = Json::parse(text, watch, /*allow_exceptions=*/true, /*ignore_comments=*/true);
    RETURN_IF_ERROR(status);
    return json;
  } catch (const Json::exception& error) {
    const absl::string_view message = error.what();
    return Invalid("it is not JSON: ", message.substr(message.find("] ") + 2, 300));
  }
}

absl::Status Tidy(const Descriptor& type, const std::string& place, Json& json);

absl::Status TidyDuration(const std::string& place, Json& json) {
  const absl::StatusOr<double> seconds =
      ParseDuration(json.is_string() ? json.get<std::string>() : json.dump());
  RETURN_IF_ERROR(At(place, seconds.status()));
  json = absl::StrFormat("%.9fs", *seconds);
  return absl::OkStatus();
}

absl::Status TidyValue(const FieldDescriptor& field, const std::string& place, Json& json) {
  if (const Descriptor* type = field.message_type()) {
    return type == google::protobuf::Duration::descriptor() ? TidyDuration(place, json)
                                                            : Tidy(*type, place + ".", json);
  }
  if (const auto* type = field.enum_type(); type != nullptr && json.is_string()) {
    const auto word = json.get<std::string>();
    std::vector<std::string> choices;
    for (int i = 0; i < type->value_count(); ++i) {
      const std::string& name = choices.emplace_back(type->value(i)->name());
      if (absl::EndsWithIgnoreCase("_" + name, "_" + word)) {
        json = name;
        return absl::OkStatus();
      }
    }
    return Invalid(place, " cannot be ", Quote(word), Suggest(word, choices));
  }
  return absl::OkStatus();
}

// Checks the keys, which protobuf would refuse without a hint, and rewrites what it would not read.
absl::Status Tidy(const Descriptor& type, const std::string& place, Json& json) {
  if (!json.is_object()) {
    return Invalid(place.empty() ? "the file" : place.substr(0, place.size() - 1),
                   " must be an object in braces, not ", Quote(json.dump()));
  }
  std::vector<std::string> choices;
  for (int i = 0; i < type.field_count(); ++i) choices.emplace_back(type.field(i)->json_name());
  std::set<const FieldDescriptor*> seen;
  for (const auto& item : json.items()) {
    const FieldDescriptor* field = type.FindFieldByName(item.key());
    if (field == nullptr) field = type.FindFieldByCamelcaseName(item.key());
    if (field == nullptr)
      return Invalid("the key ", Quote(place + item.key()), " is unknown",
                     Suggest(item.key(), choices));
    if (!seen.insert(field).second)
      return Invalid("the key ", Quote(place + std::string(field->json_name())), " is given twice");
    if (field->is_map()) continue;
    if (field->is_repeated() && item.value().is_array()) {
      for (Json& element : item.value())
        RETURN_IF_ERROR(TidyValue(*field, place + item.key(), element));
    } else {
      RETURN_IF_ERROR(TidyValue(*field, place + item.key(), item.value()));
    }
  }
  return absl::OkStatus();
}

// Protobuf treats null as an omitted field, which would hide a number that a script failed to fill
// in.
absl::Status RefuseNulls(const Json& json, const std::string& place) {
  if (json.is_null()) return Invalid(Quote(place), " is null; give it a value, or remove it");
  if (!json.is_structured()) return absl::OkStatus();
  for (const auto& item : json.items()) {
    RETURN_IF_ERROR(RefuseNulls(
        item.value(), json.is_array() ? absl::StrCat(place, "[", item.key(), "]")
                                      : absl::StrCat(place, place.empty() ? "" : ".", item.key())));
  }
  return absl::OkStatus();
}

absl::StatusOr<v1::MarketConfig> ConfigFrom(const std::string& text) {
  ASSIGN_OR_RETURN(Json json, Parse(text));
  if (json.is_object()) RETURN_IF_ERROR(RefuseNulls(json, ""));
  RETURN_IF_ERROR(Tidy(*v1::MarketConfig::descriptor(), "", json));
  v1::MarketConfig message;
  if (const auto status = google::protobuf::util::JsonStringToMessage(json.dump(), &message);
      !status.ok()) {
    return Invalid(std::string(status.message()));
  }
  if (message.name().empty()) message.set_name(kDefaultMarketName);
  ASSIGN_OR_RETURN(MarketConfig config, FromProto(message));
  RETURN_IF_ERROR(Market::Create(std::move(config)).status());
  return message;
}

// Indented, but with each list on one line, which keeps a price model small.
void Append(const Json& json, size_t depth, std::string& text) {
  if (!json.is_object() || json.empty()) {
    text += json.dump();
    return;
  }
  const char* separator = "{\n";
  for (const auto& item : json.items()) {
    absl::StrAppend(&text, std::exchange(separator, ",\n"), std::string(2 * depth + 2, ' '),
                    Json(item.key()).dump(), ": ");
    Append(item.value(), depth + 1, text);
  }
  absl::StrAppend(&text, "\n", std::string(2 * depth, ' '), "}");
}

// Null if it has no JSON form.
Json JsonOf(const v1::MarketConfig& config) {
  std::string compact;
  if (!google::protobuf::util::MessageToJsonString(config, &compact).ok()) return nullptr;
  return Json::parse(compact, nullptr, /*allow_exceptions=*/false);
}

std::string Brief(const Json& value) {
  constexpr size_t kLongest = 72;
  const std::string text = value.is_null() ? "unset" : value.dump(-1, ' ', /*ensure_ascii=*/true);
  return text.size() > kLongest ? text.substr(0, kLongest) + "..." : text;
}

void AddChanges(const std::string& key, const Json& from, const Json& to,
                std::vector<ConfigChange>& changes) {
  if (from == to) return;
  // Another kind of policy, a new price model or new conditions are each one change.
  const bool whole =
      !from.is_object() || !to.is_object() || key.ends_with("policy.priced.model") ||
      key == "tunedOn" ||
      (key.ends_with("policy") && (from.empty() || !to.contains(from.begin().key())));
  if (whole) return changes.push_back({key, Brief(from), Brief(to)});
  Json keys = from;
  keys.update(to);
  for (const auto& item : keys.items()) {
    AddChanges(key.empty() ? item.key() : key + "." + item.key(), from.value(item.key(), Json()),
               to.value(item.key(), Json()), changes);
  }
}

absl::StatusOr<std::string> TextOf(const BaseConfig& base, const Policy& policy,
                                   std::optional<Trial> trial, std::optional<double> lookahead) {
  MarketConfig changed = base.market;
  changed.policy = policy;
  changed.trial = std::move(trial);
  changed.lookahead = lookahead.value_or(changed.lookahead);
  v1::MarketConfig config = base.message;
  config.clear_policy();
  config.clear_trial();
  config.clear_costs();
  config.clear_offer();
  config.clear_allow();
  config.clear_priority();
  config.clear_travel_time();
  config.clear_recheck();
  config.clear_lookahead();
  config.clear_max_wait_for();
  config.MergeFrom(ToProto(changed));
  const Json json = JsonOf(config);
  if (json.is_null()) return Invalid("the config has no JSON form");
  std::string text;
  Append(json, 0, text);
  return text + "\n";
}

}  // namespace

std::vector<ConfigChange> ConfigChanges(const v1::MarketConfig& from, const v1::MarketConfig& to) {
  std::vector<ConfigChange> changes;
  AddChanges("", JsonOf(from), JsonOf(to), changes);
  return changes;
}

void BaseConfig::SetTunedOn(const Conditions& conditions) {
  v1::Conditions& noted = *message.mutable_tuned_on();
  for (Side side : kSides) {
    v1::Conditions::Flow& flow =
        side == Side::kBuyer ? *noted.mutable_buyers() : *noted.mutable_sellers();
    flow.set_arrival_rate(RoundToDigits(conditions.sides[side].arrival_rate, 4));
    flow.set_abandon_rate(RoundToDigits(conditions.sides[side].abandon_rate, 4));
    flow.set_arrivals(conditions.sides[side].arrivals);
    flow.set_abandonments(conditions.sides[side].abandonments);
  }
  noted.set_greedy_utility(RoundToDigits(conditions.greedy_utility, 4));
}

std::optional<Conditions> BaseConfig::tuned_on() const {
  if (!message.has_tuned_on()) return std::nullopt;
  const auto flow = [](const v1::Conditions::Flow& noted) {
    return Conditions::Flow{noted.arrival_rate(), noted.abandon_rate(), noted.arrivals(),
                            noted.abandonments()};
  };
  return Conditions{{flow(message.tuned_on().buyers()), flow(message.tuned_on().sellers())},
                    message.tuned_on().greedy_utility()};
}

absl::StatusOr<v1::MarketConfig> ReadConfigFile(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadTextFile(path, kMaxConfigBytes));
  absl::StatusOr<v1::MarketConfig> config = ConfigFrom(text);
  RETURN_IF_ERROR(At(path, config.status()));
  return config;
}

absl::StatusOr<BaseConfig> BaseConfig::From(const std::string& path, const std::string& utility) {
  BaseConfig config;
  if (path.empty()) {
    ASSIGN_OR_RETURN(config.market.utility, ParseUtility(utility));
    config.message.set_name(kDefaultMarketName);
  } else {
    if (!utility.empty()) return Invalid("--config gives the utility, so leave out --utility");
    ASSIGN_OR_RETURN(config.message, ReadConfigFile(path));
    ASSIGN_OR_RETURN(config.market, FromProto(config.message));
  }
  return config;
}

absl::StatusOr<std::string> BaseConfig::TextWith(const Policy& policy,
                                                 std::optional<double> lookahead) const {
  return TextOf(*this, policy, std::nullopt, lookahead);
}

absl::StatusOr<std::string> BaseConfig::TextWithTrial(const Policy& control, const Policy& tried,
                                                      std::optional<double> lookahead) const {
  Trial trial = market.trial.value_or(Trial());
  trial.policy = tried;
  return TextOf(*this, control, std::move(trial), lookahead);
}

}  // namespace matcher::cli
