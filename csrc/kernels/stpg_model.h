// What STPG's forward and backward passes share in floating point. An iteration is, for each user i,
//
//   e    = y - A s
//   z_i  = w_i s_i + u_ti gamma_t a_i^H e + mu_t (s_i - s_i of the iteration before)
//   s_i' = the sum over thresholds b of tanh(alpha_t (z_i - w_i b)), on each axis
//
// The thresholds lie halfway between the levels: BPSK has only b = 0. Unless given, the energies w and
// the user steps u are 1, the momentum mu is 0, and s starts from 0.
// Flooding updates the residual e once an iteration; the layered schedule updates it after every user.
#pragma once

#include "kernels/stpg_system.h"
#include "kernels/stpg_tape.h"

namespace scdma::SX_TARGET {

// A tile's view of FrameRows. A single number stands for a row of equal ones.
template <class Cell, class T>
struct TileRow {
  FrameRows<T> rows;
  Cell* cells;

  SX_INLINE TileRow(Carver<Cell>& carver, const FrameRows<T>& given)
      : rows(given), cells(carver.take(given.per_frame ? given.count : 0)) {}

  template <class Team>
  SX_DEVICE void load(Team& team) const {
    if (rows.per_frame) load_items(team, cells, rows.data, rows.count, nullptr);
  }

  SX_DEVICE Cell operator[](int64_t i) const {
    if (rows.count == 1) i = 0;
    return rows.per_frame ? cells[i] : Cell(rows.data[i]);
  }
};

template <class Cell, class T>
struct StpgRows {
  TileRow<Cell, T> gamma, alpha, energy_factor;

  SX_INLINE StpgRows(Carver<Cell>& carver, const StpgProblem<T>& problem)
      : gamma(carver, problem.gamma),
        alpha(carver, problem.alpha),
        energy_factor(carver, problem.gains ? problem.energy : FrameRows<T>{}) {}
};

// Whether the hot loops have a second copy for the paper's own step, without energies or variations.
// It pays for its size only where those loops are short, which is on a CPU's vectors of float32.
template <class Form, class Value>
constexpr bool kHasBareStep = Form::kPlain && requires(Value x) { scaled_tanh(x); };

// The numbers of one iteration.
template <class Team>
struct StpgParameters {
  using Value = typename Team::Value;
  using Real = typename Team::Real;

  Value gamma, alpha;
  const Real *momentum, *user_steps;  // one number, and one for each user; null if not given
  bool is_varied;                     // by either

  SX_DEVICE StpgParameters(const StpgProblem<Real>& problem, const StpgConstants<Real>& constants,
                           const StpgRows<typename Team::Cell, Real>& rows, int64_t t)
      : gamma(rows.gamma[t]),
        alpha(rows.alpha[t]),
        momentum(problem.momentum ? problem.momentum + t : nullptr),
        user_steps(constants.user_steps ? constants.user_steps + t % problem.step_rows * problem.graph.users
                                        : nullptr),
        is_varied(momentum || user_steps) {}

  // u_ti x
  template <class Node, class Number>
  SX_DEVICE Number times_user_step(const Node& user, const Number& x) const {
    return user_steps ? Value(get(user_steps, user.self())) * x : x;
  }
};

// The slope of tanh where its value is s, on each axis.
template <class Value>
SX_DEVICE Value tanh_slope(const Value& s) {
  return subtract_product(Value(1), s, s);
}

template <class Value>
SX_DEVICE Complex<Value> tanh_slope(const Complex<Value>& s) {
  return {tanh_slope(s.re), tanh_slope(s.im)};
}

template <class Value>
struct Projection {
  Value symbol;
  Value slope;         // sum of tanh'
  Value slope_moment;  // sum of b tanh'
};

template <class Team, class Form>
struct StpgModel : StpgSystem<Team, Form> {
  using System = StpgSystem<Team, Form>;
  using Value = typename Team::Value;
  using Cell = typename Team::Cell;
  using Real = typename Team::Real;

  int levels;

