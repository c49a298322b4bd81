// Combines Gaussian messages with a user's discrete belief, for BPSK and for any constellation.
#pragma once

#include "kernels/ep_chip.h"
#include "kernels/labels.h"

namespace scdma::SX_TARGET {

// +1 and -1. A belief is half an LLR.
template <class T>
struct Antipodal {
  static constexpr int kAxes = 1;
  static constexpr T kLlrUnit = 2;

  SX_INLINE static Fixed<1> belief_cells() { return {}; }

  template <class Cell>
  SX_DEVICE static void set_prior(Cell* belief, const Cell* llr) {
    *belief = *llr * Cell(T(0.5));
  }

  template <class Cell>
  SX_DEVICE static void add(Cell* belief, int64_t, const Gaussian<Cell, 1>& message) {
    *belief = *belief + message.vector(0);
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
  SX_DEVICE static void bit_llrs(const Cell* belief, Cell* llr) {
    *llr = *belief + *belief;
  }
};

// Any points, which may differ from edge to edge. A belief is the log2 weight of each.
template <class T, int axes>
struct Constellation {
  static constexpr int kAxes = axes;
  static constexpr T kLlrUnit = T(kLn2);

  const T* points;
  int64_t edge_stride;
  int bits;

  SX_INLINE explicit Constellation(const Reception<T>& reception)
      : points(reception.points),
        edge_stride(reception.points_per_edge ? axes << reception.bits : 0),
        bits(reception.bits) {}

  SX_INLINE int belief_cells() const { return 1 << bits; }

  template <class Cell>
  SX_DEVICE_CALL void set_prior(Cell* belief, const Cell* llr) const {
    for (int x = 0; x < belief_cells(); ++x) belief[x] = label_weight(x, bits, llr) * Cell(T(kLog2E));
  }

  template <class Belief, class Cell>
  SX_DEVICE void add(Belief belief, int64_t edge, const Gaussian<Cell, axes>& message) const {
    weigh(belief, edge, message, T(1), [&](int x, Cell weight) SX_LAMBDA { belief[x] = weight; });
  }

  // The moments of the belief times a power of the message. `weights` is scratch for one belief.
  template <class Array, class Cell>
  SX_DEVICE Gaussian<Cell, axes> moments(Array weights, const Cell* belief, int64_t edge,
                                         const Gaussian<Cell, axes>& message, T power) const {
    Cell largest(T(-INFINITY)), total(0);
    weigh(belief, edge, message, power, [&](int x, Cell weight) SX_LAMBDA {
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
  SX_DEVICE_CALL void bit_llrs(Belief belief, Cell* llr) const {
    for (int bit = 0; bit < bits; ++bit) llr[bit] = bit_llr<Cell>(belief, bits, bit) * Cell(T(kLn2));
  }

 private:
  // f(x, belief[x] + power times the message's log2 weight of point x)
  template <class Belief, class Cell, class F>
  SX_DEVICE void weigh(Belief belief, int64_t edge, const Gaussian<Cell, axes>& message, T power,
                       const F& f) const {
    const T scale = power * T(kLog2E);
    const auto factors = message.of([&](int i) SX_LAMBDA {
      return message.cells[i] * Cell(i < axes ? scale : (i - axes) % 2 ? -scale : -scale / 2);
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
