// Packs of 16-bit integers. Every operation gives the same bits on every instruction set.
//
// + and - must not overflow; saturating_add and saturating_subtract may. In a product, one factor counts as a
// fraction of 2^15 and the result is rounded, so add_product and subtract_product mean what they do on floats.
#pragma once

#include "cpu/pack.h"

namespace scdma::SX_TARGET {

template <int registers>
using Shorts = Pack<int16_t, registers>;

constexpr int kShortMax = 32767;
constexpr double kFractionOne = 32768;  // the factor that would leave a product unchanged

namespace native {

using Shorts = Vector<int16_t>;

#if defined(__SSE2__)
using Integers = Vector<long long>;
#define SX_ON_SHORTS(x86, neon, otherwise) Shorts(SX_X86(x86##_epi16)(Integers(a), Integers(b)))
#elif defined(__aarch64__)
#define SX_ON_SHORTS(x86, neon, otherwise) neon##_s16(a, b)
#else
#define SX_ON_SHORTS(x86, neon, otherwise) by_lane(a, b, [](int x, int y) { return otherwise; })

template <class F>
SX_INLINE Shorts by_lane(Shorts a, Shorts b, const F& f) {
  for (int i = 0; i < kWidth<int16_t>; ++i) a[i] = minimum(kShortMax, maximum(-kShortMax - 1, f(a[i], b[i])));
  return a;
}
#endif

SX_INLINE Shorts saturating_add(Shorts a, Shorts b) { return SX_ON_SHORTS(adds, vqaddq, x + y); }
SX_INLINE Shorts saturating_subtract(Shorts a, Shorts b) { return SX_ON_SHORTS(subs, vqsubq, x - y); }

// (a b + 2^14) >> 15. One factor must be above -2^15.
SX_INLINE Shorts rounded_product(Shorts a, Shorts b) {
#if defined(__SSE2__) && !defined(__SSSE3__)
  const __m128i high = _mm_mulhi_epi16(Integers(a), Integers(b)),
                low = _mm_mullo_epi16(Integers(a), Integers(b));
  return Shorts(_mm_add_epi16(_mm_add_epi16(high, high), _mm_avg_epu16(_mm_srli_epi16(low, 14), __m128i{})));
#else
  return SX_ON_SHORTS(mulhrs, vqrdmulhq, (x * y + (1 << 14)) >> 15);
#endif
}

SX_INLINE Shorts times_sign(Shorts a, Shorts b) {
#if defined(__SSSE3__) && !defined(__AVX512F__)
  return SX_ON_SHORTS(sign, , );
#else
  using Unsigned = Vector<uint16_t>;
  return Shorts(Unsigned(a) * Unsigned(minimum(maximum(b, -1 - Shorts{}), 1 - Shorts{})));
#endif
}
#undef SX_ON_SHORTS

SX_INLINE Shorts excess(Shorts a, Shorts b) {
#if defined(__SSE2__)
  return Shorts(SX_X86(subs_epu16)(Integers(a), Integers(b)));
#else
  return maximum(a - b, Shorts{});
#endif
}

// Adding this to a float rounds it to an integer, and leaves that integer in the low bits.
constexpr float kRounder = 3 << 22;

// Rounds to the nearest, and saturates. NaN becomes -2^15. Only the low 16 bits of a lane mean anything.
SX_INLINE Vector<uint32_t> rounded(Vector<float> x) {
  const Vector<float> lowest = float{-kShortMax - 1} - Vector<float>{},
                      highest = float{kShortMax} - Vector<float>{};
  return Vector<uint32_t>(minimum(maximum(x, lowest), highest) + kRounder);
}

}  // namespace native

#define SX_SHORTS_BINARY(name, function)                                                         \
  template <int n>                                                                               \
  SX_INLINE Shorts<n> name(const Shorts<n>& x, const Shorts<n>& y) {                             \
    return each_register([](auto a, auto b) SX_LAMBDA { return native::function(a, b); }, x, y); \
  }
SX_SHORTS_BINARY(saturating_add, saturating_add)
SX_SHORTS_BINARY(saturating_subtract, saturating_subtract)
SX_SHORTS_BINARY(operator*, rounded_product)
SX_SHORTS_BINARY(times_sign, times_sign)  // x, 0 or -x, as y is positive, zero or negative
SX_SHORTS_BINARY(excess, excess)          // max(x - y, 0), where neither is negative
#undef SX_SHORTS_BINARY

template <int n>
SX_INLINE Shorts<n> add_product(const Shorts<n>& sum, const Shorts<n>& a, const Shorts<n>& b) {
  return sum + a * b;
}

template <int n>
SX_INLINE Shorts<n> subtract_product(const Shorts<n>& sum, const Shorts<n>& a, const Shorts<n>& b) {
  return sum - a * b;
}

// Saturates: the magnitude of -2^15 is 2^15 - 1.
template <int n>
SX_INLINE Shorts<n> magnitude(const Shorts<n>& x) {
  return maximum(x, saturating_subtract(Shorts<n>(0), x));
}

// Cheaper than magnitude, for an x above -2^15.
template <int n>
SX_INLINE Shorts<n> wrapped_magnitude(const Shorts<n>& x) {
  return each_register([](native::Shorts a) SX_LAMBDA { return a < 0 ? -a : a; }, x);
}

// The ordinary product, which must not overflow.
template <int n>
SX_INLINE Shorts<n> integer_product(const Shorts<n>& x, const Shorts<n>& y) {
  return each_register([](native::Shorts a, native::Shorts b) SX_LAMBDA { return a * b; }, x, y);
}

// Calls f(i, cell) with column i of up to a register's worth of rows of floats, times `scale` and rounded as by native::rounded.
// Unused lanes read as zero. Two rows share each 32-bit lane, which halves the work of transposing.
template <class F>
void read_rounded(const float* rows, int64_t frames, int64_t count, float scale, const F f) {
  constexpr int kWidth = native::kWidth<float>;
  const auto read_block = [&](int64_t column, auto columns) SX_LAMBDA {
    const auto row = [&](int frame) SX_LAMBDA {
      native::Vector<float> numbers{};
      if (frame < frames) native::fetch_ahead(rows + frame * count + column);
      if (frame < frames) __builtin_memcpy(&numbers, rows + frame * count + column, columns * sizeof(float));
      return native::rounded(numbers * scale);
    };
    native::Vector<float> square[kWidth];
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i)
      square[i] = native::Vector<float>((row(2 * i) & 0xFFFF) | row(2 * i + 1) << 16);
    native::transpose<float>(square);
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i) {
      Shorts<1> cell;
      cell.part[0] = native::Shorts(square[i]);
      if (i < columns) f(column + i, cell);
    }
  };
  int64_t column = 0;
  for (; column + kWidth <= count; column += kWidth) read_block(column, Fixed<kWidth>{});
  if (column < count) read_block(column, static_cast<int>(count - column));
}

