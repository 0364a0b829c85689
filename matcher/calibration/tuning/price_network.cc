// One hidden layer of rectified units, trained by AdamW on a Huber loss. A fifth of the examples is
// held back to choose the weight decay, which matters when features are many and examples few.
#include "matcher/calibration/tuning/price_network.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <span>
#include <string>

#include "matcher/base/format.h"
#include "matcher/base/random.h"
#include "matcher/base/wide_vectors.h"
#include "matcher/policy/prices.h"

namespace matcher {
namespace {

constexpr size_t kUnits = 48;
constexpr size_t kMaxWeights = 8'000;
constexpr size_t kMaxExampleInputs = 8'000'000;
constexpr size_t kBatch = 32;
constexpr size_t kMaxSteps = 6'000;
constexpr size_t kMaxEpochs = 60;
constexpr float kHuberLimit = 1;
constexpr float kDecays[] = {0.02F, 0.3F, 2};

struct Standard {
  double center = 0;
  double scale = 0;  // 0 for a constant.
};

// The mean and deviation, with the extremes drawn in so that a stray row cannot flatten the rest.
Standard Standardize(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  const size_t trimmed = values.size() / 200;
  const double low = values[trimmed];
  const double range = values[values.size() - 1 - trimmed] - low;
  if (!std::isnormal(range)) return {low, 0};
  double mean = 0;
  double square = 0;
  for (double value : values) {
    const double share = std::clamp((value - low) / range, 0.0, 1.0);
    mean += share / static_cast<double>(values.size());
    square += share * share / static_cast<double>(values.size());
  }
  return {low + mean * range, std::sqrt(square - mean * mean) * range};
}

struct Example {
  std::vector<float> inputs;  // Those that vary, standardised, and then 1 for the bias.
  float target = 0;
};

using Layer = std::array<float, kUnits>;

class Network {
 public:
  // Units from `units` on start at 0, where they have no gradient and stay.
  Network(size_t inputs, size_t units, Random& random) : layers_(inputs + 2) {
    for (size_t input = 0; input < inputs; ++input) {
      const double spread = input + 1 == inputs ? 0.7 : 0.7 / std::sqrt(inputs);
      for (size_t unit = 0; unit < units; ++unit)
        layers_[input][unit] = static_cast<float>(spread * random.Normal());
    }
  }

  float weight(size_t input, size_t unit) const { return layers_[input][unit]; }
  const Layer& outputs() const { return layers_[layers_.size() - 2]; }
  float base() const { return layers_.back()[0]; }