  SX_DEVICE StpgModel(const StpgProblem<Real>& problem, const StpgConstants<Real>& given_constants,
                      const typename System::Cells& tile_cells)
      : System{chips_of(problem.graph), users_of(problem.graph), tile_cells, given_constants,
               problem.energy.data != nullptr},
        levels(problem.levels) {}

  // Loads the tile's inputs. Returns NaN for frames with non-finite input, else 0.
  SX_DEVICE Cell load(Team& team, const StpgProblem<Real>& problem, const StpgRows<Cell, Real>& rows) const {
    const auto& own = this->cells;
    const int64_t edges = problem.graph.edges;
    rows.gamma.load(team);
    rows.alpha.load(team);
    load_items(team, own.y, problem.y, this->chips.nodes, this->chips.position);
    Cell nan_flag = nan_unless_items_finite(team, own.y, this->chips.nodes);
    if constexpr (Form::kFaded) {
      rows.energy_factor.load(team);
      load_items(team, own.weights, problem.gains, edges, this->constants.edge_position);
      nan_flag =
          nan_flag + fade(team, problem.values.data, this->has_energy ? rows.energy_factor[0] : Cell(0));
    } else if constexpr (!Form::kPlain) {
      if (!problem.values.per_frame) return nan_flag;
      load_items(team, own.weights, problem.values.data, edges, this->constants.edge_position);
      if (this->has_energy)
        load_items(team, own.energy, problem.energy.data, this->users.nodes, this->users.position);
      nan_flag = nan_flag + nan_unless_items_finite(team, own.weights, edges);
    }
    return nan_flag;
  }

  SX_DEVICE bool has_two_levels() const { return Form::kPlain || levels == 2; }

  // The forward pass uses only the symbol; the compiler drops the rest.
  template <class Node>
  SX_DEVICE Projection<Value> project(const Node& user, const Value& z, const Value& alpha) const {
    const Value centre = tanh_of_product(alpha, z);
    Projection<Value> result{centre, tanh_slope(centre), Value(0)};
    if constexpr (!Form::kPlain) {
      for (int b = 2; b < levels; b += 2) {
        const Value threshold(static_cast<Real>(b)), shift = this->times_energy(user, threshold);
        const Value above = tanh_of_product(alpha, z - shift), below = tanh_of_product(alpha, z + shift);
        const Value slope_above = tanh_slope(above), slope_below = tanh_slope(below);
        result.symbol = result.symbol + (above + below);
        result.slope = result.slope + (slope_above + slope_below);
        result.slope_moment = add_product(result.slope_moment, threshold, slope_above - slope_below);
      }
    }
    return result;
  }

  template <class Node>
  SX_DEVICE Projection<Complex<Value>> project(const Node& user, const Complex<Value>& z,
                                               const Value& alpha) const {
    const Projection<Value> real = project(user, z.re, alpha), imag = project(user, z.im, alpha);
    return {{real.symbol, imag.symbol}, {real.slope, imag.slope}, {real.slope_moment, imag.slope_moment}};
  }

  // Multiplies the gains, in place, by the values, and finds the users' energies. Returns NaN for frames with
  // a non-finite weight, else 0.
  SX_DEVICE Cell fade(Team& team, const Real* values, const Cell& energy_factor) const {
    Cell nan_flag(0);
    team.for_nodes(
        this->users, Walk<Order::kAny, false>{}, [=, *this, &nan_flag](const auto& user) SX_LAMBDA {
          Value energy(0), user_flag(0);
          for (int slot = 0; slot < user.degree; ++slot) {
            Complex<Cell>& cell = this->cells.weights[this->place_of_user(user, slot)];
            const Real* const value = values + 2 * user.edge(slot);
            const Complex<Value> weight = plus_product(
                Complex<Value>{Value(0), Value(0)}, Complex<Value>{Value(value[0]), Value(value[1])}, cell);
            cell = weight;
            energy = plus_conjugate_product(energy, weight, weight);
            user_flag = user_flag + sum_axes(weight - weight);
          }
          nan_flag = nan_flag + user_flag;
          if (this->has_energy) this->cells.energy[user.self()] = energy_factor * energy;
        });
    return team.sum(nan_flag);
  }
};

}  // namespace scdma::SX_TARGET
