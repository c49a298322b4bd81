// The conversions of kernels/bp_pseudo_log.h on packs.
#pragma once

#include "cpu/elementary.h"
#include "kernels/bp_pseudo_log.h"

namespace scdma::SX_TARGET {

template <class T, int n>
SX_INLINE Pack<T, n> round_down(const Pack<T, n>& x) {
  using Register = native::Vector<T>;
  return each_register(
      [](Register a) SX_LAMBDA -> Register {
#if defined(__AVX512F__)
        if constexpr (sizeof(T) == 4) return _mm512_floor_ps(a);
        if constexpr (sizeof(T) == 8) return _mm512_floor_pd(a);
#elif defined(__AVX2__)
        if constexpr (sizeof(T) == 4) return _mm256_floor_ps(a);
        if constexpr (sizeof(T) == 8) return _mm256_floor_pd(a);
#elif defined(__aarch64__)
        if constexpr (sizeof(T) == 4) return vrndmq_f32(a);
        if constexpr (sizeof(T) == 8) return vrndmq_f64(a);
#else
        // From 2^kMantissa on, every number is whole.
        constexpr T kWhole = Format<T>::kRounder / 3 * 2;
        const Register rounder = a < 0 ? Register{} - kWhole : Register{} + kWhole;
        const Register nearest = a * a < kWhole * kWhole ? (a + rounder) - rounder : a;
        return nearest > a ? nearest - 1 : nearest;
#endif
      },
      x);
}

template <int n>
SX_INLINE Pack<float, n> pseudo_exp2(const Pack<float, n>& x) {
  using Register = native::Vector<float>;
  return each_register(
      [](Register a) SX_LAMBDA {
#if defined(__SSE2__)
        return Register(SX_X86(cvttps_epi32)(a));
#elif defined(__aarch64__)
        return Register(vcvtq_s32_f32(a));
#else
        for (int lane = 0; lane < native::kWidth<float>; ++lane) a[lane] = pseudo_exp2(a[lane]);
        return a;
#endif
      },
      x);
}

template <int n>
SX_INLINE Pack<double, n> pseudo_exp2(const Pack<double, n>& x) {
  using F = Format<double>;
  using P = PseudoLog<double>;
  return each_register([](F::Register a) SX_LAMBDA { return F::Register(F::Bits(a) << P::kWindowBits); },
                       maximum(Pack<double, n>(P::kWindow), x));
}

template <int n>
SX_INLINE Pack<float, n> pseudo_log2(const Pack<float, n>& x) {
  using F = Format<float>;
  return each_register(
      [](F::Register a) SX_LAMBDA {
        const auto fixed_point = native::Vector<int32_t>(F::Bits(a) - PseudoLog<float>::kBitsOfOne);
        return __builtin_convertvector(fixed_point, F::Register);
      },
      x);
}

template <int n>
SX_INLINE Pack<double, n> pseudo_log2(const Pack<double, n>& x) {
  const auto split = split_number(x);
  return split.exponent + (split.mantissa - Pack<double, n>(1));
}

}  // namespace scdma::SX_TARGET