  float Predict(const Example& example, Layer& hidden) const {
    Layer sums = Scaled(layers_[0], example.inputs[0]);
    for (size_t input = 1; input < example.inputs.size(); ++input)
      AddScaled(layers_[input], example.inputs[input], sums);
#pragma GCC unroll 12
    for (size_t unit = 0; unit < kUnits; ++unit) hidden[unit] = sums[unit] > 0 ? sums[unit] : 0;
    // In lanes, as one running sum could not use vector instructions.
    std::array<float, 4> lanes{};
#pragma GCC unroll 12
    for (size_t first = 0; first < kUnits; first += lanes.size()) {
      for (size_t i = 0; i < lanes.size(); ++i)
        lanes[i] += outputs()[first + i] * hidden[first + i];
    }
    return base() + (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
  }

  double Loss(std::span<const Example> examples) const {
    double loss = 0;
    Layer hidden;
    for (const Example& example : examples) {
      const float error = std::abs(Predict(example, hidden) - example.target);
      loss += std::min(error, kHuberLimit) * (2 * error - std::min(error, kHuberLimit));
    }
    return loss;
  }

  void Train(std::span<const Example> examples, float decay, Random& random) {
    const size_t steps = std::min(
        {kMaxSteps, kMaxEpochs * examples.size() / kBatch + 50, 100 * kMaxSteps / layers_.size()});
    std::vector<Layer> means(layers_.size());
    std::vector<Layer> squares(layers_.size());
    std::vector<Layer> gradient(layers_.size());
    for (size_t step = 1; step <= steps; ++step) {
      std::array<const Example*, kBatch> batch;
      for (const Example*& example : batch) {
        example = &examples[random.Below(examples.size())];
        __builtin_prefetch(example->inputs.data());
      }
      WithWideVectors([&] {
        std::ranges::fill(gradient, Layer{});
        for (const Example* example : batch) AddGradient(*example, gradient);
      });
      const float rate = 0.01F * static_cast<float>(steps + 1 - step) / static_cast<float>(steps);
      const auto correction =
          static_cast<float>(std::sqrt(1 - std::pow(0.99, step)) / (1 - std::pow(0.9, step)));
      for (size_t layer = 0; layer < layers_.size(); ++layer) {
        const float kept =
            layer + 3 < layers_.size() ? 1 - rate * decay : 1;  // Only input weights decay.
        Step(gradient[layer], kept, rate * correction, means[layer], squares[layer],
             layers_[layer]);
      }
    }
  }

 private:
  // Arithmetic on subnormal numbers is very slow.
  static float Flushed(float number) { return std::abs(number) < 1e-15F ? 0 : number; }

  // Inlining would lose what `__restrict` says, and with it the vector instructions.
  [[gnu::noinline]] static void Step(const Layer& __restrict slopes, float kept, float rate,
                                     Layer& __restrict means, Layer& __restrict squares,
                                     Layer& __restrict weights) {
    for (size_t unit = 0; unit < kUnits; ++unit) {
      const float slope = slopes[unit];
      const float mean = means[unit] = Flushed(0.9F * means[unit] + 0.1F * slope);
      const float square = squares[unit] = Flushed(0.99F * squares[unit] + 0.01F * slope * slope);
      weights[unit] = Flushed(kept * weights[unit] - rate * mean / (std::sqrt(square) + 1e-6F));
    }
  }

  static Layer Scaled(const Layer& layer, float factor) {
    Layer scaled;
#pragma GCC unroll 12
    for (size_t unit = 0; unit < kUnits; ++unit) scaled[unit] = factor * layer[unit];
    return scaled;
  }

  static void AddScaled(const Layer& __restrict from, float factor, Layer& __restrict to) {
#pragma GCC unroll 12
    for (size_t unit = 0; unit < kUnits; ++unit) to[unit] += factor * from[unit];
  }

  void AddGradient(const Example& example, std::vector<Layer>& gradient) const {
    Layer hidden;
    const float error =
        std::clamp(Predict(example, hidden) - example.target, -kHuberLimit, kHuberLimit);
    gradient.back()[0] += error;
    AddScaled(hidden, error, gradient[gradient.size() - 2]);
    const Layer slopes = Scaled(outputs(), error);
#pragma GCC unroll 12
    for (size_t unit = 0; unit < kUnits; ++unit) {
      const float slope = slopes[unit];  // Read in any case, so that no branch is needed.
      hidden[unit] = hidden[unit] > 0 ? slope : 0;
    }
    for (size_t input = 0; input < example.inputs.size(); ++input)
      AddScaled(hidden, example.inputs[input], gradient[input]);
  }

  // A layer of weights for each input, then the output weights, then the base alone.
  std::vector<Layer> layers_;
};

Network TrainBest(const std::vector<Example>& examples, size_t units, Random& random) {
  const size_t held = examples.size() / 5;
  const Network start(examples.front().inputs.size(), units, random);
  float best_decay = kDecays[0];
  double best_loss = kNever;
  for (float decay : kDecays) {
    Network network = start;
    network.Train(std::span(examples).subspan(held), decay, random);
    if (const double loss = network.Loss(std::span(examples).first(held)); loss <= best_loss) {
      best_loss = loss;
      best_decay = decay;
    }
  }
  Network network = start;
  network.Train(examples, best_decay, random);
  return network;
}

// Sets the function's centres and scales, and returns the inputs that vary.
std::vector<size_t> ScaleInputs(const std::vector<std::vector<double>>& inputs,
                                PriceFunction& function) {
  std::vector<size_t> varying;
  for (size_t input = 0; input < inputs.front().size(); ++input) {
    std::vector<double> column;
    for (const std::vector<double>& row : inputs) column.push_back(row[input]);
    const Standard standard = Standardize(std::move(column));
    if (standard.scale > 0) varying.push_back(input);
    function.input_centers.push_back(RoundToDigits(standard.center, 10));
    function.input_scales.push_back(standard.scale > 0 ? RoundToDigits(standard.scale, 4) : 1);
  }
  return varying;
}

void FitUnits(const std::vector<PriceExample>& examples, size_t input_count, Random& random,
              PriceFunction& function) {
  std::vector<std::vector<double>> inputs;
  for (const PriceExample& example : examples)
    inputs.push_back(internal::PriceInputs(*example.agent, input_count, function.attributes));
  const std::vector<size_t> varying = ScaleInputs(inputs, function);
  if (varying.empty()) return;
  std::vector<Example> standardized(examples.size());
  for (size_t i = 0; i < examples.size(); ++i) {
    for (size_t input : varying) {
      const double value =
          (inputs[i][input] - function.input_centers[input]) / function.input_scales[input];
      standardized[i].inputs.push_back(static_cast<float>(
          std::clamp(value, -internal::kMaxStandardInput, internal::kMaxStandardInput)));
    }
    standardized[i].inputs.push_back(1);
    standardized[i].target = static_cast<float>(
        std::clamp((examples[i].price - function.base) / function.scale, -1e3, 1e3));
  }
  const size_t units = std::clamp<size_t>(kMaxWeights / input_count, 1, kUnits);
  const Network network = TrainBest(standardized, units, random);
  const auto brief = [](float number) {
    return static_cast<float>(std::round(number * 1e4) / 1e4);
  };
  function.base += function.scale * network.base();
  for (size_t unit = 0; unit < units; ++unit) {
    PriceFunction::Unit made{.bias = brief(network.weight(varying.size(), unit)),
                             .weights = std::vector<float>(input_count),
                             .output = brief(network.outputs()[unit])};
    for (size_t i = 0; i < varying.size(); ++i)
      made.weights[varying[i]] = brief(network.weight(i, unit));
    if (made.output != 0) function.units.push_back(std::move(made));
  }
}

// Each class's mean residual, drawn towards 0 for a small class.
void FitClassPrices(const std::vector<PriceExample>& examples, PriceFunction& function) {
  constexpr double kPriorCount = 10;
  const internal::Pricer pricer(function);
  std::map<std::string, std::pair<double, double>> residuals;
  for (const auto& [agent, price] : examples) {
    auto& [sum, count] = residuals[agent->agent_class];
    sum += price - pricer.PriceOf(*agent);
    ++count;
  }
  if (residuals.size() < 2) return;
  for (const auto& [name, residual] : residuals)
    function.class_prices[name] = residual.first / (residual.second + kPriorCount);
}

}  // namespace

PriceFunction FitPriceFunction(std::vector<PriceExample> examples,
                               std::vector<std::string> attributes, uint64_t seed) {
  if (examples.empty()) return {};
  size_t input_count = 0;
  for (const PriceExample& example : examples)
    input_count = std::max(input_count, internal::kLeadingPriceInputs + attributes.size() +
                                            example.agent->features.size());
  Random random(seed);
  random.Shuffle(examples);
  examples.resize(std::min(examples.size(), kMaxExampleInputs / input_count));

  std::vector<double> prices;
  for (const PriceExample& example : examples) prices.push_back(example.price);
  const Standard standard = Standardize(std::move(prices));
  PriceFunction function{
      .base = standard.center, .scale = standard.scale, .attributes = std::move(attributes)};
  if (standard.scale > 0) FitUnits(examples, input_count, random, function);
  FitClassPrices(examples, function);
  return function;
}

}  // namespace matcher
