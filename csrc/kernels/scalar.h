// The arithmetic the kernels use, on plain numbers. csrc/cpu/pack.h and elementary.h give the same on
// vectors.
#pragma once

#include <math.h>
#include <string.h>

#include "kernels/target.h"

namespace scdma::SX_TARGET {

constexpr double kLog2E = 1.4426950408889634074;
constexpr double kLn2 = 0.69314718055994530942;

#define SX_SCALAR_ARITHMETIC(T, suffix)                                                        \
  SX_DEVICE T add_product(T sum, T a, T b) { return ::fma##suffix(a, b, sum); }                \
  SX_DEVICE T subtract_product(T sum, T a, T b) { return ::fma##suffix(-a, b, sum); }          \
  /* minimum and maximum pass on a NaN in their second argument. */                            \
  SX_DEVICE T minimum(T a, T b) { return a < b ? a : b; }                                      \
  SX_DEVICE T maximum(T a, T b) { return a > b ? a : b; }                                      \
  SX_DEVICE T if_negative(T test, T then, T otherwise) { return test < 0 ? then : otherwise; } \
  SX_DEVICE T magnitude(T x) { return ::fabs##suffix(x); }                                     \
  SX_DEVICE T square_root(T x) { return ::sqrt##suffix(x); }                                   \
  SX_DEVICE T exp2(T x) { return ::exp2##suffix(x); }                                          \
  SX_DEVICE T log2_ratio(T a, T b) { return ::log2##suffix(a / b); }                           \
  SX_DEVICE T tanh(T x) { return ::tanh##suffix(x); }

SX_SCALAR_ARITHMETIC(float, f)
SX_SCALAR_ARITHMETIC(double, )
#undef SX_SCALAR_ARITHMETIC

// A target may overload this to fold its own factors into `a`, which a loop then multiplies only once.
template <class Value>
SX_DEVICE Value tanh_of_product(const Value& a, const Value& b) {
  return tanh(a * b);
}

template <class To, class From>
SX_DEVICE To bits_as(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

}  // namespace scdma::SX_TARGET
