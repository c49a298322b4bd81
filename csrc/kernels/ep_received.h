// A tile's frames as real linear equations. A chip has a row for each part of each antenna's sample, and each
// of its edges has a column for each axis of its symbol.
#pragma once

#include "jobs/ep.h"
#include "kernels/cells.h"
#include "kernels/graph.h"

namespace scdma::SX_TARGET {

// After a QR decomposition, a chip needs no more rows than it has columns.
template <class T>
SX_INLINE int rows_kept(const Reception<T>& reception) {
  const int64_t columns = reception.graph.max_chip_degree * reception.axes;
  return smaller(reception.antennas * reception.parts, columns < 2 ? 2 : columns);
}

template <class Cell, class T>
struct Equations {
  int rows;
  Cell* samples;    // [chip][row], by the chips' packed indices
  Cell* columns;    // [edge][row], of the first axis; null if all frames use `shared`
  const T* shared;  // the columns that all frames share

  // `count` is `rows`, which the caller may know at compile time. The second axis is the first times i.
  template <class Rows>
  SX_DEVICE Cell at(Rows count, int64_t edge, int row, int axis) const {
    const int64_t i = edge * count + (row ^ axis);
    const Cell entry = columns ? columns[i] : Cell(shared[i]);
    return axis && row % 2 == 0 ? Cell(0) - entry : entry;
  }
};

template <class Cell, class T>
struct ReceivedEquations {
  Equations<Cell, T> given, kept;

  SX_INLINE ReceivedEquations(Carver<Cell>& carver, const Reception<T>& reception) {
    const auto lay_out = [&](int rows) SX_LAMBDA {
      Cell* const samples = carver.take(reception.graph.chips * rows);
      Cell* const columns = reception.gains ? carver.take(reception.graph.edges * rows) : nullptr;
      return Equations<Cell, T>{rows, samples, columns, reception.values};
    };
    given = lay_out(reception.antennas * reception.parts);
    kept = rows_kept(reception) < given.rows ? lay_out(rows_kept(reception)) : given;
  }

  // Fills `kept`. Returns NaN for frames with non-finite input, else 0.
  template <class Team>
  SX_DEVICE_CALL Cell load(Team& team, const Reception<T>& reception) const {
    const Side chips = chips_of(reception.graph);
    Cell nan_flag = load_rows(team, reception, given.samples, reception.y, chips.nodes, chips.position);
    if (reception.gains) {
      nan_flag = nan_flag +
                 load_rows(team, reception, given.columns, reception.gains, reception.graph.edges, nullptr);
      team.for_range(reception.graph.edges, [&](int64_t edge) SX_LAMBDA {
        times_value(given.columns + edge * given.rows, reception.values + edge * reception.parts,
                    reception.parts);
      });
    }
    if (kept.rows < given.rows) {
      team.for_nodes(chips, Walk<Order::kAny, false>{},
                     [*this, axes = reception.axes](const auto& chip)
                         SX_LAMBDA { this->rotate(chip, axes); });
    }
    return nan_flag;
  }

 private:
  // From [antenna][node][part] to [node][row].
  template <class Team>
  SX_DEVICE Cell load_rows(Team& team, const Reception<T>& reception, Cell* cells, const T* source,
                           int64_t nodes, const int32_t* position) const {
    const int rows = given.rows, shift = reception.parts - 1;
    team.read_frames(source, nodes * rows, [=](int64_t i, const Cell& cell) SX_LAMBDA {
      const int64_t antenna = i >> shift < nodes ? 0 : (i >> shift) / nodes,
                    node = (i >> shift) - antenna * nodes;
      cells[(position ? position[node] : node) * rows + (antenna << shift) + (i & shift)] = cell;
    });
    return nan_unless_finite(team, cells, nodes * rows);
  }

  SX_DEVICE void times_value(Cell* column, const T* value, int parts) const {
    for (int row = 0; row < given.rows; row += parts) {
      const Cell real_part = column[row];
      column[row] = real_part * Cell(value[0]);
      if (parts == 1) continue;
      column[row] = subtract_product(column[row], column[row + 1], Cell(value[1]));
      column[row + 1] = add_product(column[row + 1] * Cell(value[0]), real_part, Cell(value[1]));
    }
  }

  // Modified Gram-Schmidt, with the samples as a last column: the chip's H = QR becomes R, and y becomes Q'y.
  // That is stable even where columns are parallel, as on the downlink.
  template <class Node>
  SX_DEVICE void rotate(const Node& chip, int axes) const {
    const auto column = [&](const Equations<Cell, T>& of, int slot) SX_LAMBDA {
      return slot < chip.degree ? of.columns + chip.edge(slot) * of.rows : of.samples + chip.self() * of.rows;
    };
    for (int slot = 0; slot <= chip.degree; ++slot) {
      for (int row = 0; row < kept.rows; ++row) column(kept, slot)[row] = Cell(0);
    }
    for (int pivot = 0; pivot < chip.degree; ++pivot) {
      const int64_t edge = chip.edge(pivot);
      const auto along = [&](const Cell* other, int axis) SX_LAMBDA {
        Cell sum(0);
        for (int row = 0; row < given.rows; ++row)
          sum = add_product(sum, given.at(given.rows, edge, row, axis), other[row]);
        return sum;
      };
      Cell* const unit = column(given, pivot);
      const Cell length = square_root(along(unit, 0)), scale = Cell(1) / maximum(Cell(T(1e-18)), length);
      for (int row = 0; row < given.rows; ++row) unit[row] = unit[row] * scale;
      column(kept, pivot)[pivot * axes] = length;
      for (int slot = pivot + 1; slot <= chip.degree; ++slot) {
        Cell* const other = column(given, slot);
        for (int axis = 0; axis < axes; ++axis) {
          const Cell share = column(kept, slot)[pivot * axes + axis] = along(other, axis);
          for (int row = 0; row < given.rows; ++row)
            other[row] = subtract_product(other[row], share, given.at(given.rows, edge, row, axis));
        }
      }
    }
  }
};

}  // namespace scdma::SX_TARGET
