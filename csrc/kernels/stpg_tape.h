// What STPG's forward pass saves for its backward pass: [tile][iteration][row][user][axis][lane]. The last
// iteration comes first, so that the backward pass reads from front to back.
//
// With two levels, row 0 holds the estimates s, from which the slope 1 - s^2 follows without a tanh. With more
// levels it holds z. With user steps, flooding adds a row with the correlations a^H e, which their gradient needs.
// Residuals are recomputed, which is cheaper than storing them.
#pragma once

#include "jobs/stpg.h"
#include "kernels/stpg_items.h"

namespace scdma::SX_TARGET {

template <class Symbol>
struct TapeRows {
  Symbol *outcome, *correlation;  // null if not recorded
};

template <class Symbol, class Team, class T, class Number>
SX_DEVICE TapeRows<Symbol> tape_rows(const Team& team, const StpgProblem<T>& problem, Number* tape,
                                     int64_t t) {
  if (!tape) return {};
  const int rows = stpg_tape_rows(problem.user_steps, problem.layered);
  const int64_t users = problem.graph.users, place = (team.tile + 1) * problem.gamma.count - 1 - t;
  Symbol* const first = reinterpret_cast<Symbol*>(tape) + place * rows * users;
  return {first, rows == 2 ? first + users : nullptr};
}

template <class Cell>
SX_DEVICE void put_tape(Complex<Cell>* array, int64_t index, const Complex<Cell>& value) {
  put_tape(&array[index].re, 0, value.re);
  put_tape(&array[index].im, 0, value.im);
}

template <class Team, class Number>
SX_DEVICE Number get_tape(const Number* address, int64_t ahead) {
  if constexpr (kHasAxes<Number>) {
    return {Team::read_tape(&address->re, ahead), Team::read_tape(&address->im, ahead)};
  } else {
    return Team::read_tape(address, ahead);
  }
}

}  // namespace scdma::SX_TARGET
