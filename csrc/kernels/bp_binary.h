// BP's update rule for real BPSK. A message is one LLR, in bits (base 2).
//
// The chip's likelihood factors as exp(-y^2/2) * prod exp(y a_i x_i) * exp(-(a . x)^2 / 2). The middle factor
// folds into the incoming messages. The last is the same for every frame and is tabulated, so the sum needs
// no exp. Where the table would leave the number range, the chip is updated in the log domain. The signature
// and the SNR alone decide that, so a frame's result never depends on its neighbours.
#pragma once

#include "kernels/bp_gaussian_chip.h"
#include "kernels/weights.h"

namespace scdma::SX_TARGET {

constexpr int kMaxTabulatedDegree = 10;

// The table and both halves' joint weights are scaled by 2^kHeadroom, to use the range above 1 as well.
constexpr int kHeadroom = 36;

// Weights below 2^-kUnderflow are lost, which is harmless kPrecision bits under a weight that is kept.
template <class T>
constexpr int kUnderflow = sizeof(T) == 4 ? 126 : 1022;
template <class T>
constexpr int kPrecision = sizeof(T) == 4 ? 24 : 53;

// A row of 2^degree entries for each chip. A row that starts with 0 is out of range.
template <class T>
struct ChipTables {
  Graph graph;
  const T* weights;  // by chip arc
  T* entries;
  int64_t row_size;

  template <class Executor>
  static ChipTables make(Executor& executor, const Graph& graph, const T* values) {
    const int64_t row_size = int64_t{1} << smaller(graph.max_chip_degree, kMaxTabulatedDegree);
    const T* weights = arrange_by_arc<T>(executor, graph, false, EdgeValues<T>{values, false});
    const int64_t rows = divide_up(graph.chips, SX_LOCKSTEP) * SX_LOCKSTEP;
    const ChipTables tables{graph, weights, executor.template allocate<T>(rows * row_size), row_size};
    executor.map(1, graph.chips, tables);
    return tables;
  }

  SX_DEVICE Interleaved<T> row_of(int64_t chip) const {
    return Interleaved<T>::among(entries, row_size, chip);
  }

  SX_DEVICE void operator()(int64_t, int64_t index) const {
    const Node<int> chip = node_at(chips_of(graph), index);
    const Interleaved<T> row = row_of(index);
    row[0] = 0;
    if (chip.degree > kMaxTabulatedDegree || !in_range(chip)) return;
    // Entry c first holds a . x, where bit `slot` of c set means x = -1.
    for (int slot = 0; slot < chip.degree; ++slot) {
      const T a = weights[chip.arc(slot)];
      for (int c = 0; c < 1 << slot; ++c) {
        row[c + (1 << slot)] = row[c] - a;
        row[c] += a;
      }
    }
    const int size = 1 << chip.degree;
    for (int c = 0; c < (size + 1) / 2; ++c) {
      row[c] = row[size - 1 - c] = exp2(T(kHeadroom) - T(kLog2E / 2) * row[c] * row[c]);
    }
  }

  // Every outgoing sum holds a term whose incoming weights are all 1, so it is at least the smallest entry.
  SX_DEVICE bool in_range(const Node<int>& chip) const {
    T total = 0, largest = 0;
    for (int slot = 0; slot < chip.degree; ++slot) {
      total += magnitude(weights[chip.arc(slot)]);
      largest = maximum(largest, magnitude(weights[chip.arc(slot)]));
    }
    const T smallest_entry = T(kLog2E / 2) * total * total, one_flip = T(2 * kLog2E) * largest * total;
    return smallest_entry <= T(kUnderflow<T> + kHeadroom - kPrecision<T> - chip.degree) &&
           one_flip <= T(kUnderflow<T> - kPrecision<T> - 2);
  }
};

template <class T>
struct BinaryRule {
  static constexpr bool kUnrolled = true;
  static constexpr int kSampleCells = 1;

