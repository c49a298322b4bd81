// Gaussians on the one or two axes of a symbol.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Holds either moments (a mean and a covariance) or a message in information form, which is the weight
// exp(vector . x - x' matrix x / 2). Unless the axes are `correlated`, the matrix has only its diagonal.
template <class Value, int axes, bool correlated = axes == 2>
struct Gaussian {
  static constexpr int kAxes = axes, kCells = 2 * axes + correlated;
  static constexpr bool kCorrelated = correlated;

  Value cells[kCells];

  SX_DEVICE Value& vector(int p) { return cells[p]; }
  SX_DEVICE Value vector(int p) const { return cells[p]; }
  SX_DEVICE Value& matrix(int p, int q) { return cells[axes + p + (correlated ? q : 0)]; }
  SX_DEVICE Value matrix(int p, int q) const { return cells[axes + p + (correlated ? q : 0)]; }

  SX_DEVICE Gaussian<Value, 1> on_axis(int p) const { return {{vector(p), matrix(p, p)}}; }

  SX_DEVICE void set_axis(int p, const Gaussian<Value, 1>& marginal) {
    vector(p) = marginal.vector(0);
    matrix(p, p) = marginal.matrix(0, 0);
  }

  // Row p of the matrix, times x(0), x(1).
  template <class X>
  SX_DEVICE Value row_times(int p, const X& x) const {
    if constexpr (correlated) return add_product(matrix(p, 0) * x(0), matrix(p, 1), x(1));
    return matrix(p, p) * x(p);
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

}  // namespace scdma::SX_TARGET
