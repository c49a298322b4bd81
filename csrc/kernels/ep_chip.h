// The chip rule for Gaussian messages. If user e's symbol has mean m_e and covariance S_e, the chip's
// message to user i is, in information form,
//
//   precision = H_i' C^-1 H_i,   information = H_i' C^-1 (y - the sum of H_e m_e),
//   C = noise + the sum of H_e S_e H_e'
//
// with both sums over the other users. All of a chip's antennas are taken together.
#pragma once

#include "kernels/ep_gaussian.h"
#include "kernels/ep_received.h"

namespace scdma::SX_TARGET {

template <class T>
constexpr T kEpsilon = T(sizeof(T) == 4 ? 0x1p-23 : 0x1p-52);

// What a chip's samples say about one user's symbol.
template <class Cell, int axes>
struct Likelihood {
  Gaussian<Cell, axes> message;

  SX_DEVICE Gaussian<Cell, axes> exact() const { return message; }

  // `old` less the limited message. That has just enough noise added along each axis p in turn that the precision
  // there is at most limits[p].
  SX_DEVICE Gaussian<Cell, axes> excess_of(const Gaussian<Cell, axes>& old, const Cell* limits) const {
    Gaussian<Cell, axes> result = message;
    for (int p = 0; p < axes; ++p) {
      const Cell inverse = Cell(1) / maximum(limits[p], result.matrix(p, p)), scale = limits[p] * inverse;
      if constexpr (axes == 2) {
        // Noise on this axis also weakens what the message says about the other axis through their correlation.
        const int q = 1 - p;
        const Cell shared = result.matrix(p, q), leak = shared * inverse, lost = leak * (Cell(1) - scale);
        result.vector(q) = subtract_product(result.vector(q), lost, result.vector(p));
        result.matrix(q, q) =
            maximum(shared * leak * scale, subtract_product(result.matrix(q, q), lost, shared));
        result.matrix(p, q) = shared * scale;
      }
      result.vector(p) = result.vector(p) * scale;
      result.matrix(p, p) = result.matrix(p, p) * scale;
    }
    return old.of([&](int i) SX_LAMBDA { return old.cells[i] - result.cells[i]; });
  }
};

template <class Count>
constexpr int kFixedCount = 0;
template <int N>
constexpr int kFixedCount<Fixed<N>> = N;

// f(i) for i below the count. A Fixed count is unrolled by the template: a compiler would do it too late to keep the
// arrays that f indexes in registers.
template <class Count, class F>
SX_DEVICE void for_each_up_to(Count count, const F& f) {
  if constexpr (kFixedCount<Count> > 0) {
    if constexpr (kFixedCount<Count> > 1) for_each_up_to(Fixed<kFixedCount<Count> - 1>{}, f);
    f(kFixedCount<Count> - 1);
  } else {
    for (int i = 0; i < count; ++i) f(i);
  }
}

// Rows is int, or Fixed<N>, with which the matrices stay in registers.
template <class Cell, class T, int axes, class Rows>
struct GaussianExchange {
  using Message = Gaussian<Cell, axes>;

  Equations<Cell, T> equations;
  Rows rows;
  T noise;  // the variance of each row

  SX_INLINE static constexpr int64_t triangle(int64_t row) { return row * (row + 1) / 2; }
  SX_INLINE static constexpr int64_t work_cells(int count) {
    return 2 * triangle(count) + (axes + 3) * count;
  }
  SX_INLINE static int64_t scratch_cells(int64_t degree, int count) {
    return degree * Message::kCells + work_cells(count);
  }

  // `slots` is the worker's scratch. It starts with the moments of each user, which become the messages.
  template <class Array, class Node>
  SX_DEVICE void operator()(const Node& chip, Array slots) const {
    if constexpr (kFixedCount<Rows> > 0) {
      Cell work[work_cells(kFixedCount<Rows>)];
      run(chip, slots, +work);
    } else {
      run(chip, slots, slots + int64_t{chip.degree} * Message::kCells);
    }
  }

  // The same. Returns a function from a slot to its user's likelihood.
  template <class Array, class Node>
  SX_DEVICE auto likelihoods(const Node& chip, Array slots) const {
    (*this)(chip, slots);
    return [slots](int slot) SX_LAMBDA { return Likelihood<Cell, axes>{Message::load(slots, slot)}; };
  }

 private:
  // A symbol that hesitates between two points has no variance across them, and rounding can make that negative.
  // A strong signal would magnify it beyond the noise, so a little is added in every direction.
  SX_DEVICE static Message widened(Message symbol) {
    if constexpr (axes == 2) {
      const Cell more = (symbol.matrix(0, 0) + symbol.matrix(1, 1)) * Cell(8 * kEpsilon<T>);
      for (int p = 0; p < 2; ++p) symbol.matrix(p, p) = symbol.matrix(p, p) + more;
    }
    return symbol;
  }

