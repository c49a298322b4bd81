// The pseudo-logarithm of m * 2^e, with m in [1, 2), is e + m - 1. It is the number's own bits read as a
// fixed-point number, so converting either way is an instruction or two, and exact. Adding a whole number to
// it multiplies by a power of two. As a float it has the range of a logarithm.
//
// These are the conversions on plain numbers; cpu/bp_pseudo_log.h has them on vectors.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Pseudo-logarithms are stored multiplied by kUnit. pseudo_exp2 accepts those below kTop + 2, and pseudo_log2
// inverts it once its result has been multiplied by kWeight. A result more than 2^100 below that of kTop is
// inexact, but stays that small.
template <class T>
struct PseudoLog;

// The bits are the argument as a negative integer. Conversions saturate at the least one, which reads as -0.
template <>
struct PseudoLog<float> {
  static constexpr float kUnit = 0x1p23f, kTop = -3, kWeight = -0x1p-64f, kEpsilon = 0x1p-23f;
  static constexpr float kLeast = -0x1p103f;  // of the logarithms that can be held
  static constexpr int32_t kBitsOfOne = (127 + 129 - 64) << 23;
};

// Few processors convert doubles to integers. In [128, 256), the bits are fixed-point as they are.
template <>
struct PseudoLog<double> {
  static constexpr double kUnit = 1, kTop = 240, kWeight = 0x1p383, kEpsilon = 0x1p-52;
  static constexpr double kLeast = -0x1p1000;
  static constexpr double kWindow = 128;
  static constexpr int kWindowBits = 7;
};

SX_DEVICE float round_down(float x) { return ::floorf(x); }
SX_DEVICE double round_down(double x) { return ::floor(x); }

SX_DEVICE float pseudo_exp2(float x) {
  return x < 0 && x > -0x1p31f ? bits_as<float>(static_cast<int32_t>(x)) : 0;
}

SX_DEVICE double pseudo_exp2(double x) {
  using P = PseudoLog<double>;
  return bits_as<double>(bits_as<uint64_t>(maximum(P::kWindow, x)) << P::kWindowBits);
}

SX_DEVICE float pseudo_log2(float x) {
  return static_cast<float>(static_cast<int32_t>(bits_as<uint32_t>(x) - PseudoLog<float>::kBitsOfOne));
}

SX_DEVICE double pseudo_log2(double x) {
  int exponent;
  const double half_mantissa = ::frexp(x, &exponent);
  return exponent + (2 * half_mantissa - 2);
}

}  // namespace scdma::SX_TARGET
