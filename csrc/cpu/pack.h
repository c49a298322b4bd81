// The vector type: one or more registers, with the arithmetic of kernels/scalar.h lane by lane.
#pragma once

#include "cpu/native.h"

namespace scdma::SX_TARGET {

// Runs a statement for each register i of n. A loop or a function would be inlined and unrolled in every operation of
// every kernel, which slows the build.
#define SX_FOR_REGISTERS(n, statement) \
  SX_FOR_REGISTER(0, n, statement)     \
  SX_FOR_REGISTER(1, n, statement) SX_FOR_REGISTER(2, n, statement) SX_FOR_REGISTER(3, n, statement)
#define SX_FOR_REGISTER(index, n, statement) \
  if constexpr (constexpr int i = index; i < n) statement;

template <class T, int registers>
struct Pack {
  static_assert(registers <= 4, "SX_FOR_REGISTERS stops there");

  using Number = T;
  using Register = native::Vector<T>;
  static constexpr int kLanes = registers * native::kWidth<T>;

  Register part[registers];

  Pack() = default;

  SX_INLINE explicit Pack(T number){SX_FOR_REGISTERS(registers, part[i] = number - Register{})}

  // Register by register: compilers copy a struct of several through the stack, 16 bytes at a time.
  SX_INLINE Pack(const Pack& other){SX_FOR_REGISTERS(registers, part[i] = other.part[i])}

  SX_INLINE Pack& operator=(const Pack & other) {
    SX_FOR_REGISTERS(registers, part[i] = other.part[i])
    return *this;
  }

  SX_INLINE T lane(int i) const { return part[i / native::kWidth<T>][i % native::kWidth<T>]; }
  SX_INLINE void set_lane(int i, T number) { part[i / native::kWidth<T>][i % native::kWidth<T>] = number; }
};

template <class F, class T, int n, class... Rest>
SX_INLINE Pack<T, n> each_register(const F& f, const Pack<T, n>& first, const Rest&... rest) {
  Pack<T, n> result;
  SX_FOR_REGISTERS(n, result.part[i] = f(first.part[i], rest.part[i]...))
  return result;
}

#define SX_PACK_OPERATION(name, expression, ...)     \
  template <class T, int n>                          \
  SX_INLINE Pack<T, n> name(__VA_ARGS__) {           \
    Pack<T, n> result;                               \
    SX_FOR_REGISTERS(n, result.part[i] = expression) \
    return result;                                   \
  }
#define SX_PACK_BINARY(name, expression) \
  SX_PACK_OPERATION(name, expression, const Pack<T, n>& a, const Pack<T, n>& b)
#define SX_PACK_TERNARY(name, expression) \
  SX_PACK_OPERATION(name, expression, const Pack<T, n>& a, const Pack<T, n>& b, const Pack<T, n>& c)

SX_PACK_BINARY(operator+, a.part[i] + b.part[i])
SX_PACK_BINARY(operator-, a.part[i] - b.part[i])
SX_PACK_BINARY(operator*, a.part[i] * b.part[i])
SX_PACK_BINARY(operator/, a.part[i] / b.part[i])
SX_PACK_BINARY(minimum, native::minimum(a.part[i], b.part[i]))
SX_PACK_BINARY(maximum, native::maximum(a.part[i], b.part[i]))
SX_PACK_TERNARY(add_product, native::add_product(a.part[i], b.part[i], c.part[i]))
SX_PACK_TERNARY(subtract_product, native::subtract_product(a.part[i], b.part[i], c.part[i]))
SX_PACK_TERNARY(if_negative, a.part[i] < 0 ? b.part[i] : c.part[i])
#undef SX_PACK_OPERATION
#undef SX_PACK_BINARY
#undef SX_PACK_TERNARY

template <class T, int n>
SX_INLINE Pack<T, n> magnitude(const Pack<T, n>& x) {
  using Bits = native::Vector<native::Bits<T>>;
  using Register = native::Vector<T>;
  return each_register([](Register a) SX_LAMBDA { return Register(Bits(a) & ~Bits(-Register{})); }, x);
}

// The upper half of the lanes plus the lower one.
template <class T, int n>
SX_INLINE auto add_halves(const Pack<T, n>& x) {
  if constexpr (n == 1) {
    return native::add_halves<T>(x.part[0]);
  } else {
    Pack<T, n / 2> halves;
    SX_FOR_REGISTERS(n / 2, halves.part[i] = x.part[i] + x.part[i + n / 2])
    return halves;
  }
}

// Halves the pack again and again, so a tile is summed in the same order on every instruction set.
template <class T, int n>
SX_INLINE T sum_lanes(const Pack<T, n>& x) {
  if constexpr (n == 1) {
    return native::sum_lanes<T>(x.part[0]);
  } else {
    return sum_lanes(add_halves(x));
  }
}

}  // namespace scdma::SX_TARGET
