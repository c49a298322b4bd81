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
template <class T, class Cell, int axes, bool correlated>
SX_DEVICE Gaussian<Cell, axes, correlated> cavity(const Gaussian<Cell, axes, correlated>& tilted,
                                                  const Gaussian<Cell, axes, correlated>& message) {
  Cell trace = tilted.matrix(0, 0) * message.matrix(0, 0);  // of the product of the two matrices
  if constexpr (axes == 2) trace = add_product(trace, tilted.matrix(1, 1), message.matrix(1, 1));
  if constexpr (correlated)
    trace = add_product(trace, tilted.matrix(0, 1) + tilted.matrix(0, 1), message.matrix(0, 1));
  const Cell root = maximum(Cell(T(kMaxRemoved / kEpPower)), trace);  // kMaxRemoved / power
  Cell slope[axes];  // the slope of the message's logarithm at the mean
  for (int p = 0; p < axes; ++p) {
    slope[p] = subtract_product(message.vector(p), message.matrix(p, p), tilted.vector(p));
    if constexpr (correlated)
      slope[p] = subtract_product(slope[p], message.matrix(0, 1), tilted.vector(1 - p));
  }

  Gaussian<Cell, axes, correlated> result;
  if constexpr (correlated) {
    const auto determinant = [](const Gaussian<Cell, 2>& g) SX_LAMBDA {
      return maximum(Cell(0),
                     subtract_product(g.matrix(0, 0) * g.matrix(1, 1), g.matrix(0, 1), g.matrix(0, 1)));
    };
    // power * S is `gain` times `scale`. Little waits for the one division.
    const Cell inverse_power = root * Cell(T(1 / kMaxRemoved)), area = determinant(tilted);
    const Cell scale =
        Cell(1) / add_product(area * determinant(message), inverse_power, inverse_power - trace);
    Gaussian<Cell, 2> gain;
    gain.matrix(0, 0) = subtract_product(tilted.matrix(0, 0) * inverse_power, area, message.matrix(1, 1));
    gain.matrix(0, 1) = add_product(tilted.matrix(0, 1) * inverse_power, area, message.matrix(0, 1));
    gain.matrix(1, 1) = subtract_product(tilted.matrix(1, 1) * inverse_power, area, message.matrix(0, 0));
    for (int i = 2; i < 5; ++i) result.cells[i] = gain.cells[i] * (inverse_power * scale);
    for (int p = 0; p < 2; ++p)
      result.vector(p) = subtract_product(tilted.vector(p), scale,
                                          gain.row_times(p, [&](int q) SX_LAMBDA { return slope[q]; }));
  } else {
    const Cell factor(T(-1 / kMaxRemoved));
    for (int p = 0; p < axes; ++p) {
      const Cell gain =
          tilted.matrix(p, p) / add_product(tilted.matrix(p, p) * message.matrix(p, p), factor, root);
      result.set_axis(p, {{add_product(tilted.vector(p), gain, slope[p]), gain * (factor * root)}});
    }
  }
  return result;
}

template <class Cell>
SX_DEVICE void prefetch([[maybe_unused]] const Cell* cells, [[maybe_unused]] int count) {
#if SX_LOCKSTEP == 1
  constexpr int kPerLine = sizeof(Cell) < kTileBytes ? kTileBytes / sizeof(Cell) : 1;
  for (int i = 0; i < count; i += kPerLine) __builtin_prefetch(cells + i);
#endif
}

// Each step has its own loop over the chip's users, since a CPU overlaps short dependency chains better than
// long ones.
template <class Cell, class T, class Symbols, class Exchange>
struct EpRule {
  using Message = typename Symbols::template Message<Cell>;

  Cell share;  // of the new message: 1 - damping, or 0 for a frame that has stopped
  Exchange exchange;
  Symbols symbols;
  Cell *messages, *beliefs;
  Cell* next_beliefs;  // where flooding adds up the new messages; null for the layered schedule
  Cell* results;       // where they are added up as they are, neither limited nor damped; or null
  T min_limit;         // a precision up to this is allowed whatever the old one was

  template <class Node, class Array>
  SX_DEVICE void operator()(const Node& chip, Array scratch) const {
    const Array slots = scratch + symbols.scratch_cells();
    for (int slot = 0; slot < chip.degree; ++slot) tilted(chip, slot, scratch).store(slots, slot);
    for (int slot = 0; slot < chip.degree; ++slot) {
      fetch_next_chips_user(chip, slot);
      cavity<T>(Message::load(slots, slot), sent(chip, slot)).store(slots, slot);
    }
    const auto likelihood = exchange.likelihoods(chip, slots);
    if (results) {
      for (int slot = 0; slot < chip.degree; ++slot)
        symbols.add(of_user(results, chip, slot), chip.edge(slot), likelihood(slot).exact(), Cell(1));
    }
    const Cell back = Cell(0) - share;
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Message old = sent(chip, slot);
      const Cell limits[2] = {limit_after(old.matrix(0, 0)),
                              limit_after(old.matrix(Message::kAxes - 1, Message::kAxes - 1))};
      const Message excess = likelihood(slot).excess_of(old, limits);
      const Message now =
          Message::of([&](int i) SX_LAMBDA { return add_product(old.cells[i], back, excess.cells[i]); });
      now.store(messages, chip.arc(slot));
      if (next_beliefs) {
        symbols.add(of_user(next_beliefs, chip, slot), chip.edge(slot), now, Cell(1));
      } else {
        symbols.add(of_user(beliefs, chip, slot), chip.edge(slot), excess, back);
      }
    }
  }

  template <class Node>
  SX_DEVICE Cell* of_user(Cell* all, const Node& chip, int slot) const {
    return all + chip.neighbour(slot) * symbols.belief_cells();
  }

  template <class Node>
  SX_DEVICE Message sent(const Node& chip, int slot) const {
    return Message::load(messages, chip.arc(slot));
  }

  // The moments of a user's belief, with this chip's message raised to kEpPower.
  template <class Node, class Array>
  SX_DEVICE Message tilted(const Node& chip, int slot, Array scratch) const {
    return symbols.moments(scratch, of_user(beliefs, chip, slot), chip.edge(slot), sent(chip, slot),
                           T(kEpPower - 1));
  }

  // Prefetches a belief and a message for the next chip, whose arc follows this one's in the run. After the last chip the
  // prefetch is useless but harmless.
  template <class Node>
  SX_DEVICE void fetch_next_chips_user(const Node& chip, int slot) const {
    prefetch(beliefs + int64_t{chip.neighbours[chip.arc(slot) + 1]} * symbols.belief_cells(),
             Symbols::kPrefetchedCells);
    prefetch(messages + (chip.arc(slot) + 1) * Message::kCells, Message::kCells);
  }

 private:
  SX_DEVICE Cell limit_after(const Cell& precision) const {
    constexpr T kSquare = Symbols::kUnit * Symbols::kUnit;
    return minimum(Cell(T(kMaxPrecision) * kSquare),
                   maximum(Cell(min_limit * kSquare), precision * Cell(T(kMaxGrowth))));
  }
};

}  // namespace scdma::SX_TARGET
