// The shortcut of bp_paired.h for chips of ScmaShape without gains or priors, in float32, at the SNRs at which error
// rates over AWGN are usually measured. It computes in doubles, and spends some of their range to save work:
//
// - A message is divided by its weight for symbol 0. So a sum of four terms takes three multiplications.
// - A table is the product of the factors in kernels/bp_model.h, so it takes 12 exponentials, not 64.
#pragma once

#include "cpu/bp_paired_graph.h"

namespace scdma::SX_TARGET {

class RatioShortcut {
 public:
  using Cell = Pack<float, 1>;

  RatioShortcut(RegisterExecutor<float>& executor, const BpPasses<float>& passes)
      : graph_(PairedGraph::make(executor, passes.problem, 3 * kParts)),
        chips_(executor.allocate<Chip>(graph_.chip_count)) {
    for (int64_t i = 0; i < graph_.chip_count; ++i) prepare(passes.model, graph_.chips[i].node, chips_[i]);
    for (int64_t i = 0; i < graph_.user_count; ++i)
      fits_ = fits_ && greatest_distance(passes.model, node_at(users_of(passes.problem.graph), i)) <=
                           kGreatestDistance;
  }

  // Whether the shared factors are in range, and frames will seldom leave it.
  bool fits() const { return fits_; }

  // The messages, the tables and the margin.
  int64_t cells() const { return table_start(graph_.chip_count) + kParts; }

  template <class Team>
  void start(Team&, const BpState<float, Cell>& state, Cell* cells) const {
    Value* const own = reinterpret_cast<Value*>(cells);
    for (int64_t i = 0; graph_.layered && i < graph_.set_cells; ++i) own[i] = Value(1);
    for (int64_t i = 1; i <= 3 * kParts; ++i)
      own[graph_.set_cells - i] = own[2 * graph_.set_cells - i] = Value(1);
    Both margin(1);
    for (int64_t i = 0; i < graph_.chip_count; ++i)
      margin = minimum(make_table(chips_[i], state.received.sample(state.model, 0, i), own + table_start(i)),
                       margin);
    put_both(own + table_start(graph_.chip_count), margin);
  }

  template <class Team>
  SX_DEVICE_CALL Cell advance(Team& team, const BpState<float, Cell>&, Cell* cells, int64_t first,
                              int64_t end, Cell nan_flag, Cell* llrs) const {
    const PairedGraph graph = graph_;
    Value *const own = reinterpret_cast<Value*>(cells), *const tables = own + table_start(0),
                 *const margins = own + table_start(graph.chip_count);
    const auto update_parts = [&]<bool is_first>(std::bool_constant<is_first>, int64_t i,
                                                 const Value* received, Value* sent) SX_LAMBDA {
      SX_ROLLED
      for (int part = 0; part < kParts; ++part) {
        const Value* const table = tables + 64 * kParts * i + part;
        margins[part] = minimum(update<is_first>(graph.chips[i].arcs, table, received + part, sent + part),
                                margins[part]);
      }
    };
    // In the first iteration of flooding, every message to a chip is uniform.
    if (first == 0 && !graph.layered) {
      for (int64_t i = 0; i < graph.chip_count; ++i)
        update_parts(std::true_type{}, i, own, own + graph.set_after(1));
      first = 1;
    }
    graph.iterate(
        *team.interruption, first, end, own,
        [&](int64_t i, const Value* received, Value* sent)
            SX_LAMBDA { update_parts(std::false_type{}, i, received, sent); },
        [&](int64_t i, const Value* old, Value* sent)
            SX_LAMBDA { put_both(margins, minimum(damp(graph.chips[i].arcs, old, sent), both(margins))); });
    const Value* const messages = own + graph.set_after(end);
    Both margin = both(margins);
    for (int64_t i = 0; i < graph.user_count; ++i)
      margin = minimum(find_llrs(messages + graph.users[i].first, messages + graph.users[i].second, nan_flag,
                                 llrs + 2 * i),
                       margin);
    Value signs[kParts];
    put_both(signs, if_negative(margin, Both(-1), Both(1)));
    return Convert::join(signs, 1);
  }

 private:
  // A number of each frame takes two registers, or parts, which lie side by side.
  using Value = Pack<double, 1>;
  using Both = Pack<double, 2>;
  using Convert = Plain<float, double>;
  static constexpr int kParts = Convert::kParts;
  // A sum of 16 terms that may have underflowed is accurate from here on.
  static constexpr double kFloor = 0x1p-994;
  static constexpr double kLeastLog = -1020;  // of a normal number, with some room

