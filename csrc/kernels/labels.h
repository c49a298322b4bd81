// Between the LLRs of a symbol's bits and the weights of its labels. Bit 0 is the most significant.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// The log weight of label x. The likeliest label has 0, so a known bit costs the other bits no precision.
template <class Value>
SX_DEVICE Value label_weight(int x, int bits, const Value* llr) {
  const Value zero(0);
  Value weight = zero;
  for (int bit = 0; bit < bits; ++bit)
    weight = weight + minimum(zero, (x >> (bits - 1 - bit) & 1) ? zero - llr[bit] : llr[bit]);
  return weight;
}

// From log2 weights, and in base 2.
template <class Value, class Weights>
SX_DEVICE Value bit_llr(Weights weights, int bits, int bit) {
  const int mask = 1 << (bits - 1 - bit);
  Value largest[2], total[2];
  for (int value = 0; value < 2; ++value) {
    const auto weight = [&](int others) SX_LAMBDA {
      return weights[(others & -mask) << 1 | value * mask | (others & (mask - 1))];
    };
    largest[value] = weight(0);
    total[value] = Value(0);
    for (int i = 1; i < 1 << (bits - 1); ++i) largest[value] = maximum(largest[value], weight(i));
    for (int i = 0; i < 1 << (bits - 1); ++i) total[value] = total[value] + exp2(weight(i) - largest[value]);
  }
  return largest[0] - largest[1] + log2_ratio(total[0], total[1]);
}

}  // namespace scdma::SX_TARGET
