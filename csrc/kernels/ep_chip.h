// The chip rule for Gaussian messages. If user e's symbol has mean m_e and covariance S_e, the chip's
// message to user i is, in information form,
//
//   precision = H_i' C^-1 H_i,   information = H_i' C^-1 (y - the sum of H_e m_e),
//   C = noise + the sum of H_e S_e H_e'
//
// with both sums over the other users. All of a chip's antennas are taken together.
#pragma once

#include "kernels/ep_received.h"

namespace scdma::SX_TARGET {

// Holds either moments (a mean and a covariance) or a message in information form, which is the weight
// exp(vector . x - x' matrix x / 2).
template <class Value, int axes>
struct Gaussian {
  static constexpr int kCells = 3 * axes - 1;

  Value cells[kCells];

  SX_DEVICE Value& vector(int p) { return cells[p]; }
  SX_DEVICE Value vector(int p) const { return cells[p]; }
  SX_DEVICE Value& matrix(int p, int q) { return cells[axes + p + q]; }
  SX_DEVICE Value matrix(int p, int q) const { return cells[axes + p + q]; }

  // Row p of the matrix, times x(0), x(1).
  template <class X>
  SX_DEVICE Value row_times(int p, const X& x) const {
    const Value first = matrix(p, 0) * x(0);
    return axes == 1 ? first : add_product(first, matrix(p, axes - 1), x(axes - 1));
  }

  template <class F>
  SX_DEVICE static Gaussian of(const F& cell) {
    Gaussian result;
    SX_UNROLL
    for (int i = 0; i < kCells; ++i) result.cells[i] = cell(i);
    return result;
  }

  // Loads element `index` of an array of Gaussians.
  template <class Array>
  SX_DEVICE static Gaussian load(Array array, int64_t index) {
    return of([&](int i) SX_LAMBDA { return array[index * kCells + i]; });
  }

  template <class Array>
  SX_DEVICE void store(Array array, int64_t index) const {
    SX_UNROLL
    for (int i = 0; i < kCells; ++i) array[index * kCells + i] = cells[i];
  }
};

template <class Count>
constexpr int kFixedCount = 0;
template <int N>
constexpr int kFixedCount<Fixed<N>> = N;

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

 private:
  static constexpr T kEpsilon = T(sizeof(T) == 4 ? 0x1p-23 : 0x1p-52);

  // A symbol that hesitates between two points has no variance across them, and rounding can make that negative.
  // A strong signal would magnify it beyond the noise, so a little is added in every direction.
  SX_DEVICE static Message widened(Message symbol) {
    if constexpr (axes == 2) {
      const Cell more = (symbol.matrix(0, 0) + symbol.matrix(1, 1)) * Cell(8 * kEpsilon);
      for (int p = 0; p < 2; ++p) symbol.matrix(p, p) = symbol.matrix(p, p) + more;
    }
    return symbol;
  }

  template <class Node, class Array, class Work>
  SX_DEVICE void run(const Node& chip, Array slots, Work total) const {
    const Work others = total + triangle(rows), residual = others + triangle(rows),
               least_pivot = residual + rows;
    const Work sides = least_pivot + rows;  // [row][the user's columns, and the residual without that user]
    for (int64_t i = 0; i < triangle(rows); ++i) total[i] = Cell(0);
    for (int row = 0; row < rows; ++row) residual[row] = equations.samples[chip.self() * rows + row];

    Cell power(0);  // of the users' signals
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Message symbol = widened(Message::load(slots, slot));
      symbol.store(slots, slot);
      shift<false>(chip.edge(slot), symbol, total, total, residual, sides);
      for (int row = 0; row < rows; ++row) {
        residual[row] = sides[row * (axes + 1) + axes];
        power = add_product(power, sides[row * (axes + 1)], sides[row * (axes + 1)]);
      }
    }

    // Adds rounding errors to the noise. That of the samples exceeds the true noise at a very high SNR. That of C
    // keeps it positive definite when a user's own term is subtracted.
    const Cell all_noise = add_product(Cell(noise), Cell(16 * kEpsilon * kEpsilon), power);
    const Cell rounding(T(4 * rows) * kEpsilon);
    for (int row = 0; row < rows; ++row) {
      Cell& diagonal = total[triangle(row) + row];
      least_pivot[row] = add_product(all_noise, rounding, diagonal);
      diagonal = diagonal + least_pivot[row];
    }

    for (int slot = 0; slot < chip.degree; ++slot) {
      shift<true>(chip.edge(slot), Message::load(slots, slot), total, others, residual, sides);
      eliminate(others, least_pivot, sides).store(slots, slot);
    }
  }

  // Adds a user to the interference, or takes it `out`. Its columns and the new residual go to `sides`.
  template <bool out, class Work>
  SX_DEVICE void shift(int64_t edge, const Message& symbol, Work before, Work after, Work residual,
                       Work sides) const {
    for (int row = 0; row < rows; ++row) {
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
    }
  }

  // Gaussian elimination decorrelates the rows' noise, so that each row adds its own term to the message.
  template <class Work>
  SX_DEVICE Message eliminate(Work covariance, Work least_pivot, Work sides) const {
    Message message = Message::of([](int) SX_LAMBDA { return Cell(0); });
    for (int pivot = 0; pivot < rows; ++pivot) {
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
    }
    return message;
  }
};

}  // namespace scdma::SX_TARGET