  ChipTables<T> tables;

  SX_INLINE static constexpr Fixed<1> message_cells() { return {}; }
  static int64_t scratch_cells(int degree) { return GaussianChip<T, T*, false>::cells(degree, 1); }

  template <class Value>
  SX_DEVICE static void set_prior(Value* prior, const Value* llr) {
    *prior = *llr;
  }

  template <class Team, class Value>
  SX_DEVICE static void bit_llrs(Team&, const Value* belief, Value* llr) {
    *llr = *belief;
  }

  template <class Team, class Node, class Messages>
  SX_DEVICE void update_chip(Team& team, const Node& chip, const Messages& messages) const {
    const Interleaved<T> table = tables.row_of(chip.self());
    using Value = typename Team::Value;
    if (!(table[0] > 0)) {
      update_in_log_domain<Value>(team.scratch(), tables.weights, chip.with_int_degree(), messages);
    } else if constexpr (degree_bound(decltype(chip.degree){}, 0) > 0) {
      update_from_table<Value>(tables.weights, chip, table, messages);
    } else {
      update_any_degree<Value>(tables.weights, chip, table, messages);
    }
  }

 private:
  template <class Value, class Degree, class Messages>
  SX_DEVICE static void update_from_table(const T* weights, const Node<Degree>& chip, Interleaved<T> table,
                                          const Messages& messages) {
    constexpr int kRoom = degree_bound(Degree{}, kMaxTabulatedDegree);
    Value in[2 * kRoom], out[2 * kRoom], work[sum_product_cells(kRoom, 1)];
    const Value y = messages.samples[chip.self()] * Value(T(2 * kLog2E)), one(1);
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Value llr = add_product(messages.incoming(chip, slot, 0), y, Value(weights[chip.arc(slot)]));
      const Value unlikely = exp2(Value(0) - magnitude(llr));
      in[2 * slot] = if_negative(llr, unlikely, one);
      in[2 * slot + 1] = if_negative(llr, one, unlikely);
    }
    const int left_users = chip.degree / 2;
    sum_product(LinearDomain<Value>{Value(T(int64_t{1} << kHeadroom))}, chip.degree, 1, +in, +out, +work,
                [&](int l, int r) SX_LAMBDA { return Value(table[l + (r << left_users)]); });
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Value ratio = log2_ratio(out[2 * slot], out[2 * slot + 1]);
      messages.send(chip, slot, 0, add_product(ratio, y, Value(weights[chip.arc(slot)])));
    }
  }

  // The rare cases are calls that take only values. Inline, or by reference, they would crowd the common case
  // out of a GPU's registers.
  template <class Value, class Messages>
  SX_DEVICE_CALL static void update_any_degree(const T* weights, const Node<int> chip, Interleaved<T> table,
                                               const Messages messages) {
    update_from_table<Value>(weights, chip, table, messages);
  }

  template <class Value, class Array, class Messages>
  SX_DEVICE_CALL static void update_in_log_domain(Array scratch, const T* weights, const Node<int> chip,
                                                  const Messages messages) {
    const GaussianChip<Value, Array, false> rule(scratch, chip.degree, 1);
    const Value zero(0);
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Value llr = messages.incoming(chip, slot, 0);
      rule.in[2 * slot] = minimum(zero, llr);
      rule.in[2 * slot + 1] = minimum(zero, zero - llr);
    }
    const T scale = T(0.84932180028801904272);  // sqrt(log2(e) / 2)
    rule.update({messages.samples[chip.self()] * Value(scale), zero}, [&](int slot, int x) SX_LAMBDA {
      return Sample<Value>{Value((x ? -scale : scale) * weights[chip.arc(slot)]), zero};
    });
    for (int slot = 0; slot < chip.degree; ++slot) {
      messages.send(chip, slot, 0, rule.out[2 * slot] - rule.out[2 * slot + 1]);
    }
  }
};

}  // namespace scdma::SX_TARGET
