// The AVX-512 intrinsics that the kernels use, for a processor with only AVX2. It is included before all else, so the
// kernels take their AVX-512 branches and 64-byte vectors, which the compiler splits.
#pragma once

#include <immintrin.h>
#include <math.h>

#include <type_traits>

#define __AVX512F__ 1
#define __AVX512DQ__ 1

namespace emulated_avx512 {

// An instruction that has a 256-bit form runs as two of those.
template <class F, class Whole, class... Rest>
Whole by_halves(const F& f, Whole first, Rest... rest) {
  typedef std::remove_cvref_t<decltype(first[0])> Half __attribute__((vector_size(32)));
  const auto half = [](const Whole& whole, int i) {
    Half part;
    __builtin_memcpy(&part, reinterpret_cast<const char*>(&whole) + i * sizeof part, sizeof part);
    return part;
  };
  const Half results[] = {Half(f(half(first, 0), half(rest, 0)...)),
                          Half(f(half(first, 1), half(rest, 1)...))};
  __builtin_memcpy(&first, results, sizeof first);
  return first;
}

template <class F, class... Rest>
__m512 by_lane(const F& f, __m512 first, Rest... rest) {
  for (int i = 0; i < 16; ++i) first[i] = f(first[i], rest[i]...);
  return first;
}

// These follow Intel's tables for infinities and zeros, in the modes that the kernels ask for.
inline float reduce(float x) { return isinf(x) ? 0 : x - nearbyintf(x); }
inline float getexp(float x) { return logbf(x); }
inline float getmant(float x) {
  return isinf(x) || x == 0 ? copysignf(1, x) : scalbnf(x, isnan(x) ? 0 : -ilogbf(x));
}
inline float scalef(float x, float power) {
  return isfinite(power) ? ldexpf(x, static_cast<int>(fmaxf(-400, fminf(400, floorf(power)))))
                         : x * exp2f(power);
}

inline __m512 insert(__m512 whole, __m256 half, int place) {
  for (int i = 0; i < 8; ++i) whole[8 * place + i] = half[i];
  return whole;
}

}  // namespace emulated_avx512

#define SX_BY_HALVES(name, ...) \
  emulated_avx512::by_halves([](auto... halves) { return _mm256_##name(halves...); }, __VA_ARGS__)
#define SX_ROUNDED_DOWN(type, x) \
  emulated_avx512::by_halves([](auto half) { return _mm256_floor_##type(half); }, x)

#define _mm512_fmadd_ps(...) SX_BY_HALVES(fmadd_ps, __VA_ARGS__)
#define _mm512_fmadd_pd(...) SX_BY_HALVES(fmadd_pd, __VA_ARGS__)
#define _mm512_fnmadd_ps(...) SX_BY_HALVES(fnmadd_ps, __VA_ARGS__)
#define _mm512_fnmadd_pd(...) SX_BY_HALVES(fnmadd_pd, __VA_ARGS__)
#define _mm512_min_ps(...) SX_BY_HALVES(min_ps, __VA_ARGS__)
#define _mm512_min_pd(...) SX_BY_HALVES(min_pd, __VA_ARGS__)
#define _mm512_max_ps(...) SX_BY_HALVES(max_ps, __VA_ARGS__)
#define _mm512_max_pd(...) SX_BY_HALVES(max_pd, __VA_ARGS__)
#define _mm512_sqrt_ps(...) SX_BY_HALVES(sqrt_ps, __VA_ARGS__)
#define _mm512_sqrt_pd(...) SX_BY_HALVES(sqrt_pd, __VA_ARGS__)
#define _mm512_cvttps_epi32(...) SX_BY_HALVES(cvttps_epi32, __VA_ARGS__)
#define _mm512_mul_epu32(...) SX_BY_HALVES(mul_epu32, __VA_ARGS__)
#define _mm512_adds_epi16(...) SX_BY_HALVES(adds_epi16, __VA_ARGS__)
#define _mm512_adds_epu16(...) SX_BY_HALVES(adds_epu16, __VA_ARGS__)
#define _mm512_shuffle_epi8(...) SX_BY_HALVES(shuffle_epi8, __VA_ARGS__)
#define _mm512_subs_epi16(...) SX_BY_HALVES(subs_epi16, __VA_ARGS__)
#define _mm512_subs_epu16(...) SX_BY_HALVES(subs_epu16, __VA_ARGS__)
#define _mm512_mulhrs_epi16(...) SX_BY_HALVES(mulhrs_epi16, __VA_ARGS__)

// Without optimisation, the compiler has macros of these names.
#undef _mm512_floor_ps
#undef _mm512_floor_pd
#undef _mm512_reduce_ps
#undef _mm512_getexp_ps
#undef _mm512_getmant_ps
#undef _mm512_scalef_ps
#undef _mm512_insertf32x8
#define _mm512_floor_ps(x) SX_ROUNDED_DOWN(ps, x)
#define _mm512_floor_pd(x) SX_ROUNDED_DOWN(pd, x)
#define _mm512_reduce_ps(x, mode) emulated_avx512::by_lane(emulated_avx512::reduce, x)
#define _mm512_getexp_ps(x) emulated_avx512::by_lane(emulated_avx512::getexp, x)
#define _mm512_getmant_ps(x, interval, sign) emulated_avx512::by_lane(emulated_avx512::getmant, x)
#define _mm512_scalef_ps(x, power) emulated_avx512::by_lane(emulated_avx512::scalef, x, power)
#define _mm512_insertf32x8(whole, half, place) emulated_avx512::insert(whole, half, place)
#define _mm512_stream_ps(address, x) (*reinterpret_cast<__m512*>(address) = (x))
#define _mm512_castps256_ps512(half) emulated_avx512::insert(__m512{}, half, 0)
