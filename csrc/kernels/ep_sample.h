// ep_chip.h's rule in closed form, for chips with one complex sample and complex symbols.
//
// An edge's value h only turns and stretches the plane. A covariance S is the sum of a round part, which turning leaves
// alone, and an oblong part (S00 - S11) / 2 + i S01, which turns twice as far. So the chip adds up |h|^2 times the round
// parts and h^2 times the oblong ones, and divides the sums by each user's own |h|^2 and h^2. With real values
// nothing turns, and the axes stay uncorrelated.
#pragma once

#include "kernels/complex.h"
#include "kernels/ep_chip.h"

namespace scdma::SX_TARGET {

// As Likelihood, but held as an unbiased estimate of the symbol and the covariance N of its error. A limit then only
// raises N's diagonal. The message is N's inverse, by Gaussian elimination.
template <class Cell, class T, bool correlated>
struct SampleLikelihood {
  using Message = Gaussian<Cell, 2, correlated>;

  Message estimate;
  Cell least_variance;

  SX_DEVICE Message exact() const {
    const Cell first = Cell(1) / maximum(least_variance, estimate.matrix(0, 0));
    Cell rest = estimate.matrix(1, 1);
    if constexpr (correlated)
      rest = subtract_product(rest, estimate.matrix(0, 1) * first, estimate.matrix(0, 1));
    const Message zero = Message::of([](int) SX_LAMBDA { return Cell(0); });
    const Message negative = less_message(zero, first, Cell(1) / maximum(least_variance, rest));
    return Message::of([&](int i) SX_LAMBDA { return -negative.cells[i]; });
  }

  SX_DEVICE Message excess_of(const Message& old, const Cell* limits) const {
    const Cell tiny(T(1e-15)), other = maximum(tiny, estimate.matrix(1, 1));
    if constexpr (correlated) {
      // The first axis has the precision N11 / det N. With N00 raised as far as its limit needs, these are det N and
      // N00 N11, both times that limit. The two divisions then need not wait for each other.
      const Cell square = estimate.matrix(0, 1) * estimate.matrix(0, 1);
      const Cell determinant = maximum(other, limits[0] * add_product(-square, estimate.matrix(0, 0), other));
      const Cell diagonal = add_product(determinant, limits[0], square);
      return less_message(old, limits[0] * other / diagonal,
                          minimum(limits[1], diagonal / (other * determinant)));
    } else {
      return less_message(old, minimum(limits[0], Cell(1) / maximum(tiny, estimate.matrix(0, 0))),
                          minimum(limits[1], Cell(1) / other));
    }
  }

 private:
  // `old` less the message, given 1 over each pivot.
  SX_DEVICE Message less_message(const Message& old, const Cell& first, const Cell& second) const {
    const Cell u = estimate.vector(0), v = estimate.vector(1);
    Message result;
    result.set_axis(0, {{subtract_product(old.vector(0), first, u), old.matrix(0, 0) - first}});
    result.set_axis(1, {{subtract_product(old.vector(1), second, v), old.matrix(1, 1) - second}});
    if constexpr (correlated) {
      const Cell factor = estimate.matrix(0, 1) * first, rest = subtract_product(v, factor, u),
                 shared = factor * second;
      result.vector(0) = add_product(result.vector(0), shared, rest);
      result.vector(1) = subtract_product(old.vector(1), second, rest);
      result.matrix(0, 0) = subtract_product(result.matrix(0, 0), factor, shared);
      result.matrix(0, 1) = old.matrix(0, 1) + shared;
    }
    return result;
  }
};

template <class Value>
struct SampleEdge {
  Complex<Value> value, square, inverse, inverse_square;  // h, h^2 and 1 over each
  Value energy, inverse_energy;

  // An edge 140 dB below its chip's power and noise is lost in their rounding. Its energy is taken to be that much
  // where it divides, which keeps the products of variances finite. Its information stays right, and its precision below 0.05.
  template <class T>
  SX_DEVICE static SampleEdge of(const Complex<Value>& value, const Value& power) {
    const Value energy = power_of(value), least(T(1e-14));
    const Value inverse_energy = Value(1) / maximum(add_product(least, least, power), energy);
    const Complex<Value> inverse = Complex<Value>{value.re, -value.im} * inverse_energy;
    return {value, value * value, inverse, inverse * inverse, energy, inverse_energy};
  }

  template <class Cell>
  SX_DEVICE SampleEdge<Cell> as() const {
    const auto wide = [](const Complex<Value>& z) SX_LAMBDA { return Complex<Cell>{Cell(z.re), Cell(z.im)}; };
    return {wide(value),          wide(square), wide(inverse),
            wide(inverse_square), Cell(energy), Cell(inverse_energy)};
  }
};

// For one chip: the edges that all frames share, by arc.
template <class T>
struct PrepareSampleEdges {
  Graph graph;
  const T* values;
  int parts;
  T unit;
  SampleEdge<T>* edges;

