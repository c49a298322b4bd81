// Chooses the scales at which STPG runs in 16-bit integers, such that nothing can overflow.
//
// Let C be the largest sum of |a| over a user's edges, and R the largest over a chip's. Weights are stored as
// fractions a / C, so a correlation stays in the range of the residual e, and |e| <= |y| + R. So the scales
// follow from a limit on |y|, and a frame within the limit needs no further check. The scales do not depend
// on the samples.
#pragma once

#include <math.h>

#include "cpu/fixed_point.h"
#include "kernels/stpg_system.h"

namespace scdma::SX_TARGET {

// With v = max(0, 1 - x / kTanhRange)^8, 1 - tanh(x) is within 0.0003 of a quartic in v, for x >= 0. These are its
// coefficients from the first power on, fitted by least squares. Ten times that error can move the BER by a tenth.
constexpr double kTanhRange = 7.7;
constexpr int kTanhDegree = 4;
constexpr double kTanhFit[kTanhDegree] = {0.229699, 2.016412, -1.684931, 0.438820};

// alpha (w s + gamma c) = (keep w s + gamma' c) * stretch, with 2^15 standing for kTanhRange.
struct ShortStep {
  int16_t keep, gamma, stretch, z_limit;
  int16_t one, tanh_fit[kTanhDegree];  // at the scale of an estimate
};

struct ShortScales {
  float sample;    // the integer that represents 1 in y and in the residual
  int16_t symbol;  // the same for an estimate
  int16_t y_limit;
  StpgConstants<int16_t> constants;
  const ShortStep* steps;
};

template <class Executor>
class ShortScaler {
 public:
  ShortScaler(Executor& executor, const StpgForward<float>& job)
      : executor_(executor),
        problem_(job.problem),
        chips_(chips_of(problem_.graph)),
        users_(users_of(problem_.graph)),
        noise_(job.noise_var ? sqrt(double{*job.noise_var}) : 1) {}

  // False if the range or the precision cannot be kept. Every test is written so that NaN fails it.
  bool choose(ShortScales& scales) {
    return choose_ranges(scales) && choose_energies(scales) && choose_steps(scales) && resolves_every_user();
  }

  // The weights at the chosen scale, in the order of a side's arcs, and each one `copies` times.
  const int16_t* rounded_weights(const Side& side, int copies) {
    int16_t* const weights = executor_.template allocate<int16_t>(problem_.graph.edges * copies);
    for (int64_t arc = 0; arc < problem_.graph.edges; ++arc) {
      const int16_t weight = nearest(problem_.values.data[side.edge[arc]] * weight_scale_);
      for (int copy = 0; copy < copies; ++copy) weights[arc * copies + copy] = weight;
    }
    return weights;
  }

 private:
  static constexpr double kNoiseDeviations = 6.5;  // one sample in 10^10 has more noise
  static constexpr double kLargestSymbol = 15000;  // leaves room for a change of sign, and for kTanhFit
  static constexpr double kStretchOne = kFractionOne / kTanhRange;

  struct Extent {
    double sum = 0, energy = 0;  // the largest sum of |a| over a node, and the mean sum of a^2
    int degree = 0;
  };

  static int16_t nearest(double x) { return static_cast<int16_t>(x + copysign(0.5, x)); }

  // f(degree, sum of |a|, sum of a^2)
  template <class F>
  void for_each_node(const Side& side, const F& f) const {
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      for (int32_t i = 0; i < run.nodes; ++i) {
        const Node<int> node = node_in(side, run, int{run.degree}, i);
        double sum = 0, energy = 0;
        for (int slot = 0; slot < run.degree; ++slot) {
          const double weight = problem_.values.data[node.edge(slot)];
          sum += fabs(weight);
          energy += weight * weight;
        }
        f(run.degree, sum, energy);
      }
    }
  }

  Extent extent_of(const Side& side) const {
    Extent extent;
    for_each_node(side, [&](int degree, double sum, double energy) {
      extent = {maximum(sum, extent.sum), extent.energy + energy,
                degree > extent.degree ? degree : extent.degree};
    });
    extent.energy /= static_cast<double>(side.nodes);
    return extent;
  }

  bool choose_ranges(ShortScales& scales) {
    const Extent chip = extent_of(chips_), user = extent_of(users_);
    // Each product added to the residual has a rounding error of up to 1/2. The layered schedule never
    // recomputes the residual, so there the errors accumulate.
    const double drift =
        1 + chip.degree * (0.5 + 0.5 * static_cast<double>(problem_.layered ? problem_.gamma.count : 1));
    if (!(user.energy > 0 && user.energy < HUGE_VAL && drift <= 4096 && user.degree <= 4096)) return false;
    user_energy_ = user.energy;
    weight_scale_ = (kShortMax - user.degree) / user.sum;
    const double y_limit = chip.sum + kNoiseDeviations * noise_, fraction = weight_scale_ / kFractionOne;
    const double symbol =
        floor(minimum(kLargestSymbol, (kShortMax - drift) / (fraction * (y_limit + chip.sum))));
    const double sample = fraction * symbol;
    if (!(symbol >= 512 && sample > 1e-30 && sample < 1e30)) return false;
    scales.symbol = static_cast<int16_t>(symbol);
    scales.sample = static_cast<float>(sample);
    scales.y_limit = static_cast<int16_t>(sample * y_limit);
    correlation_scale_ = fraction * sample;
    return true;
  }

