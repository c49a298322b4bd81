// The check-node updates. A message's sign is the product of the other bits' signs; the rules differ in its
// magnitude.
#pragma once

#include "kernels/graph.h"
#include "kernels/ldpc_numbers.h"

namespace scdma::SX_TARGET {

template <class Cell>
struct CheckSummary {
  Cell sign, least, second_least;  // over all incoming messages
};

// Only messages from checks are stored. The one to a check is the bit's belief less what that check sent.
template <class Cell>
struct CheckMessages {
  Cell *beliefs, *messages;
  bool layered;
  Cell started;  // 0 for a frame's first iteration, when the messages are still those of the frame before
  Cell ceiling;  // of the messages' magnitudes

  // Leaves each incoming message in the place of the outgoing one. The minima are at most `ceiling`.
  template <class Node>
  SX_DEVICE CheckSummary<Cell> gather(const Node& check) const {
    CheckSummary<Cell> summary{ceiling, ceiling, ceiling};
    for (int slot = 0; slot < check.degree; ++slot) {
      Cell& stored = messages[check.edge(slot)];
      const Cell incoming = subtract_where(started, beliefs[check.neighbour(slot)], stored),
                 size = magnitude(incoming);
      stored = incoming;
      summary.sign = sign_product(summary.sign, incoming);
      summary.second_least = minimum(summary.second_least, maximum(summary.least, size));
      summary.least = minimum(summary.least, size);
    }
    return summary;
  }

  template <class Node>
  SX_DEVICE Cell incoming(const Node& check, int slot) const {
    return messages[check.edge(slot)];
  }

  // `message` has the sign of all bits' product, from which this bit's own is taken out.
  template <class Node>
  SX_DEVICE void send(const Node& check, int slot, const Cell& message) const {
    Cell &stored = messages[check.edge(slot)], &belief = beliefs[check.neighbour(slot)];
    const Cell incoming = stored, outgoing = flip_by(message, incoming);
    stored = outgoing;
    if (layered) belief = add_llrs(incoming, outgoing);
  }
};

// Normalised min-sum: the smallest magnitude among the other bits, times a factor.
template <class Real>
struct MinSumRule {
  static constexpr int kScratchPerSlot = 0;
  Real scale;

  template <class Team, class Node, class Cell>
  SX_DEVICE void update(const Team&, const Node& check, const CheckMessages<Cell>& state) const {
    const auto all = state.gather(check);
    const Cell to_least = flip_by(all.second_least * Cell(scale), all.sign),
               to_others = flip_by(all.least * Cell(scale), all.sign);
    for (int slot = 0; slot < check.degree; ++slot) {
      state.send(check, slot,
                 if_less(all.least, magnitude(state.incoming(check, slot)), to_others, to_least));
    }
  }
};

// The magnitude is ln(even / odd), the weights of an even and an odd number of errors among the other bits,
// where a bit with LLR L is wrong with odds e^-|L|. All terms are positive, so nothing cancels as it does in
// a product of tanh.
template <class Real>
struct SumProductRule {
  static constexpr int kScratchPerSlot = 3;
  // If every magnitude is above this, double errors are negligible, so a common offset can be taken out of
  // all of them to avoid underflow.
  static constexpr Real kLargeLlr = 20;
  // Acts as one more bit with an LLR of 70, or 600 in double precision, so that `odd` cannot underflow.
  static constexpr Real kLeastOdds =
      Real(sizeof(Real) == 4 ? 3.975449735908647e-31 : 2.6503965530043108e-261);
  static constexpr int kRenormalise = 32;  // each bit may double the weights

  template <class Cell>
  struct Weights {
    Cell even, odd;

    SX_DEVICE void add_bit(const Cell& odds, int slot) {
      const Cell next_even = add_product(even, odd, odds);
      odd = add_product(odd, even, odds);
      even = next_even;
      if (slot % kRenormalise == kRenormalise - 1) {
        odd = odd / even;
        even = Cell(1);
      }
    }
  };

  template <class Team, class Node, class Cell>
  SX_DEVICE void update(const Team& team, const Node& check, const CheckMessages<Cell>& state) const {
    const auto scratch = team.scratch();
    const auto all = state.gather(check);
    const Cell shift = maximum(Cell(0), all.least - Cell(kLargeLlr));
    // If the other bits are far surer than the weakest one, their odds underflow and its message would fall
    // short. That message is at least their smallest magnitude less ln(degree), and so at least this.
    const Cell to_least = all.second_least - Cell(kLargeLlr);
    Weights<Cell> before{Cell(1), Cell(kLeastOdds)}, after{Cell(1), Cell(0)};
    for (int slot = 0; slot < check.degree; ++slot) {
      const Cell odds = exp2((shift - magnitude(state.incoming(check, slot))) * Cell(Real(kLog2E)));
      scratch[3 * slot] = odds;
      scratch[3 * slot + 1] = before.even;
      scratch[3 * slot + 2] = before.odd;
      before.add_bit(odds, slot);
    }
    for (int slot = check.degree - 1; slot >= 0; --slot) {
      const Cell even = scratch[3 * slot + 1], odd = scratch[3 * slot + 2];
      // Not fused, so that the two are equal if any other bit has an LLR of zero.
      const Cell ratio = log2_ratio(even * after.even + odd * after.odd, even * after.odd + odd * after.even);
      const Cell size = add_product(shift, maximum(Cell(0), ratio), Cell(Real(kLn2)));
      const Cell bound = if_less(all.least, magnitude(state.incoming(check, slot)), Cell(0), to_least);
      state.send(check, slot, flip_by(maximum(bound, size), all.sign));
      after.add_bit(scratch[3 * slot], slot);
    }
  }
};

// In integers, magnitudes are combined two at a time with the box-plus operation.
template <>
struct SumProductRule<int16_t> {
  static constexpr int kScratchPerSlot = 1;

  // min(a, b) + f(a + b) - f(|a - b|) with f(z) = ln(1 + e^-z). The parabola 28/512 (220/64 - z)^2, down to its
  // zero, stands for f: the least-squares fit, with which the result is within 0.07.
  template <class Cell>
  SX_DEVICE static Cell box_plus(const Cell& a, const Cell& b) {
    static_assert(LlrFormat<int16_t>::kUnit == 64);
    const Cell least = minimum(a, b), room = Cell(220) - maximum(a, b);
    const Cell upper = maximum(Cell(0), room + least),
               lower = maximum(Cell(0), saturating_subtract(room, least));
    return least - integer_product(upper - lower, Cell(28)) * (upper + lower);
  }

  template <class Team, class Node, class Cell>
  SX_DEVICE void update(const Team& team, const Node& check, const CheckMessages<Cell>& state) const {
    const auto scratch = team.scratch();
    const Cell ceiling = state.ceiling, sign = state.gather(check).sign;
    const auto size = [&](int slot) SX_LAMBDA { return magnitude(state.incoming(check, slot)); };
    const int last = check.degree - 1;
    if (last < 0) return;
    Cell before = ceiling;
    for (int slot = 0; slot < last; ++slot) {
      scratch[slot] = before;
      before = slot == 0 ? minimum(before, size(slot)) : box_plus(before, size(slot));
    }
    Cell after = minimum(ceiling, size(last));
    state.send(check, last, flip_by(before, sign));
    for (int slot = last - 1; slot > 0; --slot) {
      const Cell own = size(slot);
      state.send(check, slot, flip_by(box_plus(scratch[slot], after), sign));
      after = box_plus(after, own);
    }
    if (last > 0) state.send(check, 0, flip_by(after, sign));
  }
};

}  // namespace scdma::SX_TARGET
