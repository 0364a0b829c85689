#include "cli/report/study_json.h"

#include "cli/report/results.h"
#include "cli/report/study_text.h"
#include "cli/report/warnings.h"
#include "matcher/base/format.h"
#include "matcher/calibration/choices.h"
#include "matcher/simulation/notation.h"

namespace matcher::cli {
namespace {

// Returns `object` with every value null, for a figure that is undefined.
Json Nulled(Json object) {
  for (Json& value : object) value = nullptr;
  return object;
}

Json PredictionJson(const std::optional<Prediction>& prediction) {
  if (!prediction) return nullptr;
  Json json = {{"utility_rate", prediction->utility_rate}, {"match_rate", prediction->match_rate}};
  for (Side side : kSides) {
    const SidePrediction& group = prediction->sides[side];
    json[Plural(side)] = {{"pool", group.pool},
                          {"abandoned_fraction", group.abandoned_fraction},
                          {"wait", {{"mean", group.mean_wait}, {"p95", group.wait_p95}}}};
  }
  return json;
}

Json AsymptoticJson(const AsymptoticTheory& theory) {
  return {{"population_threshold", ToJson(theory.population_threshold)},
          {"utility_threshold", ToJson(theory.utility_threshold)},
          {"utility_rate", theory.utility ? Json(theory.utility->utility_rate) : Json()},
          {"batch_window", ToJson(theory.batch_window)},
          {"batch_upper_bound", ToJson(theory.batch_upper_bound)},
          {"upper_bound", ToJson(theory.upper_bound)},
          {"predictions",
           {{"greedy", PredictionJson(theory.greedy)},
            {"population", PredictionJson(theory.population)},
            {"utility", PredictionJson(theory.utility)}}}};
}

Json FiniteJson(const std::optional<FiniteTheory>& theory) {
  if (!theory) return Nulled(FiniteJson(FiniteTheory{}));
  return {{"population_threshold", theory->population.threshold.buyer},
          {"seller_population_threshold", theory->population.threshold.seller},
          {"utility_threshold", theory->utility.threshold},
          {"utility_rate", theory->utility.prediction.utility_rate},
          {"exact", theory->population.exact && theory->utility.exact},
          {"predictions",
           {{"greedy", PredictionJson(theory->greedy)},
            {"population", PredictionJson(theory->population.prediction)},
            {"utility", PredictionJson(theory->utility.prediction)}}}};
}

Json SideJson(const ArrivalFit& arrivals, const PatienceFit& patience) {
  const auto& weibull = patience.weibull;
  return {{"arrival_rate", arrivals.rate},
          {"arrival_rate_interval", ToJson(arrivals.rate_interval)},
          {"arrived", arrivals.arrivals},
          {"arrival_drift", arrivals.drift},
          {"abandon_rate", patience.abandon_rate},
          {"abandon_rate_interval", ToJson(patience.abandon_rate_interval)},
          {"weibull", weibull ? Json{{"shape", weibull->shape},
                                     {"scale", weibull->scale},
                                     {"shape_interval", ToJson(weibull->shape_interval)}}
                              : Json()},
          {"median_patience", ToJson(patience.median)}};
}

Json PastJson(const std::optional<Past>& past) {
  if (!past) return nullptr;
  Json json = {{"policy", past->policy}, {"reproduced", past->reproduced()}};
  for (Side side : kSides) {
    for (const auto& [key, figures] :
         {std::pair("logged", past->logged[side]), std::pair("replayed", past->replayed[side])}) {
      const Json wait = {{"mean", figures.mean_wait}, {"p95", figures.p95_wait}};
      const Json all = {{"matched_fraction", figures.matched},
                        {"abandoned_fraction", 1 - figures.matched},
                        {"wait", figures.has_waits ? wait : Nulled(wait)}};
      json[key][Plural(side)] = figures.agents > 0 ? all : Json();
    }
  }
  return json;
}

Json FrontierJson(const LogStudy& study) {
  Json points = Json::array();
  for (const FrontierPoint& point : study.frontier) {
    Json& json = points.emplace_back(ResultJson(point.summary, study.hindsight));
    json["gain_on_log"] = point.gain;
    json["recommended"] = point.recommended;
    json["within_one_point"] = point.gentle;
    json["arguments"] = Json::array({"--max-abandoned", LimitText(point)});
  }
  return points;
}

Json FinalistJson(const Finalist& finalist, const LogStudy& study) {
  Json json = {{"policy", finalist.summary.policy},
               {"kind", PolicyKindName(finalist.kind)},
               {"lookahead", ToJson(finalist.lookahead)},
               {"gain", study.supported() ? Json(finalist.gain) : Json()},
               {"gain_interval", ToJson(finalist.gain_interval)},
               {"meets_limits", finalist.meets_limits}};
  json.update(ResultJson(finalist.summary, study.hindsight));
  return json;
}

}  // namespace

Json TailJson(const std::optional<TailFit>& tail) {
  if (!tail) return Nulled(TailJson(TailFit{}));
  return {{"index", tail->index},
          {"index_interval", ToJson(tail->index_interval)},
          {"class", TailClassName(tail->tail_class)},
          {"undecided", tail->undecided},
          {"class_in_doubt", tail->class_in_doubt},
          {"scale", tail->scale},
          {"scale_interval", ToJson(tail->scale_interval)},
          {"threshold", tail->threshold},
          {"exceedances", tail->exceedances},
          {"sample_size", tail->sample_size},
          {"hill_index", ToJson(tail->hill_index)},
          {"moment_index", ToJson(tail->moment_index)}};
}

Json StudyJson(const LogStudy& study) {
  const Diagnosis& diagnosis = study.diagnosis;
  Json json = {{"recommended", FinalistJson(study.selection.winner(), study)},
               {"candidates", Json::array()}};
  json["recommended"]["cost_of_limits"] = study.cost_of_limits();
  json["recommended"]["basis"] = BasisName(study.basis());
  json["assumptions"] = study.assumptions;
  json["misfits"] = Json::array();
  for (const Misfit& misfit : study.misfits)
    json["misfits"].push_back({{"finding", misfit.finding}, {"question", misfit.question}});
  json["past"] = PastJson(study.past);
  json["frontier"] = FrontierJson(study);
  for (const Finalist& finalist : study.selection.finalists)
    json["candidates"].push_back(FinalistJson(finalist, study));
  for (Side side : kSides)
    json[Plural(side)] = SideJson(diagnosis.arrivals[side], diagnosis.patience[side]);
  json["tail"] = TailJson(diagnosis.tail);
  const auto& variance = diagnosis.variance;
  json["variance_shares"] =
      variance
          ? Json{{"buyer", variance->buyer}, {"seller", variance->seller}, {"pair", variance->pair}}
          : Json();
  json["asymptotic"] = AsymptoticJson(study.theory.asymptotic);
  json["finite"] = FiniteJson(study.theory.finite);
  json["theory_replay"] =
      study.theory_replay ? ResultJson(study.theory_replay->second, study.hindsight) : Json();
  return WithWarnings(std::move(json), study.warnings);
}

Json StudyJson(const ModelStudy& study, const MarketModel& model,
               const std::optional<TailFit>& tail) {
  Json json = {{"recommended",
                {{"policy", Describe(study.policy)},
                 {"basis", "assumed"},
                 {"meets_limits", study.meets_limits},
                 {"cost_of_limits", study.cost_of_limits},
                 {"prediction", PredictionJson(study.prediction)}}}};
  for (Side side : kSides)
    json[Plural(side)] = {{"arrival_rate", model.arrival_rate[side]},
                          {"abandon_rate", model.abandon_rate[side]}};
  json["assumptions"] = Json::array({kModelAssumption});
  json["tail"] = TailJson(tail);
  if (model.utility.kind() != Distribution::Kind::kEmpirical) {
    const double index = model.utility.tail_index();
    json["tail"].update({{"index", index},
                         {"index_interval", {index, index}},
                         {"undecided", false},
                         {"class_in_doubt", false},
                         {"class", TailClassName(index > 0   ? TailClass::kHeavy
                                                 : index < 0 ? TailClass::kBounded
                                                             : TailClass::kLight)}});
  }
  json["asymptotic"] = AsymptoticJson(study.theory.asymptotic);
  json["finite"] = FiniteJson(study.theory.finite);
  return WithWarnings(std::move(json), study.warnings);
}

}  // namespace matcher::cli