  // Tables are scaled by 2^-kShift, which leaves room for two ratios of up to 2^670.
  static constexpr double kShift = 330;
  // Without noise, a user's greatest distance is the logarithm of its greatest ratio of beliefs.
  static constexpr double kGreatestDistance = 780;

  struct Chip {
    double doubled_signals[24], shared[64];
  };

  SX_INLINE int64_t table_start(int64_t chip) const { return 2 * graph_.set_cells + 64 * kParts * chip; }
  SX_INLINE static Both both(const Value* parts) { return pack_of<kParts>(parts); }
  SX_INLINE static void put_both(Value* parts, const Both& number) { put_pack(parts, number); }

  void prepare(const BpModel<float>& model, const Node<int>& node, Chip& chip) {
    Complex<double> signals[12];
    for (int k = 0; k < 12; ++k) {
      signals[k] = model.signal<double>(node.edge(k / 4), k % 4);
      (signals[k] * 2).put(chip.doubled_signals, k);
    }
    for (int c = 0; c < 64; ++c) {
      chip.shared[c] = -power_of(signals[c % 4] + signals[4 + c / 4 % 4] + signals[8 + c / 16]) - kShift;
      fits_ = fits_ && chip.shared[c] >= kLeastLog;
    }
    using Entries = EntriesOf<RegisterExecutor<double>>;
    for (double* logs = chip.shared; logs < chip.shared + 64; logs += Entries::kCount)
      Entries::write(logs, exp2(Entries::read(logs)));
  }

  // The greatest squared distance between two of the user's codewords.
  static double greatest_distance(const BpModel<float>& model, const Node<int>& user) {
    double greatest = 0;
    for (int a = 1; a < 4; ++a) {
      for (int b = 0; b < a; ++b) {
        double distance = 0;
        for (int slot = 0; slot < user.degree; ++slot)
          distance +=
              power_of(model.signal<double>(user.edge(slot), a) - model.signal<double>(user.edge(slot), b));
        greatest = maximum(greatest, distance);
      }
    }
    return greatest;
  }

  // The functions below give a margin, which is negative in frames that lost precision. minimum(new margin, old one)
  // ignores the NaNs that can follow.

  // The factor 2^(-|y|^2) is spread over the users so that no product overflows, and one that underflows only
  // shrinks from there.
  SX_DEVICE_CALL static Both make_table(const Chip& chip, const Complex<Cell>& sample, Value* table) {
    const auto widened = [](const Cell& cell) SX_LAMBDA {
      const Value parts[kParts] = {Convert::part_of(cell, 0), Convert::part_of(cell, 1)};
      return both(parts);
    };
    const Complex<Both> y{widened(sample.re), widened(sample.im)};
    Both factors[12];
    for (int k = 11; k >= 0; --k) factors[k] = y.dot(Complex<Both>::at(chip.doubled_signals, k));
    const Both third =
        Both(kShift) - maximum(maximum(factors[8], factors[9]), maximum(factors[10], factors[11]));
    const Both others = (y.dot(y) + third) * Both(-0.5);
    Both least(0);
    SX_UNROLL
    for (int k = 11; k >= 0; --k) {
      const Both log = factors[k] + (k < 8 ? others : third);
      least = minimum(least, log);
      factors[k] = rough_exp2(log);
    }
    SX_ROLLED
    for (int c = 15; c >= 0; --c) {
      const Both pair = factors[c % 4] * factors[4 + c / 4];
      for (int z = 0; z < 4; ++z)
        put_both(table + kParts * (c + 16 * z), pair * factors[8 + z] * Both(chip.shared[c + 16 * z]));
    }
    return if_negative(Both(kLeastLog) - least, Both(1), Both(-1));  // so that a NaN fails
  }

  // As exact as a float, for results that are normal numbers.
  SX_INLINE static Both rough_exp2(const Both& log) {
    using F = Format<double>;
    const Both shifted = log + Both(F::kRounder), fraction = log - (shifted - Both(F::kRounder));
    const Both power = polynomial(fraction, 1.000000071654682, 6.931469670e-1, 2.402211972e-1, 5.550713273e-2,
                                  9.675541334e-3, 1.327647198e-3);
    return each_register(
        [](F::Register number, F::Register whole)
            SX_LAMBDA { return F::Register(F::Bits(number) + (F::Bits(whole) << F::kMantissa)); },
        power, shifted);
  }

