// The arithmetic of kernels/ep_levels.h on packs of float32.
#pragma once

#include "cpu/elementary.h"

namespace scdma::SX_TARGET {

// The coefficients are minimax fits. The relative error is below 4e-6, and the result may stop near the least normal
// number.
template <int n>
SX_INLINE Pack<float, n> quick_exp2(const Pack<float, n>& argument) {
  using V = Pack<float, n>;
#if defined(__AVX512F__)
  // scalef rounds its exponent down, so the fraction is in [0, 1).
  const V whole = each_register([](auto a) SX_LAMBDA { return _mm512_floor_ps(a); }, argument);
  return each_register(
      [](auto a, auto b) SX_LAMBDA { return _mm512_scalef_ps(a, b); },
      polynomial(argument - whole, 1, 6.930448329e-01, 2.412802990e-01, 5.224227297e-02, 1.342680957e-02),
      whole);
#else
  using F = Format<float>;
  const V x = maximum(V(2 - F::kBias), argument), shifted = x + V(F::kRounder);
  const V fraction = x - (shifted - V(F::kRounder));
  const auto scaled = [](auto mantissa, auto whole) SX_LAMBDA {
    return F::Register(F::Bits(mantissa) + (F::Bits(whole) << F::kMantissa));
  };
  return each_register(
      scaled, polynomial(fraction, 1, 6.931241885e-01, 2.402409859e-01, 5.590646796e-02, 9.582869533e-03),
      shifted);
#endif
}

// As one wide pack, whose steps alternate between the registers. A CPU cannot look far enough ahead to overlap four
// exponentials that come one after another.
SX_INLINE void raise_two_to(Pack<float, 1> (&x)[4]) {
  Pack<float, 4> all;
  SX_FOR_REGISTERS(4, all.part[i] = x[i].part[0])
  all = quick_exp2(all);
  SX_FOR_REGISTERS(4, x[i].part[0] = all.part[i])
}

template <int n>
SX_INLINE Pack<float, n> minus_magnitude(const Pack<float, n>& x) {
  using F = Format<float>;
  return each_register([](auto a) SX_LAMBDA { return F::Register(F::Bits(a) | F::Bits(-F::Register{})); }, x);
}

template <int n>
SX_INLINE Pack<float, n> times_sign(const Pack<float, n>& x, const Pack<float, n>& sign) {
  using F = Format<float>;
  return each_register(
      [](auto a, auto b)
          SX_LAMBDA { return F::Register(F::Bits(a) ^ (F::Bits(b) & F::Bits(-F::Register{}))); },
      x, sign);
}

// Unlike 0 - x, this costs nothing next to a fused product.
template <int n>
SX_INLINE Pack<float, n> operator-(const Pack<float, n>& x) {
  return each_register([](auto a) SX_LAMBDA { return -a; }, x);
}

}  // namespace scdma::SX_TARGET
