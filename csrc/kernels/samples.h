// Real or complex numbers in a tile's cells.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// A real number, or a complex one.
template <class Value, int parts>
struct Sample {
  Value re, im;

  template <class Number>
  SX_DEVICE static Sample at(const Number* array, int64_t index) {
    return {Value(array[index]), parts == 2 ? Value(array[index + parts - 1]) : Value(0)};
  }
  SX_DEVICE void store(Value* array, int64_t index) const {
    array[index] = re;
    if constexpr (parts == 2) array[index + 1] = im;
  }
  SX_DEVICE Value power() const { return parts == 2 ? add_product(re * re, im, im) : re * re; }

  SX_DEVICE void add_conjugate_product(const Sample& a, const Sample& b) {
    re = add_product(re, a.re, b.re);
    if constexpr (parts == 2) {
      re = add_product(re, a.im, b.im);
      im = subtract_product(add_product(im, a.re, b.im), a.im, b.re);
    }
  }
  SX_DEVICE void subtract(const Sample& a, const Sample& b) {
    re = subtract_product(re, a.re, b.re);
    if constexpr (parts == 2) {
      re = add_product(re, a.im, b.im);
      im = subtract_product(subtract_product(im, a.re, b.im), a.im, b.re);
    }
  }
};

// Puts each node's one or two columns at the start of its record. A null `position` keeps the order.
template <class Team, class T>
SX_DEVICE_CALL void load_records(Team& team, typename Team::Cell* records, int64_t size, const T* rows,
                                 int64_t nodes, int columns, const int32_t* position) {
  const int last = columns - 1;
  team.read_frames(rows, nodes * columns, [=](int64_t i, const typename Team::Cell& cell) SX_LAMBDA {
    records[(position ? position[i >> last] : i >> last) * size + (i & last)] = cell;
  });
}

// Each edge's value times its gain.
template <int parts, class Team, class T>
SX_DEVICE void load_faded(Team& team, typename Team::Cell* cells, const T* values, const T* gains,
                          int64_t edges) {
  using Value = typename Team::Value;
  using Number = Sample<Value, parts>;
  load_records(team, cells, 1, gains, edges * parts, 1, nullptr);
  team.for_range(edges, [&](int64_t edge) SX_LAMBDA {
    const Number value = Number::at(values, edge * parts);
    Number product{Value(0), Value(0)};
    product.add_conjugate_product({value.re, Value(0) - value.im}, Number::at(cells, edge * parts));
    product.store(cells, edge * parts);
  });
}

}  // namespace scdma::SX_TARGET
