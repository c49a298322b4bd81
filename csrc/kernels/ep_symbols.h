// Combines Gaussian messages with a user's discrete belief, for BPSK and for any constellation.
//
// A kind of symbols offers:
//
//   Message<Cell>                                    the Gaussian of its moments and messages
//   kUnit                                            what those count as 1, if the points have unit mean energy
//   belief_cells(), kPrefetchedCells                 the size of a belief, and how much of it is worth prefetching
//   set_prior(belief, llr)                           `llr` may be null
//   add(belief, edge, message, power)                multiplies the belief by a power of the message
//   moments(scratch, belief, edge, message, power)   of that product; with scratch_cells() of scratch
//   bit_llrs(belief, llr, max_log)
#pragma once

#include "jobs/ep.h"
#include "kernels/ep_gaussian.h"
#include "kernels/labels.h"

namespace scdma::SX_TARGET {

// The bits' LLRs, from the log2 weight of each label.
template <class T, class Weights, class Bits, class Cell>
SX_DEVICE void llrs_of_labels(Weights weights, Bits bits, Cell* llr, bool max_log) {
  for (int bit = 0; bit < bits; ++bit) llr[bit] = bit_llr<Cell>(weights, bits, bit, max_log) * Cell(T(kLn2));
}

// +1 and -1. A belief is half an LLR.
template <class T>
struct Antipodal {
  template <class Cell>
  using Message = Gaussian<Cell, 1>;
  static constexpr T kUnit = 1;
  static constexpr int kPrefetchedCells = 1;

  SX_INLINE static Fixed<1> belief_cells() { return {}; }
  SX_INLINE static int scratch_cells() { return 0; }

  template <class Cell>
  SX_DEVICE static void set_prior(Cell* belief, const Cell* llr) {
    *belief = llr ? *llr * Cell(T(0.5)) : Cell(0);
  }

  template <class Cell>
  SX_DEVICE static void add(Cell* belief, int64_t, const Gaussian<Cell, 1>& message, const Cell& power) {
    *belief = add_product(*belief, power, message.vector(0));
  }

  template <class Array, class Cell>
  SX_DEVICE static Gaussian<Cell, 1> moments(Array, const Cell* belief, int64_t,
                                             const Gaussian<Cell, 1>& message, T power) {
    return with_mean(tanh(add_product(*belief, Cell(power), message.vector(0))));
  }

  template <class Cell>
  SX_DEVICE static Gaussian<Cell, 1> with_mean(const Cell& mean) {
    return {{mean, subtract_product(Cell(1), mean, mean)}};
  }

  template <class Cell>
  SX_DEVICE static void bit_llrs(const Cell* belief, Cell* llr, bool) {
    *llr = *belief + *belief;
  }
};

// Any points, which may differ from edge to edge. A belief is the log2 weight of each.
template <class T, int axes>
struct Constellation {
  template <class Cell>
  using Message = Gaussian<Cell, axes>;
  static constexpr T kUnit = 1;
  static constexpr int kPrefetchedCells = 0;

  const T* points;
  int64_t edge_stride;
  int bits;

  SX_INLINE explicit Constellation(const Reception<T>& reception)
      : points(reception.points),
        edge_stride(reception.points_per_edge ? axes << reception.bits : 0),
        bits(reception.bits) {}

  SX_INLINE int belief_cells() const { return 1 << bits; }
  SX_INLINE int scratch_cells() const { return belief_cells(); }

  template <class Cell>
  SX_DEVICE_CALL void set_prior(Cell* belief, const Cell* llr) const {
    for (int x = 0; x < belief_cells(); ++x)
      belief[x] = llr ? label_weight(x, bits, llr) * Cell(T(kLog2E)) : Cell(0);
  }

  template <class Belief, class Cell>
  SX_DEVICE void add(Belief belief, int64_t edge, const Gaussian<Cell, axes>& message,
                     const Cell& power) const {
    weigh(belief, edge, message, power, [&](int x, Cell weight) SX_LAMBDA { belief[x] = weight; });
  }

  // The moments of the belief times a power of the message. `weights` is scratch for one belief.
  template <class Array, class Cell>
  SX_DEVICE Gaussian<Cell, axes> moments(Array weights, const Cell* belief, int64_t edge,
                                         const Gaussian<Cell, axes>& message, T power) const {
    Cell largest(T(-INFINITY)), total(0);
    weigh(belief, edge, message, Cell(power), [&](int x, Cell weight) SX_LAMBDA {
      weights[x] = weight;
      largest = maximum(largest, weight);
    });
    auto sums = Gaussian<Cell, axes>::of([](int) SX_LAMBDA { return Cell(0); });
    const T* const own = points + edge * edge_stride;
    for (int x = 0; x < belief_cells(); ++x) {
      const Cell weight = weights[x] = exp2(weights[x] - largest);
      total = total + weight;
      for (int p = 0; p < axes; ++p)
        sums.vector(p) = add_product(sums.vector(p), weight, Cell(own[x * axes + p]));
    }
    const Cell share = Cell(1) / total;
    for (int p = 0; p < axes; ++p) sums.vector(p) = sums.vector(p) * share;
    // Sums central moments: for a nearly certain symbol, E[x^2] - mean^2 would be lost in rounding.
    for (int x = 0; x < belief_cells(); ++x) {
      Cell offset[axes];
      for (int p = 0; p < axes; ++p) offset[p] = Cell(own[x * axes + p]) - sums.vector(p);
      for (int p = 0; p < axes; ++p) {
        const Cell weighted = weights[x] * offset[p];
        for (int q = p; q < axes; ++q)
          sums.matrix(p, q) = add_product(sums.matrix(p, q), weighted, offset[q]);
      }
    }
    return sums.of([&](int i) SX_LAMBDA { return i < axes ? sums.cells[i] : sums.cells[i] * share; });
  }

  template <class Belief, class Cell>
  SX_DEVICE_CALL void bit_llrs(Belief belief, Cell* llr, bool max_log) const {
    llrs_of_labels<T>(belief, bits, llr, max_log);
  }

 private:
  // f(x, belief[x] + power times the message's log2 weight of point x)
  template <class Belief, class Cell, class F>
  SX_DEVICE void weigh(Belief belief, int64_t edge, const Gaussian<Cell, axes>& message, const Cell& power,
                       const F& f) const {
    const T scale = T(kLog2E);
    const auto factors = message.of([&](int i) SX_LAMBDA {
      return message.cells[i] * (power * Cell(i < axes ? scale : (i - axes) % 2 ? -scale : -scale / 2));
    });
    const T* point = points + edge * edge_stride;
    for (int x = 0; x < belief_cells(); ++x, point += axes) {
      Cell weight = belief[x];
      for (int p = 0; p < axes; ++p) {
        Cell slope = factors.vector(p);
        for (int q = p; q < axes; ++q) slope = add_product(slope, factors.matrix(p, q), Cell(point[q]));
        weight = add_product(weight, slope, Cell(point[p]));
      }
      f(x, weight);
    }
  }
};

}  // namespace scdma::SX_TARGET
