// BP's update rule for any complex codewords. A message is the log2 weight of each codeword.
#pragma once

#include "kernels/bp_gaussian_chip.h"

namespace scdma::SX_TARGET {

template <class T>
struct CodewordRule {
  static constexpr bool kUnrolled = false;
  static constexpr int kSampleCells = 2;

  const T* codewords;  // [edges, 2^bits, 2]
  int bits;

  SX_INLINE int message_cells() const { return 1 << bits; }

  int64_t scratch_cells(int degree) const {
    return GaussianChip<T, T*, true>::cells(degree, bits) +
           message_cells();  // bit_llrs needs room at degree 0 too
  }

  template <class Value>
  SX_DEVICE void set_prior(Value* prior, const Value* llr) const {
    const Value zero(0);
    for (int x = 0; x < message_cells(); ++x) {
      Value weight = zero;
      for (int bit = 0; bit < bits; ++bit) {
        weight = weight + minimum(zero, (x >> (bits - 1 - bit) & 1) ? zero - llr[bit] : llr[bit]);
      }
      prior[x] = weight;
    }
  }

  template <class Team, class Value>
  SX_DEVICE void bit_llrs(Team& team, const Value* belief, Value* llr) const {
    const LogDomain<Value, decltype(team.scratch())> domain{team.scratch()};
    for (int bit = 0; bit < bits; ++bit) {
      const int mask = 1 << (bits - 1 - bit);
      const auto weight = [&](int value) SX_LAMBDA {
        return domain.sum(message_cells() / 2, [&](int others) SX_LAMBDA {
          return belief[(others & -mask) << 1 | value | (others & (mask - 1))];
        });
      };
      llr[bit] = weight(0) - weight(mask);
    }
  }

  template <class Team, class Node, class Messages>
  SX_DEVICE void update_chip(Team& team, const Node& chip, const Messages& messages) const {
    // SCMA's usual size is small enough for the loops' overhead to show.
    if (bits == 2 && chip.degree == 3) return update_sized(team, chip, messages, Fixed<3>{}, Fixed<2>{});
    update_sized(team, chip, messages, chip.degree, bits);
  }

 private:
  template <class Team, class Node, class Messages, class Degree, class Bits>
  SX_DEVICE void update_sized(Team& team, const Node& chip, const Messages& messages, Degree degree,
                              Bits symbol_bits) const {
    using Value = typename Team::Value;
    const int symbols = 1 << symbol_bits;
    const GaussianChip<Value, decltype(team.scratch()), true> rule(team.scratch(), degree, symbol_bits);
    for (int slot = 0; slot < degree; ++slot) {
      const auto in = rule.in + slot * symbols;
      for (int x = 0; x < symbols; ++x) in[x] = messages.incoming(chip, slot, x);
      normalise(in, symbols);
    }
    const T scale = T(1.2011224087864497949);  // sqrt(log2(e))
    const Value* y = messages.samples + 2 * chip.self();
    rule.update({y[0] * Value(scale), y[1] * Value(scale)}, [&](int slot, int x) SX_LAMBDA {
      const T* codeword = codewords + 2 * (chip.edge(slot) * symbols + x);
      const Value re(scale * codeword[0]), im(scale * codeword[1]);
      if (!messages.gains) return Sample<Value>{re, im};
      const Value* gain = messages.gains + 2 * chip.edge(slot);
      return Sample<Value>{subtract_product(re * gain[0], im, gain[1]),
                           add_product(re * gain[1], im, gain[0])};
    });
    for (int slot = 0; slot < degree; ++slot) {
      const auto out = rule.out + slot * symbols;
      normalise(out, symbols);
      for (int x = 0; x < symbols; ++x) messages.send(chip, slot, x, out[x]);
    }
  }

  // With the best codeword at 0, those that matter keep their precision however unlikely the rest are.
  template <class Array>
  SX_DEVICE static void normalise(Array message, int symbols) {
    auto largest = message[0];
    for (int x = 1; x < symbols; ++x) largest = maximum(largest, message[x]);
    for (int x = 0; x < symbols; ++x) message[x] = message[x] - largest;
  }
};

}  // namespace scdma::SX_TARGET
