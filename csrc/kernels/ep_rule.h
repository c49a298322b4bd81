// One iteration of expectation propagation at a chip. docs/ep.md explains it; reference/_ep.py has the same
// constants.
#pragma once

#include "kernels/ep_symbols.h"

namespace scdma::SX_TARGET {

constexpr double kEpPower = 0.6;  // the power of a chip's own message in the tilted belief; 1 is textbook EP
constexpr double kMaxRemoved = 0.5;  // the largest fraction of precision that cavity() removes
// On each axis, a message's precision is limited to kMaxGrowth times its last one, clipped to the two bounds.
constexpr double kMaxGrowth = 2;
constexpr double kMinPrecisionLimit = 0.5, kMaxPrecision = 65536;

// The cavity distribution: the moments of the Gaussian `tilted` divided by message^kEpPower. The power is
// lowered if it would remove too much precision, so S = (tilted^-1 - power * precision)^-1 is always a valid
// covariance.
template <class T, class Cell, int axes>
SX_DEVICE Gaussian<Cell, axes> cavity(const Gaussian<Cell, axes>& tilted,
                                      const Gaussian<Cell, axes>& message) {
  Cell trace = tilted.matrix(0, 0) * message.matrix(0, 0);  // of the product of the two matrices
  if constexpr (axes == 2) {
    trace = add_product(trace, tilted.matrix(1, 1), message.matrix(1, 1));
    trace = add_product(trace, tilted.matrix(0, 1) + tilted.matrix(0, 1), message.matrix(0, 1));
  }
  const Cell root = maximum(Cell(T(kMaxRemoved / kEpPower)), trace);  // kMaxRemoved / power
  Cell slope[axes];  // the slope of the message's logarithm at the mean
  for (int p = 0; p < axes; ++p) {
    slope[p] = message.vector(p);
    for (int q = 0; q < axes; ++q)
      slope[p] = subtract_product(slope[p], message.matrix(p, q), tilted.vector(q));
  }

  if constexpr (axes == 1) {
    const Cell factor(T(-1 / kMaxRemoved)), gain = tilted.matrix(0, 0) / add_product(trace, factor, root);
    return {{add_product(tilted.vector(0), gain, slope[0]), gain * (factor * root)}};
  } else {
    const auto determinant = [](const Gaussian<Cell, 2>& g) SX_LAMBDA {
      return maximum(Cell(0),
                     subtract_product(g.matrix(0, 0) * g.matrix(1, 1), g.matrix(0, 1), g.matrix(0, 1)));
    };
    const Cell power = Cell(T(kMaxRemoved)) / root, area = determinant(tilted) * power;
    const Cell scale =
        Cell(1) / subtract_product(Cell(1), power, subtract_product(trace, area, determinant(message)));
    Gaussian<Cell, 2> result;
    result.matrix(0, 0) = subtract_product(tilted.matrix(0, 0), area, message.matrix(1, 1)) * scale;
    result.matrix(0, 1) = add_product(tilted.matrix(0, 1), area, message.matrix(0, 1)) * scale;
    result.matrix(1, 1) = subtract_product(tilted.matrix(1, 1), area, message.matrix(0, 0)) * scale;
    for (int p = 0; p < 2; ++p) {
      const Cell moved = result.row_times(p, [&](int q) SX_LAMBDA { return slope[q]; });
      result.vector(p) = subtract_product(tilted.vector(p), power, moved);
    }
    return result;
  }
}

// Adds just enough noise along each axis that the message's precision there keeps within its limit.
template <class T, class Cell, int axes>
SX_DEVICE Gaussian<Cell, axes> limited(Gaussian<Cell, axes> message, const Gaussian<Cell, axes>& old,
                                       T min_limit) {
  for (int p = 0; p < axes; ++p) {
    const Cell limit =
        minimum(Cell(T(kMaxPrecision)), maximum(Cell(min_limit), old.matrix(p, p) * Cell(T(kMaxGrowth))));
    const Cell inverse = Cell(1) / maximum(limit, message.matrix(p, p)), scale = limit * inverse;
    if constexpr (axes == 2) {
      // Noise on this axis also weakens what the message says about the other axis through their correlation.
      const int q = 1 - p;
      const Cell shared = message.matrix(p, q), leak = shared * inverse, lost = leak * (Cell(1) - scale);
      message.vector(q) = subtract_product(message.vector(q), lost, message.vector(p));
      message.matrix(q, q) =
          maximum(shared * leak * scale, subtract_product(message.matrix(q, q), lost, shared));
      message.matrix(p, q) = shared * scale;
    }
    message.vector(p) = message.vector(p) * scale;
    message.matrix(p, p) = message.matrix(p, p) * scale;
  }
  return message;
}

// Each step has its own loop over the chip's users, since a CPU overlaps short dependency chains better than
// long ones.
template <class Cell, class T, class Symbols, class Rows>
struct EpRule {
  using Message = Gaussian<Cell, Symbols::kAxes>;

  GaussianExchange<Cell, T, Symbols::kAxes, Rows> exchange;
  Symbols symbols;
  Cell *messages, *beliefs;
  Cell* next_beliefs;    // where the new messages are added up, or null
  T min_limit, damping;  // a precision up to `min_limit` is allowed whatever the old one was
  bool layered;
  bool last;  // the result is made of the last messages as they are, neither limited nor damped

  template <class Node, class Array>
  SX_DEVICE void operator()(const Node& chip, Array scratch) const {
    const Array slots = scratch + symbols.belief_cells();
    for (int slot = 0; slot < chip.degree; ++slot) tilted(chip, slot, scratch).store(slots, slot);
    for (int slot = 0; slot < chip.degree; ++slot)
      cavity<T>(Message::load(slots, slot), sent(chip, slot)).store(slots, slot);
    exchange(chip, slots);
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Message old = sent(chip, slot), fresh = Message::load(slots, slot),
                    aim = limited(fresh, old, min_limit);
      const Message now = Message::of([&](int i) SX_LAMBDA {
        return add_product(aim.cells[i], Cell(damping), old.cells[i] - aim.cells[i]);
      });
      const int64_t edge = chip.edge(slot);
      now.store(messages, edge);
      if (layered) {
        const Message change = Message::of([&](int i) SX_LAMBDA { return now.cells[i] - old.cells[i]; });
        symbols.add(of_user(beliefs, chip, slot), edge, change);
      }
      if (next_beliefs) symbols.add(of_user(next_beliefs, chip, slot), edge, last ? fresh : now);
    }
  }

  template <class Node>
  SX_DEVICE Cell* of_user(Cell* all, const Node& chip, int slot) const {
    return all + chip.neighbour(slot) * symbols.belief_cells();
  }

  template <class Node>
  SX_DEVICE Message sent(const Node& chip, int slot) const {
    return Message::load(messages, chip.edge(slot));
  }

  // The moments of a user's belief, with this chip's message raised to kEpPower.
  template <class Node, class Array>
  SX_DEVICE Message tilted(const Node& chip, int slot, Array scratch) const {
    return symbols.moments(scratch, of_user(beliefs, chip, slot), chip.edge(slot), sent(chip, slot),
                           T(kEpPower - 1));
  }
};

}  // namespace scdma::SX_TARGET
