// Real or complex numbers in a tile's cells.
#pragma once

#include "kernels/complex.h"

namespace scdma::SX_TARGET {

// The real or complex number that starts at array[index].
template <class Value, int parts, class Number>
SX_DEVICE WithAxes<Value, parts> sample_at(const Number* array, int64_t index) {
  if constexpr (parts == 2) {
    return Complex<Value>::at(array + index, 0);
  } else {
    return Value(array[index]);
  }
}

template <class Value>
SX_DEVICE void put_sample(Value* array, const Value& sample) {
  *array = sample;
}
template <class Value>
SX_DEVICE void put_sample(Value* array, const Complex<Value>& sample) {
  sample.put(array, 0);
}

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
  load_records(team, cells, 1, gains, edges * parts, 1, nullptr);
  team.for_range(edges, [&](int64_t edge) SX_LAMBDA {
    const int64_t i = edge * parts;
    put_sample(cells + i, sample_at<Value, parts>(values, i) * sample_at<Value, parts>(cells, i));
  });
}

}  // namespace scdma::SX_TARGET