// The reverse: column i becomes f(i) times `scale`.
template <class F>
void write_scaled(float* rows, int64_t frames, int64_t count, float scale, const F f) {
  constexpr int kWidth = native::kWidth<float>;
  using Words = native::Vector<int32_t>;
  const auto write_block = [&](int64_t column, auto columns) SX_LAMBDA {
    const auto write_row = [&](int frame, Words high_halves) SX_LAMBDA {
      const auto numbers = __builtin_convertvector(high_halves >> 16, native::Vector<float>) * scale;
      if (frame < frames) native::fetch_ahead(rows + frame * count + column);
      if (frame < frames) __builtin_memcpy(rows + frame * count + column, &numbers, columns * sizeof(float));
    };
    native::Vector<float> square[kWidth];
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i)
      square[i] = native::Vector<float>(f(column + (i < columns ? i : 0)).part[0]);
    native::transpose<float>(square);
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i) {
      write_row(2 * i, Words(native::Vector<uint32_t>(square[i]) << 16));
      write_row(2 * i + 1, Words(square[i]));
    }
  };
  int64_t column = 0;
  for (; column + kWidth <= count; column += kWidth) write_block(column, Fixed<kWidth>{});
  if (column < count) write_block(column, static_cast<int>(count - column));
}

}  // namespace scdma::SX_TARGET
