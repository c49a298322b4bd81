// exp2, log2 and tanh on packs. The float32 coefficients are minimax fits (Lawson's iteration); float64 has
// Chebyshev fits. The largest errors, rounding included:
//
//                                       float32          float64
//   exp2(x), x <= 0                     3e-7 relative    1e-15 relative    may stop at the least normal number
//   log2_ratio(a, b), normal a, b > 0   4e-7 + an ulp    1e-15 + an ulp
//   tanh(x)                             6e-7 relative    1e-15 relative    never beyond 1; passes on NaN
#pragma once

#include "cpu/pack.h"
#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// first + x (second + x (...))
template <class V, class... Rest>
SX_INLINE V polynomial(const V& x, double first, Rest... rest) {
  const V constant(static_cast<typename V::Number>(first));
  if constexpr (sizeof...(rest) == 0) {
    return constant;
  } else {
    return add_product(constant, x, polynomial(x, rest...));
  }
}

template <class T>
struct Format {
  using Register = native::Vector<T>;
  using Bits = native::Vector<std::make_unsigned_t<native::Bits<T>>>;
  static constexpr int kMantissa = sizeof(T) == 4 ? 23 : 52, kBias = sizeof(T) == 4 ? 127 : 1023;
  // Adding this rounds to an integer and leaves that integer in the low bits.
  static constexpr T kRounder = T(3) * T(int64_t{1} << (kMantissa - 1));
};

// (2^f - 1) / f for |f| <= 1/2
template <class T, int n>
SX_INLINE Pack<T, n> exp2_slope(const Pack<T, n>& f) {
  if constexpr (sizeof(T) == 4) {
    return polynomial(f, 6.931469776e-01, 2.402224201e-01, 5.550733769e-02, 9.671517535e-03, 1.326473524e-03);
  } else {
    // Even and odd powers apart, which halves the latency.
    const Pack<T, n> square = f * f;
    return add_product(polynomial(square, 0.6931471805599453, 0.0555041086648216, 0.0013333558146416936,
                                  1.525273382983612e-05, 1.0178062445845774e-07, 4.4549605981865186e-10),
                       f,
                       polynomial(square, 0.24022650695910097, 0.009618129107606888, 0.0001540353044173605,
                                  1.321544258792169e-06, 7.072585949269223e-09));
  }
}

template <class T, int n>
SX_INLINE Pack<T, n> square_root(const Pack<T, n>& x) {
  return each_register([](native::Vector<T> a) SX_LAMBDA { return native::square_root(a); }, x);
}

// 2^x = power * (1 + excess)
template <class V>
struct SplitExponential {
  V power, excess;
};

template <class T, int n>
SX_INLINE SplitExponential<Pack<T, n>> split_exp2(const Pack<T, n>& argument) {
  using V = Pack<T, n>;
  using F = Format<T>;
  const V x = maximum(V(1 - F::kBias), argument), shifted = x + V(F::kRounder);
  const V fraction = x - (shifted - V(F::kRounder));
  const V power = each_register(
      [](auto whole)
          SX_LAMBDA { return typename F::Register((typename F::Bits(whole) + F::kBias) << F::kMantissa); },
      shifted);
  return {power, fraction * exp2_slope(fraction)};
}

template <class T, int n>
SX_INLINE Pack<T, n> exp2(const Pack<T, n>& x) {
#if defined(__AVX512DQ__)
  if constexpr (sizeof(T) == 4) {
    using V = Pack<T, n>;
    const V fraction =
        each_register([](auto a) SX_LAMBDA { return _mm512_reduce_ps(a, _MM_FROUND_NO_EXC); }, x);
    return each_register([](auto a, auto b) SX_LAMBDA { return _mm512_scalef_ps(a, b); },
                         add_product(V(1), fraction, exp2_slope(fraction)), x - fraction);
  }
#endif
  const auto split = split_exp2(x);
  return add_product(split.power, split.power, split.excess);
}

// x = mantissa * 2^exponent, with the mantissa in [1, 2)
template <class V>
struct SplitNumber {
  V mantissa, exponent;
};

template <class T, int n>
SX_INLINE SplitNumber<Pack<T, n>> split_number(const Pack<T, n>& x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 4) {
    return {
        each_register(
            [](auto a) SX_LAMBDA { return _mm512_getmant_ps(a, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_src); }, x),
        each_register([](auto a) SX_LAMBDA { return _mm512_getexp_ps(a); }, x)};
  }
