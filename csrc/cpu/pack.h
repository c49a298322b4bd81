// The vector type: one or more registers, with the arithmetic of kernels/scalar.h lane by lane.
#pragma once

#include "cpu/native.h"

namespace scdma::SX_TARGET {

template <class T, int registers>
struct Pack {
  using Number = T;
  using Register = native::Vector<T>;
  static constexpr int kLanes = registers * native::kWidth<T>;

  Register part[registers];

  Pack() = default;

  SX_INLINE explicit Pack(T number) {
    SX_UNROLL
    for (int i = 0; i < registers; ++i) part[i] = number - Register{};
  }

  // Register by register: compilers copy a struct of several through the stack, 16 bytes at a time.
  SX_INLINE Pack(const Pack& other) { *this = other; }

  SX_INLINE Pack& operator=(const Pack& other) {
    SX_UNROLL
    for (int i = 0; i < registers; ++i) part[i] = other.part[i];
    return *this;
  }

  SX_INLINE T lane(int i) const { return part[i / native::kWidth<T>][i % native::kWidth<T>]; }
  SX_INLINE void set_lane(int i, T number) { part[i / native::kWidth<T>][i % native::kWidth<T>] = number; }
};

template <class F, class T, int registers, class... Rest>
SX_INLINE Pack<T, registers> each_register(const F& f, const Pack<T, registers>& first, const Rest&... rest) {
  Pack<T, registers> result;
  SX_UNROLL
  for (int i = 0; i < registers; ++i) result.part[i] = f(first.part[i], rest.part[i]...);
  return result;
}

#define SX_PACK_BINARY(name, expression)                                             \
  template <class T, int n>                                                          \
  SX_INLINE Pack<T, n> name(const Pack<T, n>& x, const Pack<T, n>& y) {              \
    return each_register([](auto a, auto b) SX_LAMBDA { return expression; }, x, y); \
  }
#define SX_PACK_TERNARY(name, expression)                                                       \
  template <class T, int n>                                                                     \
  SX_INLINE Pack<T, n> name(const Pack<T, n>& x, const Pack<T, n>& y, const Pack<T, n>& z) {    \
    return each_register([](auto a, auto b, auto c) SX_LAMBDA { return expression; }, x, y, z); \
  }

SX_PACK_BINARY(operator+, a + b)
SX_PACK_BINARY(operator-, a - b)
SX_PACK_BINARY(operator*, (a * b))
SX_PACK_BINARY(operator/, a / b)
SX_PACK_BINARY(minimum, native::minimum(a, b))
SX_PACK_BINARY(maximum, native::maximum(a, b))
SX_PACK_TERNARY(add_product, native::add_product(a, b, c))
SX_PACK_TERNARY(subtract_product, native::subtract_product(a, b, c))
SX_PACK_TERNARY(if_negative, a < 0 ? b : c)
#undef SX_PACK_BINARY
#undef SX_PACK_TERNARY

template <class T, int n>
SX_INLINE Pack<T, n> magnitude(const Pack<T, n>& x) {
  using Bits = native::Vector<native::Bits<T>>;
  using Register = native::Vector<T>;
  return each_register([](Register a) SX_LAMBDA { return Register(Bits(a) & ~Bits(-Register{})); }, x);
}

// Halves the pack again and again, so a tile is summed in the same order on every instruction set.
template <class T, int n>
SX_INLINE T sum_lanes(const Pack<T, n>& x) {
  T lanes[Pack<T, n>::kLanes];
  __builtin_memcpy(lanes, x.part, sizeof lanes);
  SX_UNROLL
  for (int width = Pack<T, n>::kLanes / 2; width > 0; width /= 2) {
    for (int i = 0; i < width; ++i) lanes[i] += lanes[i + width];
  }
  return lanes[0];
}

}  // namespace scdma::SX_TARGET