  SX_DEVICE void operator()(int64_t, int64_t index) const {
    const Node<int> chip = node_at(chips_of(graph), index);
    const auto value = [&](int slot)
                           SX_LAMBDA { return Complex<T>::at(values, chip.edge(slot), parts) * unit; };
    T power = 0;
    for (int slot = 0; slot < chip.degree; ++slot) power += power_of(value(slot));
    for (int slot = 0; slot < chip.degree; ++slot)
      edges[chip.arc(slot)] = SampleEdge<T>::template of<T>(value(slot), power);
  }
};

// As GaussianExchange. Unless the axes are `correlated`, the values are real, and all frames share them.
template <class Cell, class T, bool correlated>
struct SampleExchange {
  using Message = Gaussian<Cell, 2, correlated>;

  Equations<Cell, T> equations;
  const SampleEdge<T>* shared;  // null with gains
  T unit;

  template <class Array, class Node>
  SX_DEVICE auto likelihoods(const Node& chip, Array slots) const {
    const Cell zero(0), half(T(0.5));
    Complex<Cell> residual = Complex<Cell>::at(equations.samples, chip.self()), oblong{zero, zero};
    Complex<Cell> variances{zero, zero};  // the sum of |h|^2 times the variance on each axis
    Cell power = zero;
    for (int slot = 0; slot < chip.degree; ++slot) {
      const SampleEdge<Cell> edge = edge_at(chip, slot, zero);
      const Message symbol = Message::load(slots, slot);
      residual = minus_product(residual, real_or_complex(edge.value), mean_of(symbol));
      variances = plus_product(variances, edge.energy, variances_of(symbol));
      power = power + edge.energy;
      if constexpr (correlated) {
        const Cell covariance = symbol.matrix(0, 1);
        oblong =
            plus_product(oblong, edge.square,
                         Complex<Cell>{symbol.matrix(0, 0) - symbol.matrix(1, 1), covariance + covariance});
      }
    }

    // Rounding errors count as noise, as in ep_chip.h.
    const Cell trace = sum_axes(variances);
    const Cell noise = add_product(add_product(half, Cell(16 * kEpsilon<T> * kEpsilon<T>), power),
                                   Cell(8 * kEpsilon<T>), trace);
    variances = correlated ? on_all_axes<Complex<Cell>>(add_product(noise, half, trace))
                           : variances + on_all_axes<Complex<Cell>>(noise);
    oblong = oblong * half;

    return [=, *this](int slot) SX_LAMBDA {
      const SampleEdge<Cell> edge = this->edge_at(chip, slot, power);
      const Message symbol = Message::load(slots, slot);
      const Complex<Cell> mean = plus_product(mean_of(symbol), real_or_complex(edge.inverse), residual);
      Message estimate;
      estimate.set_axis(0, {{mean.re, add_product(-symbol.matrix(0, 0), variances.re, edge.inverse_energy)}});
      estimate.set_axis(1, {{mean.im, add_product(-symbol.matrix(1, 1), variances.im, edge.inverse_energy)}});
      if constexpr (correlated) {
        const Complex<Cell>& turn = edge.inverse_square;
        const Cell stretch = subtract_product(turn.re * oblong.re, turn.im, oblong.im);
        estimate.matrix(0, 0) = estimate.matrix(0, 0) + stretch;
        estimate.matrix(1, 1) = estimate.matrix(1, 1) - stretch;
        estimate.matrix(0, 1) =
            add_product(add_product(-symbol.matrix(0, 1), turn.re, oblong.im), turn.im, oblong.re);
      }
      return SampleLikelihood<Cell, T, correlated>{estimate, noise * edge.inverse_energy};
    };
  }

 private:
  // Only the inverses need the chip's `power`.
  template <class Node>
  SX_DEVICE SampleEdge<Cell> edge_at(const Node& chip, int slot, const Cell& power) const {
    if (!correlated || shared) return shared[chip.arc(slot)].template as<Cell>();
    return SampleEdge<Cell>::template of<T>(
        Complex<Cell>::at(equations.columns, chip.edge(slot)) * Cell(unit), power);
  }

  SX_DEVICE static WithAxes<Cell, 1 + correlated> real_or_complex(const Complex<Cell>& z) {
    if constexpr (correlated) {
      return z;
    } else {
      return z.re;
    }
  }

  SX_DEVICE static Complex<Cell> mean_of(const Message& symbol) {
    return {symbol.vector(0), symbol.vector(1)};
  }
  SX_DEVICE static Complex<Cell> variances_of(const Message& symbol) {
    return {symbol.matrix(0, 0), symbol.matrix(1, 1)};
  }
};

// As AnyChips.
template <class T, bool correlated>
struct SampleChips {
  const SampleEdge<T>* shared;
  T unit;  // the symbols' kUnit

  SX_INLINE static int64_t scratch_cells(int64_t degree) {
    return degree * Gaussian<T, 2, correlated>::kCells;
  }

  template <class Cell>
  SX_DEVICE SampleExchange<Cell, T, correlated> exchange(const Equations<Cell, T>& equations) const {
    return {equations, shared, unit};
  }
};

}  // namespace scdma::SX_TARGET
