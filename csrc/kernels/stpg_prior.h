// STPG's projection of one real symbol that has a prior.
//
// The sum of tanh terms is the mean of a distribution over the levels, in which a symbol lies above threshold
// b with probability sigmoid(2 alpha (z - w b)). The prior multiplies that distribution. So a flat prior
// changes nothing, a known bit rules levels out, and with two levels and an LLR L the mean is tanh(alpha z +
// L / 2).
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// For each real symbol a prior holds one LLR, or with more than two levels the log-weight of each, lowest first.
SX_INLINE constexpr int prior_width(int levels) { return levels == 2 ? 1 : levels; }

// A running weighted mean of levels, given their log2 weights.
template <class Value>
struct RunningMean {
  Value top, total, moment;

  SX_DEVICE void add(const Value& level, const Value& score) {
    const Value new_top = maximum(top, score), shrink = exp2(top - new_top), weight = exp2(score - new_top);
    total = add_product(weight, total, shrink);
    moment = add_product(weight * level, moment, shrink);
    top = new_top;
  }
};

// Without `observed`, the mean of the prior alone.
template <class Real, class Value>
SX_DEVICE_CALL Value multilevel_posterior_mean(const Value* prior, int levels, Value z, Value alpha,
                                               Value energy, bool observed) {
  const Value zero(0), one(1), log2_e(static_cast<Real>(kLog2E)), steepness = Value(2) * log2_e * alpha;
  const Value limit(static_cast<Real>(1e30));  // far below the log-weight of a level that is ruled out
  // sigmoid(a) - sigmoid(b) = sigmoid(a) sigmoid(-b) (1 - e^(b - a)), in which nothing cancels.
  const Value gap = one - exp2(zero - magnitude(Value(2) * steepness * energy));
  const Value between = log2_ratio(maximum(Value(static_cast<Real>(1e-6)), gap), one);
  RunningMean<Value> mean{Value(static_cast<Real>(-3e38)), zero, zero};
  Value above_last = zero;
  for (int i = 0; i < levels; ++i) {
    const Value level(static_cast<Real>(2 * i + 1 - levels));
    Value score = add_product(above_last, prior[i], log2_e);
    if (observed && i + 1 < levels) {
      const Value odds =
          maximum(zero - limit, minimum(limit, steepness * subtract_product(z, energy, level + one)));
      const Value tail = log2_ratio(one + exp2(zero - magnitude(odds)), one);
      score = score + (minimum(zero, zero - odds) - tail) + (i > 0 ? between : zero);
      above_last = minimum(zero, odds) - tail;
    }
    mean.add(level, score);
  }
  return mean.moment / mean.total;
}

template <class Real, class Value>
SX_DEVICE Value posterior_mean(const Value* prior, int levels, const Value& z, const Value& alpha,
                               const Value& energy, bool observed) {
  if (levels > 2) return multilevel_posterior_mean<Real>(prior, levels, z, alpha, energy, observed);
  return tanh(add_product(alpha * z, Value(static_cast<Real>(0.5)), prior[0]));
}

}  // namespace scdma::SX_TARGET
