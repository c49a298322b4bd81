// The per-frame table of a chip's log-likelihoods, -|y - s|^2 summed over the antennas, and its derivative.
#pragma once

#include "kernels/bp_model.h"

namespace scdma::SX_TARGET {

template <class Shape>
SX_INLINE constexpr int likelihood_cells(Shape shape) {
  return 4 * half_combinations(shape);
}

// Accumulators for the gradients of the likelihood's inputs. Those of samples and signals are with respect to
// the scaled ones.
template <class Value>
struct InputGradients {
  Value *samples, *gains, *signals;
};

// The error y - s is the sum of two parts, one for each half of the chip's users.
template <class T, class Value, class Shape, class Array>
struct ChipLikelihood {
  using Number = Complex<Value>;

  const BpModel<T>& model;
  const Received<T, Value>& received;
  const Node<int>& chip;
  Shape shape;
  Array errors;  // likelihood_cells()

  template <class Table>
  SX_DEVICE void tabulate(Table logs) const {
    for (int64_t antenna = 0; antenna < model.antennas; ++antenna) {
      find_errors(antenna);
      SX_ROLLED
      for (int r = 0, end = rights(); r < end; ++r) {
        const Number right = Number::at(errors, lefts() + r);
        for (int l = 0; l < lefts(); ++l) {
          const Number error = Number::at(errors, l) + right;
          const int c = r * lefts() + l;
          const Value before = antenna ? logs[c] : Value(0);
          logs[c] = subtract_product(subtract_product(before, error.re, error.re), error.im, error.im);
        }
      }
    }
  }

  template <class Table>
  SX_DEVICE void differentiate(Table d_table, const InputGradients<Value>& d) const {
    const Array d_halves = errors + 2 * half_combinations(shape);  // half the gradient of each half's signal
    for (int64_t antenna = 0; antenna < model.antennas; ++antenna) {
      find_errors(antenna);
      for (int l = 0; l < lefts(); ++l) zero().put(d_halves, l);
      Number total = zero();
      SX_ROLLED
      for (int r = 0, end = rights(); r < end; ++r) {
        const Number right = Number::at(errors, lefts() + r);
        Number sum = zero();
        for (int l = 0; l < lefts(); ++l) {
          const Number gradient = (Number::at(errors, l) + right) * d_table[r * lefts() + l];
          gradient.add_to(d_halves, l);
          sum = sum + gradient;
        }
        sum.put(d_halves, lefts() + r);
        total = total + sum;
      }
      (total * Value(-2)).add_to(d.samples, received.sample_index(model, antenna, chip.self()), model.parts);
      differentiate_signals(antenna, 0, shape.left_users(), d_halves, d);
      differentiate_signals(antenna, shape.left_users(), shape.right_users(), d_halves + 2 * lefts(), d);
    }
  }

 private:
  SX_DEVICE int lefts() const { return combinations(shape.left_users(), shape.bits); }
  SX_DEVICE int rights() const { return combinations(shape.right_users(), shape.bits); }
  SX_DEVICE static Number zero() { return {Value(0), Value(0)}; }

  SX_DEVICE void find_errors(int64_t antenna) const {
    subtract_signals(antenna, 0, shape.left_users(), received.sample(model, antenna, chip.self()), errors);
    subtract_signals(antenna, shape.left_users(), shape.right_users(), zero(), errors + 2 * lefts());
  }

  SX_DEVICE void subtract_signals(int64_t antenna, int first, int users, Number start, Array half) const {
    start.put(half, 0);
    for (int user = 0; user < users; ++user) {
      const int size = combinations(user, shape.bits);
      const int64_t edge = chip.edge(first + user);
      const Number gain = received.gain(model, antenna, edge);
      const T* const signals = model.signals + (edge << (shape.bits + 1));
      // Symbol 0 comes last because it overwrites the table that the others read.
      for (int x = (1 << shape.bits) - 1; x >= 0; --x) {
        const Number sent = Number::at(signals, x) * gain;
        for (int c = 0; c < size; ++c) (Number::at(half, c) - sent).put(half, c + x * size);
      }
    }
  }

  // The backward pass of subtract_signals.
  SX_DEVICE void differentiate_signals(int64_t antenna, int first, int users, Array half,
                                       const InputGradients<Value>& d) const {
    for (int user = users - 1; user >= 0; --user) {
      const int size = combinations(user, shape.bits);
      const int64_t edge = chip.edge(first + user);
      const Number gain = received.gain(model, antenna, edge).conjugate();
      Number d_gain = zero();
      for (int x = 0; x < 1 << shape.bits; ++x) {
        Number sum = zero();
        for (int c = 0; c < size; ++c) {
          const Number gradient = Number::at(half, c + x * size);
          if (x) gradient.add_to(half, c);
          sum = sum + gradient;
        }
        sum = sum + sum;
        if (d.signals) (sum * gain).add_to(d.signals, (edge << shape.bits) + x);
        d_gain = d_gain + sum * model.template signal<Value>(edge, x).conjugate();
      }
      if (d.gains) d_gain.add_to(d.gains, antenna * model.edges + edge, model.gain_parts);
    }
  }
};

}  // namespace scdma::SX_TARGET
