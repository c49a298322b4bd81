// Converts between the LLRs of a symbol's bits and the weights of its labels. Bit 0 is the most significant.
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

// The symbols whose bit `bit` is 0, or 1.
template <class Bits>
struct SymbolsWith {
  Bits bits;
  int bit, value;

  SX_DEVICE int count() const { return 1 << (bits - 1); }
  SX_DEVICE int operator[](int others) const {
    const int mask = 1 << (bits - 1 - bit);
    return (others & -mask) << 1 | value * mask | (others & (mask - 1));
  }

  template <class Value, class Weights>
  SX_DEVICE Value largest(Weights logs) const {
    Value result = logs[(*this)[0]];
    for (int i = 1; i < count(); ++i) result = maximum(result, logs[(*this)[i]]);
    return result;
  }

  // The sum of their weights, divided by the largest weight.
  template <class Value, class Weights>
  SX_DEVICE Value total(Weights logs, Value top) const {
    if (count() == 1) return Value(1);
    if (count() == 2) return Value(1) + exp2(Value(0) - magnitude(logs[(*this)[0]] - logs[(*this)[1]]));
    Value sum(0);
    for (int i = 0; i < count(); ++i) sum = sum + exp2(logs[(*this)[i]] - top);
    return sum;
  }
};

// A bit's LLR in base 2, from the log2 weights of the symbols.
template <class Value, class Weights, class Bits>
SX_DEVICE Value bit_llr(Weights weights, Bits bits, int bit, bool max_log = false) {
  const SymbolsWith<Bits> zeros{bits, bit, 0}, ones{bits, bit, 1};
  const Value zero = zeros.template largest<Value>(weights), one = ones.template largest<Value>(weights);
  return max_log ? zero - one : zero - one + log2_ratio(zeros.total(weights, zero), ones.total(weights, one));
}

}  // namespace scdma::SX_TARGET