#endif
  using F = Format<T>;
  using Bits = typename F::Bits;
  using Register = typename F::Register;
  const auto mantissa = [](Register a) SX_LAMBDA {
    return Register((Bits(a) & (~Bits{} >> (8 * sizeof(T) - F::kMantissa))) | Bits(T(1) - Register{}));
  };
  const auto exponent = [](Register a) SX_LAMBDA {
    // The last term keeps a NaN, whose bits would otherwise read as a number.
    return Register(Bits(a) >> F::kMantissa | Bits(F::kRounder - Register{})) - (F::kRounder + F::kBias) +
           (a - a);
  };
  return {each_register(mantissa, x), each_register(exponent, x)};
}

// log2(a / b) = the exponents' difference + 2 atanh(z) / ln 2, with z = (m_a - m_b) / (m_a + m_b) within 1/3.
template <class T, int n>
SX_INLINE Pack<T, n> log2_ratio(const Pack<T, n>& a, const Pack<T, n>& b) {
  using V = Pack<T, n>;
  const auto top = split_number(a), bottom = split_number(b);
  const V z = (top.mantissa - bottom.mantissa) / (top.mantissa + bottom.mantissa), u = z * z;
  V series(0);
  if constexpr (sizeof(T) == 4) {
    series = polynomial(u, 2.885387873e+00, 9.620560388e-01, 5.689135175e-01, 5.052992834e-01);
  } else {
    const V square = u * u;
    series = add_product(polynomial(square, 2.8853900817779268, 0.5770780162875998, 0.32059844553352324,
                                    0.2216509953409951, 0.14254965360722935),
                         u,
                         polynomial(square, 0.9617966939262051, 0.41219859090498345, 0.26232321663323,
                                    0.19608109023253079, 0.2565221979515153));
  }
  return add_product(top.exponent - bottom.exponent, z, series);
}

// In float32, tanh(x) is x P(x^2) / Q(x^2). These are the coefficients from the first power on; both start with 1.
constexpr double kTanhTop[] = {1.288646359e-01, 2.908676678e-03, 1.096845839e-05};
constexpr double kTanhBottom[] = {4.621967078e-01, 2.364287774e-02, 2.326646613e-04, 2.312226121e-07};

// On x times this, both polynomials can have a leading coefficient of 1, which saves two products.
constexpr double kTanhScale = kTanhBottom[3] / kTanhTop[2];

template <int n>
SX_INLINE Pack<float, n> tanh_scale(const Pack<float, n>&) {
  return Pack<float, n>(kTanhScale);
}

// tanh(x / tanh_scale), for callers that multiply x by something anyway.
template <int n>
SX_INLINE Pack<float, n> scaled_tanh(const Pack<float, n>& x) {
  using V = Pack<float, n>;
  constexpr double k = kTanhScale * kTanhScale, p = k / kTanhTop[2], q = k / kTanhBottom[3];
  // Past the fitted range the rational factor is held constant, so the result grows with x until it is clipped.
  const V u = minimum(V(72.25 * k), x * x);
  const V top = add_product(V(p * k * k), u, add_product(V(p * k * kTanhTop[0]), u, u + V(p * kTanhTop[1])));
  const V bottom =
      add_product(V(q * k * k * k), u,
                  add_product(V(q * k * k * kTanhBottom[0]), u,
                              add_product(V(q * k * kTanhBottom[1]), u, u + V(q * kTanhBottom[2]))));
  return maximum(V(-1), minimum(V(1), x * top / bottom));
}

template <int n>
SX_INLINE Pack<float, n> tanh_of_product(const Pack<float, n>& a, const Pack<float, n>& b) {
  return scaled_tanh(a * tanh_scale(a) * b);
}

template <class T, int n>
SX_INLINE Pack<T, n> tanh(const Pack<T, n>& x) {
  using V = Pack<T, n>;
  if constexpr (sizeof(T) == 8) {
    const auto split = split_exp2(magnitude(x) * V(-2 * kLog2E));
    const V expm1 = add_product(split.power - V(1), split.power, split.excess),
            negative = expm1 / (expm1 + V(2));
    return if_negative(x, negative, V(0) - negative);
  } else {
    return scaled_tanh(x * tanh_scale(x));
  }
}

}  // namespace scdma::SX_TARGET
