// The numbers that the LDPC decoder computes with. cpu/ldpc_numbers.h has the same operations on vectors.
#pragma once

#include <type_traits>

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

constexpr int kHugeLlr = 1 << 16;

// Inputs and messages are clipped, so that their sums stay finite and their differences are never NaN.
//
// A low ceiling on messages keeps the beliefs precise, since they hold the input beside the messages. But
// messages must be able to outvote any finite input, so a word with one above kHugeLlr has the higher ceiling.
template <class Real>
struct LlrFormat {
  static constexpr Real kLargestMessage = 1 << 20;
  static constexpr Real kLargestInput = Real(1e30), kKnownBit = Real(1e36);

  SX_DEVICE static Real ceiling(bool has_huge_input) {
    return has_huge_input ? kLargestInput : kLargestMessage;
  }

  // A NaN becomes a number, and -0 becomes 0.
  SX_DEVICE static Real from_llr(Real llr) {
    const Real limit = magnitude(llr) == INFINITY ? kKnownBit : kLargestInput;
    return minimum(maximum(llr, -limit), limit) + 0;
  }
  // The same for an LLR up to kHugeLlr.
  SX_DEVICE static Real from_usual_llr(Real llr) { return llr + 0; }
  SX_DEVICE static Real to_llr(Real number) { return number; }
};

// A belief saturates at an LLR of 512. That is far above any message, so subtracting one leaves its sign
// right.
template <>
struct LlrFormat<int16_t> {
  static constexpr int16_t kUnit = 64, kLargestInput = 256 * kUnit, kLargestMessage = 96 * kUnit;

  SX_DEVICE static int16_t ceiling(bool) { return kLargestMessage; }

  SX_DEVICE static int16_t from_llr(float llr) {
    constexpr float kLimit = kLargestInput;
    return static_cast<int16_t>(::lrintf(minimum(maximum(llr * kUnit, -kLimit), kLimit)));
  }
  SX_DEVICE static int16_t from_usual_llr(float llr) { return from_llr(llr); }
  SX_DEVICE static float to_llr(int16_t number) { return number * (1.0f / kUnit); }
};

// The result's sign is the product of the two signs. Its magnitude is unspecified.
template <class T>
  requires std::is_floating_point_v<T>
SX_DEVICE T sign_product(T a, T b) {
  return ::copysign(T(1), a) * ::copysign(T(1), b);
}

// -x where the sign is negative.
template <class T>
  requires std::is_floating_point_v<T>
SX_DEVICE T flip_by(T x, T sign) {
  return x * ::copysign(T(1), sign);
}

template <class T>
  requires std::is_floating_point_v<T>
SX_DEVICE T if_less(T a, T b, T then, T otherwise) {
  return a < b ? then : otherwise;
}

// Integers saturate; floats need not.
template <class V>
SX_DEVICE V add_llrs(const V& x, const V& y) {
  return x + y;
}

// x - y where `wanted` is 1, and x where it is 0.
template <class V>
SX_DEVICE V subtract_where(const V& wanted, const V& x, const V& y) {
  return subtract_product(x, wanted, y);
}

// One frame's numbers in an array of cells.
template <class Team>
struct Lane {
  typename Team::Real* first;

  SX_DEVICE Lane(typename Team::Cell* cells, int lane)
      : first(reinterpret_cast<typename Team::Real*>(cells) + lane) {}
  SX_DEVICE typename Team::Real& operator[](int64_t i) const { return first[i * Team::kLanes]; }
};

}  // namespace scdma::SX_TARGET
