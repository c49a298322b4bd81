// Complex numbers for STPG, with the names of real arithmetic, so that one formula serves both.
#pragma once

#include <type_traits>

#include "kernels/graph.h"
#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

template <class V>
struct Axes {
  V real, imag;
};

template <class V, int axes>
using WithAxes = std::conditional_t<axes == 2, Axes<V>, V>;

template <class V>
constexpr bool kHasAxes = false;
template <class V>
constexpr bool kHasAxes<Axes<V>> = true;

// The same number on each axis.
template <class Number, class V>
SX_DEVICE Number on_all_axes(const V& x) {
  if constexpr (kHasAxes<Number>) {
    return {x, x};
  } else {
    return x;
  }
}

template <class V>
SX_DEVICE V sum_axes(const V& x) {
  return x;
}
template <class V>
SX_DEVICE V sum_axes(const Axes<V>& x) {
  return x.real + x.imag;
}

template <class V>
SX_DEVICE Axes<V> operator+(const Axes<V>& a, const Axes<V>& b) {
  return {a.real + b.real, a.imag + b.imag};
}
template <class V>
SX_DEVICE Axes<V> operator-(const Axes<V>& a, const Axes<V>& b) {
  return {a.real - b.real, a.imag - b.imag};
}
template <class V>
SX_DEVICE Axes<V> operator*(const V& a, const Axes<V>& b) {
  return {a * b.real, a * b.imag};
}

// Each axis of a times the same axis of b.
template <class V>
SX_DEVICE V axis_product(const V& a, const V& b) {
  return a * b;
}
template <class V>
SX_DEVICE Axes<V> axis_product(const Axes<V>& a, const Axes<V>& b) {
  return {a.real * b.real, a.imag * b.imag};
}

// sum + sign a b, with a conjugated if asked. A real sum takes the product's real part.
template <int sign, bool conjugate, class Sum, class A, class B>
SX_DEVICE Sum accumulate(const Sum& sum, const A& a, const B& b) {
  constexpr int kImagSign = conjugate ? -sign : sign;
  if constexpr (kHasAxes<A> && kHasAxes<B> && kHasAxes<Sum>) {
    return {accumulate<sign, conjugate>(sum.real, a, b),
            accumulate<kImagSign, false>(accumulate<sign, false>(sum.imag, a.real, b.imag), a.imag, b.real)};
  } else if constexpr (kHasAxes<A> && kHasAxes<B>) {
    return accumulate<-kImagSign, false>(accumulate<sign, false>(sum, a.real, b.real), a.imag, b.imag);
  } else if constexpr (kHasAxes<A>) {
    return {accumulate<sign, false>(sum.real, a.real, b), accumulate<kImagSign, false>(sum.imag, a.imag, b)};
  } else if constexpr (kHasAxes<B>) {
    return {accumulate<sign, false>(sum.real, a, b.real), accumulate<sign, false>(sum.imag, a, b.imag)};
  } else if constexpr (sign > 0) {
    return add_product(sum, a, b);
  } else {
    return subtract_product(sum, a, b);
  }
}

#define SX_ACCUMULATION(name, sign, conjugate)                 \
  template <class Sum, class A, class B>                       \
  SX_DEVICE Sum name(const Sum& sum, const A& a, const B& b) { \
    return accumulate<sign, conjugate>(sum, a, b);             \
  }
SX_ACCUMULATION(plus_product, 1, false)
SX_ACCUMULATION(minus_product, -1, false)
SX_ACCUMULATION(plus_conjugate_product, 1, true)
SX_ACCUMULATION(minus_conjugate_product, -1, true)
#undef SX_ACCUMULATION

template <class Cell>
SX_DEVICE void put_tape(Axes<Cell>* array, int64_t index, const Axes<Cell>& value) {
  put_tape(&array[index].real, 0, value.real);
  array[index].imag = value.imag;
}

template <class Team, class Number>
SX_DEVICE Number get_tape(const Number* address) {
  if constexpr (kHasAxes<Number>) {
    return {Team::read_tape(&address->real), address->imag};
  } else {
    return Team::read_tape(address);
  }
}

}  // namespace scdma::SX_TARGET