  template <bool is_first>
  SX_INLINE static Value update(const PairedGraph::Arc* arcs, const Value* table, const Value* received,
                                Value* sent) {
    Value in[12], out[12], largest[3];
    const auto entry_at = [=](int c) SX_LAMBDA { return load_once(table + kParts * c); };
    SX_UNROLL
    for (int slot = 0; slot < 3; ++slot) {
      Value* const ratios = in + 4 * slot;
      for (int x = 1; x < 4 && !is_first; ++x) ratios[x] = received[arcs[slot].received + kParts * (x - 1)];
      largest[slot] =
          is_first ? Value(1) : maximum(maximum(Value(1), ratios[1]), maximum(ratios[2], ratios[3]));
    }
    if constexpr (is_first) {
      sum_unweighted(entry_at, out);
    } else {
      sum_three_users<true>(in, entry_at, out);
    }
    // An entry that underflowed is multiplied by the two other users' ratios. Passing this check also keeps the new
    // ratios within 2^+-670.
    Value margins[3];
    SX_UNROLL
    for (int slot = 0; slot < 3; ++slot) {
      const Value *sums = out + 4 * slot, inverse = Value(1) / sums[0];
      for (int x = 1; x < 4; ++x) sent[arcs[slot].sent + kParts * (x - 1)] = sums[x] * inverse;
      const Value least = minimum(minimum(sums[0], sums[1]), minimum(sums[2], sums[3]));
      margins[slot] =
          subtract_product(least, Value(kFloor) * largest[slot ? 0 : 1], largest[slot < 2 ? 2 : 1]);
    }
    return minimum(margins[0], minimum(margins[1], margins[2]));
  }

  // The same sums if all weights are 1. Half of them run on the multipliers, which would otherwise be idle.
  template <class Entry>
  SX_INLINE static void sum_unweighted(const Entry& entry_at, Value* out) {
    SX_UNROLL
    for (int z = 0; z < 4; ++z) {
      Value over_x[4];
      SX_UNROLL
      for (int c = 0; c < 16; ++c) {
        const Value entry = entry_at(16 * z + c);
        over_x[c / 4] = c % 4 ? over_x[c / 4] + entry : entry;
        out[c % 4] = z || c >= 4 ? add_product(out[c % 4], entry, Value(1)) : entry;
      }
      for (int y = 0; y < 4; ++y) out[4 + y] = z ? out[4 + y] + over_x[y] : over_x[y];
      out[8 + z] = (over_x[0] + over_x[1]) + (over_x[2] + over_x[3]);
    }
  }

  // The geometric mean.
  SX_DEVICE_CALL static Both damp(const PairedGraph::Arc* arcs, const Value* old, Value* sent) {
    Both margin(1);
    for (int slot = 0; slot < 3; ++slot) {
      for (int64_t i = arcs[slot].sent; i < arcs[slot].sent + 3 * kParts; i += kParts) {
        const Both product = both(old + i) * both(sent + i);
        margin = minimum(range_margin(product, product), margin);
        put_both(sent + i, square_root(product));
      }
    }
    return margin;
  }

  SX_INLINE static Both range_margin(const Both& least, const Both& largest) {
    return minimum(least - Both(kFloor), Both(1 / kFloor) - largest);
  }

  // From a user's two messages.
  SX_INLINE static Both find_llrs(const Value* first, const Value* second, const Cell& nan_flag, Cell* llrs) {
    Both beliefs[4], sums[2][2];
    beliefs[0] = Both(1);
    for (int x = 1; x < 4; ++x) beliefs[x] = both(first + kParts * (x - 1)) * both(second + kParts * (x - 1));
    SX_UNROLL
    for (int bit = 0; bit < 2; ++bit) {
      Value parts[2][kParts];
      for (int value = 0; value < 2; ++value) {
        const SymbolsWith<Fixed<2>> symbols{{}, bit, value};
        put_both(parts[value], sums[bit][value] = beliefs[symbols[0]] + beliefs[symbols[1]]);
      }
      llrs[bit] = add_product(nan_flag, Convert::log_ratio(parts[0], parts[1], 1), Cell(float(kLn2)));
    }
    return range_margin(minimum(sums[0][1], sums[1][1]), sums[0][0] + sums[0][1]);
  }

  PairedGraph graph_;
  Chip* chips_;
  bool fits_ = true;
};

}  // namespace scdma::SX_TARGET
