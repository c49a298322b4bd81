// The chip rule in the log domain, for any symbols and any SNR.
#pragma once

#include "kernels/sum_product.h"

namespace scdma::SX_TARGET {

template <class Value>
struct Sample {
  Value re, im;
};

// A worker's scratch for one chip. Fill `in` with log2 weights, call update(), read `out`.
template <class Value, class Array, bool complex>
struct GaussianChip {
  int degree, bits;
  Array in, out, re, im, terms, work;

  SX_INLINE static int64_t cells(int degree, int bits) {
    const int combinations = sum_product_cells(degree, bits) / 3;
    return 2 * (degree << bits) + 3 * combinations + sum_product_cells(degree, bits);
  }

  SX_DEVICE GaussianChip(Array scratch, int chip_degree, int symbol_bits)
      : degree(chip_degree), bits(symbol_bits) {
    const int combinations = sum_product_cells(degree, bits) / 3;
    in = scratch;
    out = in + (degree << bits);
    re = out + (degree << bits);
    im = re + combinations;
    terms = im + combinations;
    work = terms + combinations;
  }

  // signal(slot, x) is what a user adds to the chip. The likelihood is 2^(-|y - the sum of the signals|^2).
  template <class Signal>
  SX_DEVICE void update(Sample<Value> y, const Signal& signal) const {
    const int lefts = left_half(degree, bits).combinations();
    subtract_signals(left_half(degree, bits), 0, y, signal);
    subtract_signals(right_half(degree, bits), lefts, {Value(0), Value(0)}, signal);
    sum_product(LogDomain<Value, Array>{terms}, degree, bits, in, out, work, [&](int l, int r) SX_LAMBDA {
      const Value error_re = re[l] + re[lefts + r];
      const Value real_part = subtract_product(Value(0), error_re, error_re);
      if constexpr (!complex) return real_part;
      const Value error_im = im[l] + im[lefts + r];
      return subtract_product(real_part, error_im, error_im);
    });
  }

 private:
  template <class Signal>
  SX_DEVICE void subtract_signals(Half half, int offset, Sample<Value> start, const Signal& signal) const {
    re[offset] = start.re;
    if constexpr (complex) im[offset] = start.im;
    for (int user = 0; user < half.users; ++user) {
      const int size = 1 << (user * bits);
      // Symbol 0 comes last because it overwrites the table that the others read.
      for (int x = (1 << bits) - 1; x >= 0; --x) {
        const Sample<Value> sent = signal(half.first + user, x);
        for (int c = offset; c < offset + size; ++c) {
          re[c + x * size] = re[c] - sent.re;
          if constexpr (complex) im[c + x * size] = im[c] - sent.im;
        }
      }
    }
  }
};

}  // namespace scdma::SX_TARGET
