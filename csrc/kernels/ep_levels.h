// What QPSK and 16-QAM share. Their symbols are pairs of levels u and v from +-1, +-3, ..., and a symbol's bits
// alternate between the two. Moments and messages are in those levels, not in points of unit energy.
//
// A level's *lead* over another is the log2 of the ratio of their weights.
#pragma once

#include "kernels/axis_weights.h"
#include "kernels/ep_gaussian.h"

namespace scdma::SX_TARGET {

// A target may overload these four.

// For x <= 0, where a few digits fewer do no harm. It is exactly 1 at 0.
template <class Value>
SX_DEVICE Value quick_exp2(const Value& x) {
  return exp2(x);
}

template <class Value>
SX_DEVICE void raise_two_to(Value (&x)[4]) {
  for (Value& each : x) each = quick_exp2(each);
}

template <class Value>
SX_DEVICE Value minus_magnitude(const Value& x) {
  return -magnitude(x);
}

template <class Value>
SX_DEVICE Value times_sign(const Value& x, const Value& sign) {
  return if_negative(sign, -x, x);
}

// Two weights, of which the larger is 1.
template <class Cell>
struct TwoWeights {
  Cell first, second;

  SX_DEVICE explicit TwoWeights(const Cell& lead) {
    const Cell one(1), lesser = quick_exp2(minus_magnitude(lead));
    first = if_negative(lead, lesser, one);
    second = if_negative(lead, one, lesser);
  }
};

// The bits of a symbol's label that belong to one axis.
SX_INLINE constexpr int label_on_axis(int label, int axis_bits, int axis) {
  int result = 0;
  for (int place = 0; place < axis_bits; ++place) result |= (label >> (2 * place + 1 - axis) & 1) << place;
  return result;
}

// The points of a square QAM with unit mean energy, [2^bits, 2], for the kernels that take any points.
template <class T>
struct ListQamPoints {
  int axis_bits;
  T* points;

  SX_DEVICE void operator()(int64_t label, int64_t axis) const {
    const int level = gray_level(label_on_axis(int(label), axis_bits, int(axis)), axis_bits);
    points[2 * label + axis] = T(level) * T(square_root(1.5 / ((1 << 2 * axis_bits) - 1)));
  }
};

}  // namespace scdma::SX_TARGET