  // Energies are stored as fractions of the largest. If they all round to 1, they are left out.
  bool choose_energies(ShortScales& scales) {
    const float* const given = problem_.energy.data;
    if (!given) return true;
    double least = HUGE_VAL, total = 0;
    top_energy_ = 0;
    for (int64_t i = 0; i < users_.nodes; ++i) {
      least = minimum(double{given[i]}, least);
      top_energy_ = maximum(fabs(double{given[i]}), top_energy_);
      total += given[i];
    }
    if (!(top_energy_ > 0 && fabs(total) < HUGE_VAL)) return false;
    if (least > top_energy_ * (1 - 1 / kFractionOne)) return true;
    int16_t* const energy = executor_.template allocate<int16_t>(users_.nodes);
    for (int64_t i = 0; i < users_.nodes; ++i)
      energy[users_.position[i]] = nearest(given[i] * (kShortMax / top_energy_));
    scales.constants.energy = energy;
    return true;
  }

  bool choose_steps(ShortScales& scales) {
    ShortStep* const steps = executor_.template allocate<ShortStep>(problem_.gamma.count);
    const double usual_correlation = sqrt(user_energy_ * (user_energy_ + noise_ * noise_));
    double usual_estimate = 0;
    for (int64_t t = 0; t < problem_.gamma.count; ++t) {
      const double alpha = problem_.alpha.data[problem_.alpha.count == 1 ? 0 : t],
                   gamma = problem_.gamma.data[t];
      const double keep = kStretchOne * alpha * top_energy_ / scales.symbol;
      const double step = kStretchOne * alpha * gamma / correlation_scale_;
      // The smallest stretch that makes both factors fractions and keeps their sum in range.
      const double least = maximum(fabs(keep), fabs(step) + fabs(keep) * scales.symbol / kShortMax);
      const double stretch = maximum(1., ceil(1.001 * least));
      // The quantisation step of tanh's argument must be small against both 1 and the argument's typical
      // size.
      const double usual = fabs(alpha) * (usual_estimate + fabs(gamma) * usual_correlation);
      const double quantum = maximum(1. / scales.symbol, stretch / kStretchOne);
      if (!(quantum <= 1. / 16 && quantum <= usual / 32)) return false;
      usual_estimate = minimum(1., usual);
      top_step_ = maximum(fabs(step) / stretch, top_step_);
      steps[t] = rounded_step(keep, step, static_cast<int16_t>(stretch), scales.symbol);
    }
    scales.steps = steps;
    return true;
  }

  static ShortStep rounded_step(double keep, double gamma, int16_t stretch, int16_t one) {
    const int16_t z_limit = kShortMax / stretch;
    ShortStep step{nearest(keep / stretch * kFractionOne),
                   nearest(gamma / stretch * kFractionOne),
                   stretch,
                   z_limit,
                   one,
                   {}};
    // z_limit is rounded down, so at z = 0, v falls just short of 1. The quartic is scaled to give 1 there.
    double v = z_limit * stretch / kFractionOne, at_zero = 0;
    for (int i = 0; i < 3; ++i) v *= v;
    for (int i = kTanhDegree - 1; i >= 0; --i) at_zero = v * (kTanhFit[i] + at_zero);
    for (int i = 0; i < kTanhDegree; ++i) step.tanh_fit[i] = nearest(kTanhFit[i] * one / at_zero);
    return step;
  }

  // Quantisation adds noise to a user's correlation. That noise must be too weak to cause errors, or else
  // barely raise the single-user error rate Q(x): a relative increase d of the variance raises it by a
  // fraction of about d (x^2 + x) / 2.
  bool resolves_every_user() const {
    const double noise_var = noise_ * noise_, unit = 1 / (12 * correlation_scale_ * correlation_scale_);
    const double from_step = 2 / (top_step_ * top_step_);
    bool resolved = true;
    for_each_node(users_, [&](int degree, double, double energy) {
      const double rounding = (degree + from_step) * unit;
      if (energy == 0 || energy * energy >= 32 * 32 * rounding) return;
      resolved &= rounding * (1 + sqrt(noise_var / energy)) / (2 * noise_var * noise_var) <= 0.015;
    });
    return resolved;
  }

  Executor& executor_;
  const StpgProblem<float>& problem_;
  const Side chips_, users_;
  const double noise_;
  double user_energy_ = 0, weight_scale_ = 0, correlation_scale_ = 0, top_energy_ = 1, top_step_ = 0;
};

}  // namespace scdma::SX_TARGET
