// ep_symbols.h for QPSK, in closed form.
#pragma once

#include "kernels/ep_levels.h"

namespace scdma::SX_TARGET {

// A belief holds a, b and c of the log weight a u + b v + c u v. Unless the axes are `correlated`, there is no c, and
// they are two BPSK symbols.
template <class T, bool correlated>
struct Qpsk {
  template <class Cell>
  using Message = Gaussian<Cell, 2, correlated>;
  static constexpr T kUnit = T(0.70710678118654752440);
  static constexpr int kPrefetchedCells = 2 + correlated;

  SX_INLINE static Fixed<2 + correlated> belief_cells() { return {}; }
  SX_INLINE static int scratch_cells() { return 0; }

  template <class Cell>
  SX_DEVICE static void set_prior(Cell* belief, const Cell* llr) {
    for (int i = 0; i < belief_cells(); ++i) belief[i] = llr && i < 2 ? llr[i] * Cell(kScale / 2) : Cell(0);
  }

  template <class Cell>
  SX_DEVICE static void add(Cell* belief, int64_t, const Message<Cell>& message, const Cell& power) {
    weigh(belief, belief, message, power);
  }

  template <class Array, class Cell>
  SX_DEVICE static Message<Cell> moments(Array, const Cell* belief, int64_t, const Message<Cell>& message,
                                         T power) {
    const Cell one(1);
    Cell terms[2 + correlated];
    weigh(terms, belief, message, Cell(power));
    if constexpr (correlated) {
      const Rows<Cell> rows(terms, 0);
      const TwoWeights<Cell> tops(rows.lead);
      const Cell plus = add_product(tops.first, tops.first, rows.ratios[0]),
                 minus = add_product(tops.second, tops.second, rows.ratios[1]);
      const Cell v_plus = times_sign(subtract_product(tops.first, tops.first, rows.ratios[0]), rows.leads[0]);
      const Cell v_minus =
          times_sign(subtract_product(tops.second, tops.second, rows.ratios[1]), rows.leads[1]);
      const Cell share = one / (plus + minus), u = (plus - minus) * share, v = (v_plus + v_minus) * share;
      return {{u, v, subtract_product(one, u, u), subtract_product((v_plus - v_minus) * share, u, v),
               subtract_product(one, v, v)}};
    } else {
      const Cell u = tanh(terms[0]), v = tanh(terms[1]);
      return {{u, v, subtract_product(one, u, u), subtract_product(one, v, v)}};
    }
  }

  template <class Cell>
  SX_DEVICE static void bit_llrs(const Cell* belief, Cell* llr, [[maybe_unused]] bool max_log) {
    for (int p = 0; p < 2; ++p) {
      Cell lead = belief[p];
      if constexpr (correlated) {
        const Rows<Cell> rows(belief, p);
        lead =
            max_log ? rows.lead : rows.lead + log2_ratio(Cell(1) + rows.ratios[0], Cell(1) + rows.ratios[1]);
      }
      llr[p] = lead * Cell(2 / kScale);
    }
  }

 private:
  // A belief is stored times this, which makes its terms leads, or else the arguments of tanh.
  static constexpr T kScale = T(correlated ? 2 * kLog2E : 1);

  template <class Cell>
  SX_DEVICE static void weigh(Cell* to, const Cell* from, const Message<Cell>& message, const Cell& power) {
    const Cell scale = power * Cell(kScale);
    for (int p = 0; p < 2; ++p) to[p] = add_product(from[p], scale, message.vector(p));
    if constexpr (correlated) to[2] = subtract_product(from[2], scale, message.matrix(0, 1));
  }

  // The two points at which axis p is +1, and the two at which it is -1.
  template <class Cell>
  struct Rows {
    Cell leads[2],
        ratios[2];  // in each row: of +1 over -1 on the other axis, and of the lighter point to the heavier
    Cell lead;      // of the first row's heavier point over the second row's

    SX_DEVICE Rows(const Cell* terms, int p) : leads{terms[1 - p] + terms[2], terms[1 - p] - terms[2]} {
      for (int i = 0; i < 2; ++i) ratios[i] = quick_exp2(minus_magnitude(leads[i]));
      // This is a + (|b + c| - |b - c|) / 2, but a known bit's huge b does not round c away.
      lead = maximum(terms[p] + minimum(terms[1 - p], terms[2]), terms[p] - maximum(terms[1 - p], terms[2]));
    }
  };
};

}  // namespace scdma::SX_TARGET
