// The Gray-labelled levels +-1, +-3, ... of one axis of a symbol, seen in Gaussian noise.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Each bit but the first halves the distance from a threshold, so the level is built from the last bit up.
SX_INLINE constexpr int gray_level(int label, int bits) {
  int level = 1;
  for (int place = 0; place < bits; ++place) {
    if (place > 0) level = (1 << place) - level;
    if (label >> place & 1) level = -level;
  }
  return level;
}

// A mean that lies between two levels has at least the variance of a mixture of those two.
template <class Real, class Value>
SX_DEVICE Value variance_between_levels(const Value& mean, int bits, Real unit) {
  Value distance = magnitude(mean);  // from the nearest level, by folding the axis onto itself
  for (int half = 1 << (bits - 1); half > 0; half /= 2) distance = magnitude(distance - Value(half * unit));
  return distance * (Value(2 * unit) - distance);
}

// Level x has the log-weight x (slope - curvature x), plus that of its bits' priors.
template <class Real, class Value>
struct AxisWeights {
  Value slope, curvature;
  const Value* prior;  // bit b's LLR is prior[b * stride]; or null
  int stride, bits;

  // The extrinsic LLR: it uses the other bits' priors, but not the bit's own.
  SX_DEVICE_CALL Value llr(int bit) const {
    if (bits == 1) return slope + slope;
    const int place = 1 << (bits - 1 - bit), prior_mask = prior ? ~place : 0;
    const Sums zeros = sums(place, 0, prior_mask), ones = sums(place, place, prior_mask);
    return add_product(zeros.top - ones.top, Value(static_cast<Real>(kLn2)),
                       log2_ratio(zeros.total, ones.total));
  }

  // By how much the priors move the mean level.
  SX_DEVICE_CALL Value mean_shift_by_prior() const {
    if (bits == 1) return tanh(add_product(slope, Value(static_cast<Real>(0.5)), prior[0])) - tanh(slope);
    const Sums with = sums(0, 0, ~0), without = sums(0, 0, 0);
    return with.moment / with.total - without.moment / without.total;
  }

 private:
  // Weights are relative to the largest, whose logarithm is `top`.
  struct Sums {
    Value top, total, moment;
  };

  SX_DEVICE Real level_of(int label) const { return static_cast<Real>(gray_level(label, bits)); }

  // A prior adds only terms <= 0, so an infinite one rules levels out without making a NaN.
  SX_DEVICE Value log_weight(int label, const Value& level, int prior_mask) const {
    Value result = level * subtract_product(slope, curvature, level);
    for (int place = 0; place < bits; ++place) {
      if (!(prior_mask >> place & 1)) continue;
      const Value llr = prior[(bits - 1 - place) * stride];
      result = result + minimum(Value(0), label >> place & 1 ? Value(0) - llr : llr);
    }
    return result;
  }

  // Sums over the labels that equal `pattern` in the bits of the mask `fixed`, using the priors of the bits
  // in `prior_mask`.
  SX_DEVICE_CALL Sums sums(int fixed, int pattern, int prior_mask) const {
    const Value one(1), lowest(static_cast<Real>(-3e38)), first(level_of(pattern));
    Sums result{maximum(lowest, log_weight(pattern, first, prior_mask)), one, first};
    for (int label = pattern + 1; label < 1 << bits; ++label) {
      if ((label & fixed) != pattern) continue;
      const Value level(level_of(label)), score = maximum(lowest, log_weight(label, level, prior_mask));
      const Value rise = score - result.top,
                  ratio = exp2(magnitude(rise) * Value(static_cast<Real>(-kLog2E)));
      const Value kept = if_negative(rise, one, ratio), weight = if_negative(rise, ratio, one);
      result = {maximum(result.top, score), add_product(weight, kept, result.total),
                add_product(weight * level, kept, result.moment)};
    }
    return result;
  }
};

}  // namespace scdma::SX_TARGET
