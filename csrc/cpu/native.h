// One register of the target instruction set, and the few operations that compilers do not find by
// themselves.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#if defined(__SSSE3__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "kernels/target.h"

namespace scdma::SX_TARGET::native {

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#define SX_X86(name) _mm512_##name
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#define SX_X86(name) _mm256_##name
#else
constexpr int kBytes = 16;
#define SX_X86(name) _mm_##name
#endif

template <class T>
struct VectorOf {
  typedef T Type __attribute__((vector_size(kBytes)));
};

template <class T>
using Vector = typename VectorOf<T>::Type;

template <class T>
constexpr int kWidth = kBytes / sizeof(T);

// The integer as wide as T.
template <class T>
using Bits =
    std::conditional_t<sizeof(T) == 8, int64_t, std::conditional_t<sizeof(T) == 4, int32_t, int16_t>>;

// The compiler may fuse nothing by itself (-ffp-contract=off), so every copy of a formula rounds alike.
template <class V>
SX_INLINE V add_product(V sum, V a, V b) {
  return sum + a * b;
}
template <class V>
SX_INLINE V subtract_product(V sum, V a, V b) {
  return sum - a * b;
}
template <class V>
SX_INLINE V minimum(V a, V b) {
  return a < b ? a : b;
}
template <class V>
SX_INLINE V maximum(V a, V b) {
  return a > b ? a : b;
}

template <class V>
SX_INLINE V square_root(V x) {
  for (unsigned i = 0; i < sizeof x / sizeof x[0]; ++i) x[i] = __builtin_sqrt(x[i]);
  return x;
}

#define SX_FUSED(T, add, subtract)                                                         \
  SX_INLINE Vector<T> add_product(Vector<T> sum, Vector<T> a, Vector<T> b) { return add; } \
  SX_INLINE Vector<T> subtract_product(Vector<T> sum, Vector<T> a, Vector<T> b) { return subtract; }
#define SX_X86_FUSED(T, suffix) \
  SX_FUSED(T, SX_X86(fmadd_##suffix)(a, b, sum), SX_X86(fnmadd_##suffix)(a, b, sum))
#define SX_X86_EXTREMES(T, suffix)                                                             \
  SX_INLINE Vector<T> minimum(Vector<T> a, Vector<T> b) { return SX_X86(min_##suffix)(a, b); } \
  SX_INLINE Vector<T> maximum(Vector<T> a, Vector<T> b) { return SX_X86(max_##suffix)(a, b); }

#if defined(__SSE2__)
SX_X86_EXTREMES(float, ps)
SX_X86_EXTREMES(double, pd)
SX_INLINE Vector<float> square_root(Vector<float> x) { return SX_X86(sqrt_ps)(x); }
SX_INLINE Vector<double> square_root(Vector<double> x) { return SX_X86(sqrt_pd)(x); }
#endif
#if defined(__FMA__)
SX_X86_FUSED(float, ps)
SX_X86_FUSED(double, pd)
#endif
#if defined(__aarch64__)
SX_FUSED(float, vfmaq_f32(sum, a, b), vfmsq_f32(sum, a, b))
SX_FUSED(double, vfmaq_f64(sum, a, b), vfmsq_f64(sum, a, b))
#endif

template <class T>
SX_INLINE Vector<T> load(const T* address) {
  Vector<T> vector;
  __builtin_memcpy(&vector, address, sizeof vector);
  return vector;
}

template <class T>
SX_INLINE void store(T* address, Vector<T> vector) {
  __builtin_memcpy(address, &vector, sizeof vector);
}

// Asks for the line some bytes on, which need not exist. The default suits a transpose, which has more rows
// under way than the hardware prefetcher follows.
SX_INLINE void fetch_ahead(const void* address, uintptr_t bytes = 192) {
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(address) + bytes));
}

// A store that bypasses the caches. Other threads are sure to see it only after finish_streaming.
template <class T>
SX_INLINE void stream(Vector<T>* address, Vector<T> vector) {
#if defined(__SSE2__) && !defined(__SANITIZE_ADDRESS__)  // the sanitizer checks only ordinary stores
  SX_X86(stream_ps)(reinterpret_cast<float*>(address), Vector<float>(vector));
#else
  *address = vector;
#endif
}

SX_INLINE void finish_streaming() {
#if defined(__SSE2__)
  _mm_sfence();
#endif
}

// a[first], b[first], a[first + 1], b[first + 1], ...
template <int first, class T, int... lane>
SX_INLINE Vector<T> interleave(Vector<T> a, Vector<T> b, std::integer_sequence<int, lane...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (first + lane / 2 + lane % 2 * kWidth<T>)...);
#else
  return __builtin_shuffle(a, b, Vector<Bits<T>>{(first + lane / 2 + lane % 2 * kWidth<T>)...});
#endif
}

// The same within each stretch of `span` lanes, for pieces of `piece` lanes.
template <int piece, int span, int first, class T, int... lane>
SX_INLINE Vector<T> interleave_pieces(Vector<T> a, Vector<T> b, std::integer_sequence<int, lane...>) {
  constexpr auto source = [](int to) {
    const int index = to % span / piece;
    return to / span * span + first + index / 2 * piece + to % piece + index % 2 * kWidth<T>;
  };
#if defined(__clang__)
  return __builtin_shufflevector(a, b, source(lane)...);
#else
  constexpr Vector<Bits<T>> kSources{source(lane)...};
  return __builtin_shuffle(a, b, kSources);
#endif
}

// Transposes the squares of pieces that lie in rows `piece` apart, within each stretch of `span` rows and lanes.
template <int piece, int span, class T>
SX_INLINE void transpose_pieces(Vector<T> (&rows)[kWidth<T>]) {
  constexpr std::make_integer_sequence<int, kWidth<T>> lanes;
  SX_UNROLL
  for (int round = piece; round < span; round *= 2) {
    Vector<T> next[kWidth<T>];
    SX_UNROLL
    for (int pair = 0; pair < kWidth<T> / 2; ++pair) {
      const int start = pair / (span / 2) * span, i = pair % (span / 2), to = start + 2 * i - i % piece;
      const Vector<T> a = rows[start + i], b = rows[start + i + span / 2];
      next[to] = interleave_pieces<piece, span, 0, T>(a, b, lanes);
      next[to + piece] = interleave_pieces<piece, span, span / 2, T>(a, b, lanes);
    }
    SX_UNROLL
    for (int i = 0; i < kWidth<T>; ++i) rows[i] = next[i];
  }
}

// First within blocks of 16 bytes, then the blocks, since each such shuffle is one instruction on every set.
template <class T>
SX_INLINE void transpose(Vector<T> (&rows)[kWidth<T>]) {
  constexpr int kBlock = 16 / sizeof(T);
  transpose_pieces<1, kBlock, T>(rows);
  if constexpr (kBlock < kWidth<T>) transpose_pieces<kBlock, kWidth<T>, T>(rows);
}

// The upper half plus the lower one.
template <class T, class V>
SX_INLINE auto add_halves(V x) {
  typedef T Half __attribute__((vector_size(sizeof x / 2)));
  Half halves[2];
  __builtin_memcpy(halves, &x, sizeof x);
  return halves[0] + halves[1];
}

// Adds the upper half to the lower one, until one number is left.
template <class T, class V>
SX_INLINE T sum_lanes(V x) {
  if constexpr (sizeof x > 16) {
    return sum_lanes<T>(add_halves<T>(x));
  } else if constexpr (sizeof(T) == 4) {
    const V pairs = x + V{x[2], x[3], x[2], x[3]};
    return (pairs + V{pairs[1], pairs[1], pairs[3], pairs[3]})[0];
  } else {
    return x[0] + x[1];
  }
}

// Denormal numbers cost a hundred cycles each and are too small to affect the results.
class FlushDenormals {
 public:
  SX_INLINE FlushDenormals() : saved_(read_mode()) { write_mode(saved_ | kFlush); }
  SX_INLINE ~FlushDenormals() { write_mode(saved_); }

 private:
#if defined(__SSE2__)
  static constexpr uint64_t kFlush = 0x8040;
  SX_INLINE static uint64_t read_mode() { return _mm_getcsr(); }
  SX_INLINE static void write_mode(uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr uint64_t kFlush = 1 << 24;
  SX_INLINE static uint64_t read_mode() {
    uint64_t mode;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  SX_INLINE static void write_mode(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
  static constexpr uint64_t kFlush = 0;
  SX_INLINE static uint64_t read_mode() { return 0; }
  SX_INLINE static void write_mode(uint64_t) {}
#endif
  uint64_t saved_;
};

}  // namespace scdma::SX_TARGET::native