  template <class Node, class Array, class Work>
  SX_DEVICE void run(const Node& chip, Array slots, Work total) const {
    const Work others = total + triangle(rows), residual = others + triangle(rows),
               least_pivot = residual + rows;
    const Work sides = least_pivot + rows;  // [row][the user's columns, and the residual without that user]
    for_each_up_to(rows, [&](int row) SX_LAMBDA {
      for (int column = 0; column <= row; ++column) total[triangle(row) + column] = Cell(0);
      residual[row] = equations.samples[chip.self() * rows + row];
    });

    Cell power(0);  // of the users' signals
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Message symbol = widened(Message::load(slots, slot));
      if constexpr (axes == 2) symbol.store(slots, slot);
      shift<false>(chip.edge(slot), symbol, total, total, residual, sides);
      for_each_up_to(rows, [&](int row) SX_LAMBDA {
        residual[row] = sides[row * (axes + 1) + axes];
        power = add_product(power, sides[row * (axes + 1)], sides[row * (axes + 1)]);
      });
    }

    // Adds rounding errors to the noise. That of the samples exceeds the true noise at a very high SNR. That of C
    // keeps it positive definite when a user's own term is subtracted.
    const Cell all_noise = add_product(Cell(noise), Cell(16 * kEpsilon<T> * kEpsilon<T>), power);
    const Cell rounding(T(4 * rows) * kEpsilon<T>);
    for_each_up_to(rows, [&](int row) SX_LAMBDA {
      Cell& diagonal = total[triangle(row) + row];
      least_pivot[row] = add_product(all_noise, rounding, diagonal);
      diagonal = diagonal + least_pivot[row];
    });

    for (int slot = 0; slot < chip.degree; ++slot) {
      shift<true>(chip.edge(slot), Message::load(slots, slot), total, others, residual, sides);
      eliminate(others, least_pivot, sides).store(slots, slot);
    }
  }

  // Adds a user to the interference, or takes it `out`. Its columns and the new residual go to `sides`.
  template <bool out, class Work>
  SX_DEVICE void shift(int64_t edge, const Message& symbol, Work before, Work after, Work residual,
                       Work sides) const {
    for_each_up_to(rows, [&](int row) SX_LAMBDA {
      const Work side = sides + row * (axes + 1);
      Cell rest = residual[row], spread[axes];
      for (int p = 0; p < axes; ++p) {
        side[p] = equations.at(rows, edge, row, p);
        rest = out ? add_product(rest, side[p], symbol.vector(p))
                   : subtract_product(rest, side[p], symbol.vector(p));
      }
      side[axes] = rest;
      for (int p = 0; p < axes; ++p)
        spread[p] = symbol.row_times(p, [&](int q) SX_LAMBDA { return side[q]; });
      for (int column = 0; column <= row; ++column) {
        Cell entry = before[triangle(row) + column];
        for (int p = 0; p < axes; ++p) {
          const Cell other = sides[column * (axes + 1) + p];
          entry = out ? subtract_product(entry, spread[p], other) : add_product(entry, spread[p], other);
        }
        after[triangle(row) + column] = entry;
      }
    });
  }

  // Gaussian elimination decorrelates the rows' noise, so that each row adds its own term to the message.
  template <class Work>
  SX_DEVICE Message eliminate(Work covariance, Work least_pivot, Work sides) const {
    Message message = Message::of([](int) SX_LAMBDA { return Cell(0); });
    for_each_up_to(rows, [&](int pivot) SX_LAMBDA {
      const Cell inverse = Cell(1) / maximum(least_pivot[pivot], covariance[triangle(pivot) + pivot]);
      Cell side[axes + 1];
      for (int p = 0; p <= axes; ++p) side[p] = sides[pivot * (axes + 1) + p];
      for (int p = 0; p < axes; ++p) {
        const Cell weight = side[p] * inverse;
        message.vector(p) = add_product(message.vector(p), weight, side[axes]);
        for (int q = p; q < axes; ++q)
          message.matrix(p, q) = add_product(message.matrix(p, q), weight, side[q]);
      }
      for (int row = pivot + 1; row < rows; ++row) {
        const Work entries = covariance + triangle(row), below = sides + row * (axes + 1);
        const Cell factor = entries[pivot] * inverse;
        for (int column = pivot + 1; column <= row; ++column)
          entries[column] = subtract_product(entries[column], factor, covariance[triangle(column) + pivot]);
        for (int p = 0; p <= axes; ++p) below[p] = subtract_product(below[p], factor, side[p]);
      }
    });
    return message;
  }
};

// A kind of chips makes the exchange of each tile. This kind serves any link.
template <class T, int axes, class Rows>
struct AnyChips {
  Rows rows;
  T noise;

  SX_INLINE int64_t scratch_cells(int64_t degree) const {
    return GaussianExchange<T, T, axes, Rows>::scratch_cells(degree, rows);
  }

  template <class Cell>
  SX_DEVICE GaussianExchange<Cell, T, axes, Rows> exchange(const Equations<Cell, T>& equations) const {
    return {equations, rows, noise};
  }
};

}  // namespace scdma::SX_TARGET
