// The operations of kernels/ldpc_numbers.h on packs, of floats and of 16-bit integers.
#pragma once

#include "cpu/fixed_point.h"
#include "kernels/ldpc_numbers.h"

namespace scdma::SX_TARGET {

template <class T, int n>
SX_INLINE Pack<T, n> sign_product(const Pack<T, n>& x, const Pack<T, n>& y) {
  using Bits = native::Vector<native::Bits<T>>;
  return each_register([](auto a, auto b) SX_LAMBDA { return native::Vector<T>(Bits(a) ^ Bits(b)); }, x, y);
}

template <class T, int n>
SX_INLINE Pack<T, n> flip_by(const Pack<T, n>& x, const Pack<T, n>& sign) {
  using Register = native::Vector<T>;
  using Bits = native::Vector<native::Bits<T>>;
  const auto flip = [](Register a, Register b) SX_LAMBDA {
    if constexpr (std::is_integral_v<T>) {
      return native::times_sign(a, b | 1);
    } else {
      return Register(Bits(a) ^ (Bits(b) & Bits(-Register{})));
    }
  };
  return each_register(flip, x, sign);
}

template <class T, int n>
SX_INLINE Pack<T, n> if_less(const Pack<T, n>& x, const Pack<T, n>& y, const Pack<T, n>& then,
                             const Pack<T, n>& otherwise) {
  return each_register([](auto a, auto b, auto c, auto d) SX_LAMBDA { return a < b ? c : d; }, x, y, then,
                       otherwise);
}

template <int n>
SX_INLINE Shorts<n> add_llrs(const Shorts<n>& x, const Shorts<n>& y) {
  return saturating_add(x, y);
}

template <int n>
SX_INLINE Shorts<n> subtract_where(const Shorts<n>& wanted, const Shorts<n>& x, const Shorts<n>& y) {
  return saturating_subtract(x, each_register([](auto a, auto b) SX_LAMBDA { return -a & b; }, wanted, y));
}

}  // namespace scdma::SX_TARGET
