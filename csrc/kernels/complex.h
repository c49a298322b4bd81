// Complex numbers, and arithmetic that takes real and complex ones alike, so that one formula serves both.
#pragma once

#include <type_traits>

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

template <class Value>
struct Complex {
  Value re, im;

  SX_DEVICE Complex operator+(const Complex& other) const { return {re + other.re, im + other.im}; }
  SX_DEVICE Complex operator-(const Complex& other) const { return {re - other.re, im - other.im}; }
  SX_DEVICE Complex operator*(const Value& factor) const { return {re * factor, im * factor}; }
  SX_DEVICE Complex operator*(const Complex& other) const {
    return {subtract_product(re * other.re, im, other.im), add_product(re * other.im, im, other.re)};
  }
  SX_DEVICE Complex conjugate() const { return {re, Value(0) - im}; }
  SX_DEVICE Value dot(const Complex& other) const { return add_product(re * other.re, im, other.im); }

  // Number i of an array of real numbers (parts = 1) or of pairs.
  template <class Array>
  SX_DEVICE static Complex at(Array array, int64_t i, int parts = 2) {
    return {Value(array[i * parts]), parts == 2 ? Value(array[i * 2 + 1]) : Value(0)};
  }

  template <class Array>
  SX_DEVICE void put(Array array, int64_t i, int parts = 2) const {
    array[i * parts] = re;
    if (parts == 2) array[i * 2 + 1] = im;
  }

  template <class Array>
  SX_DEVICE void add_to(Array array, int64_t i, int parts = 2) const {
    (at(array, i, parts) + *this).put(array, i, parts);
  }
};

template <class V, int axes>
using WithAxes = std::conditional_t<axes == 2, Complex<V>, V>;

template <class V>
constexpr bool kHasAxes = false;
template <class V>
constexpr bool kHasAxes<Complex<V>> = true;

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
SX_DEVICE V sum_axes(const Complex<V>& x) {
  return x.re + x.im;
}

template <class V>
SX_DEVICE Complex<V> operator*(const V& a, const Complex<V>& b) {
  return {a * b.re, a * b.im};
}

// Each axis of a times the same axis of b.
template <class V>
SX_DEVICE V axis_product(const V& a, const V& b) {
  return a * b;
}
template <class V>
SX_DEVICE Complex<V> axis_product(const Complex<V>& a, const Complex<V>& b) {
  return {a.re * b.re, a.im * b.im};
}

// sum + sign a b, with a conjugated if asked. A real sum takes the product's real part.
template <int sign, bool conjugate, class Sum, class A, class B>
SX_DEVICE Sum accumulate(const Sum& sum, const A& a, const B& b) {
  constexpr int kImagSign = conjugate ? -sign : sign;
  if constexpr (kHasAxes<A> && kHasAxes<B> && kHasAxes<Sum>) {
    return {accumulate<sign, conjugate>(sum.re, a, b),
            accumulate<kImagSign, false>(accumulate<sign, false>(sum.im, a.re, b.im), a.im, b.re)};
  } else if constexpr (kHasAxes<A> && kHasAxes<B>) {
    return accumulate<-kImagSign, false>(accumulate<sign, false>(sum, a.re, b.re), a.im, b.im);
  } else if constexpr (kHasAxes<A>) {
    return {accumulate<sign, false>(sum.re, a.re, b), accumulate<kImagSign, false>(sum.im, a.im, b)};
  } else if constexpr (kHasAxes<B>) {
    return {accumulate<sign, false>(sum.re, a, b.re), accumulate<sign, false>(sum.im, a, b.im)};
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

template <class Number>
SX_DEVICE Number power_of(const Number& x) {
  return x * x;
}
template <class V>
SX_DEVICE V power_of(const Complex<V>& x) {
  return x.dot(x);
}

}  // namespace scdma::SX_TARGET
