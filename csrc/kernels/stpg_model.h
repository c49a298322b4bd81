// What STPG's forward and backward passes share. An iteration is, for each user i,
//
//   e    = y - A s
//   z_i  = w_i s_i + gamma_t a_i . e
//   s_i' = the sum over thresholds b of tanh(alpha_t (z_i - w_i b))
//
// The thresholds lie halfway between the levels: BPSK has only b = 0. The energies w are 1 unless given.
// Flooding renews e once an iteration; the layered schedule renews it after every user.
#pragma once

#include "jobs/stpg.h"
#include "kernels/weights.h"

namespace scdma::SX_TARGET {

// The problem's frame-independent arrays in the graph's own order; null where there is one for each frame.
template <class Real>
struct StpgConstants {
  const Real *chip_weights, *user_weights, *energy;
};

template <class Real, class T>
struct ArrangeByUser {
  Graph graph;
  const T* given;
  Real* arranged;

  SX_DEVICE void operator()(int64_t, int64_t user) const {
    arranged[users_of(graph).position[user]] = static_cast<Real>(given[user]);
  }
};

template <class Real, class Executor, class T>
StpgConstants<Real> arrange_constants(Executor& executor, const StpgProblem<T>& problem) {
  const Graph& graph = problem.graph;
  Real* energy = nullptr;
  if (problem.energy && !problem.values.per_frame) {
    energy = executor.template allocate<Real>(graph.users);
    executor.map(1, graph.users, ArrangeByUser<Real, T>{graph, problem.energy, energy});
  }
  return {arrange_by_arc<Real>(executor, graph, false, problem.values),
          arrange_by_arc<Real>(executor, graph, true, problem.values), energy};
}

// The plain case, two levels and one signature for all frames, gets code of its own with no branches for the
// rest.
template <class T>
bool is_plain(const StpgProblem<T>& problem) {
  return problem.levels == 2 && !problem.values.per_frame;
}

template <class Cell>
struct StpgCells {
  Cell *y, *residual, *estimate, *values, *energy;

  template <class T>
  SX_INLINE StpgCells(Carver<Cell>& carver, const StpgProblem<T>& problem) {
    const Graph& graph = problem.graph;
    y = carver.take(graph.chips);
    residual = carver.take(graph.chips);
    estimate = carver.take(graph.users);
    values = carver.take(problem.values.per_frame ? graph.edges : 0);
    energy = carver.take(problem.values.per_frame && problem.energy ? graph.users : 0);
  }
};

template <class Value>
struct Projection {
  Value symbol;
  Value slope;         // sum of tanh'
  Value slope_moment;  // sum of b tanh'
};

template <class Team, bool plain>
struct StpgModel {
  using Value = typename Team::Value;
  using Cell = typename Team::Cell;
  using Real = typename Team::Real;

  Side chips, users;
  StpgCells<Cell> cells;
  Weights<Team, plain> chip_weights, user_weights;
  const Real* shared_energy;
  bool has_energy;
  int levels;

  // Loads the tile's inputs.
  template <class T>
  SX_DEVICE StpgModel(Team& team, const StpgProblem<T>& problem, const StpgConstants<Real>& constants,
                      const StpgCells<Cell>& tile_cells)
      : chips(chips_of(problem.graph)),
        users(users_of(problem.graph)),
        cells(tile_cells),
        chip_weights{constants.chip_weights, cells.values},
        user_weights{constants.user_weights, cells.values},
        shared_energy(constants.energy),
        has_energy(problem.energy != nullptr),
        levels(problem.levels) {
    load_cells(team, cells.y, problem.y, chips.nodes, chips.position);
    if constexpr (!plain) {
      if (!problem.values.per_frame) return;
      load_cells(team, cells.values, problem.values.data, problem.graph.edges, nullptr);
      if (has_energy) load_cells(team, cells.energy, problem.energy, users.nodes, users.position);
    }
  }

  // w_i x
  template <class Node>
  SX_DEVICE Value times_energy(const Node& user, Value x) const {
    if (!has_energy) return x;
    if constexpr (!plain) {
      if (!shared_energy) return cells.energy[user.self()] * x;
    }
    return Value(get(shared_energy, user.self())) * x;
  }

  // The forward pass uses only the symbol; the compiler drops the rest.
  template <class Node>
  SX_DEVICE Projection<Value> project(const Node& user, Value z, Value alpha) const {
    const Value one(1), centre = tanh(alpha * z);
    Projection<Value> result{centre, subtract_product(one, centre, centre), Value(0)};
    if constexpr (!plain) {
      for (int b = 2; b < levels; b += 2) {
        const Value threshold(static_cast<Real>(b)), shift = times_energy(user, threshold);
        const Value above = tanh(alpha * (z - shift)), below = tanh(alpha * (z + shift));
        const Value slope_above = subtract_product(one, above, above),
                    slope_below = subtract_product(one, below, below);
        result.symbol = result.symbol + (above + below);
        result.slope = result.slope + (slope_above + slope_below);
        result.slope_moment = add_product(result.slope_moment, threshold, slope_above - slope_below);
      }
    }
    return result;
  }

  // (y - A s)_j
  template <class Node>
  SX_DEVICE Value residual_at(const Node& chip) const {
    return chip_weights.subtract_neighbours(get(cells.y, chip.self()), chip, cells.estimate);
  }

  SX_DEVICE void renew_residual(Team& team) const {
    team.for_nodes(chips, Walk<Order::kAny, plain>{}, [*this](const auto& chip) SX_LAMBDA {
      put(cells.residual, chip.self(), residual_at(chip));
    });
  }
};

// The tape holds z as [tile][iteration][user][lane].
template <class Cell, class Team, class T, class Number>
SX_DEVICE Cell* tape_row(const Team& team, const StpgProblem<T>& problem, Number* tape, int64_t t) {
  return reinterpret_cast<Cell*>(tape) + (team.tile * problem.iterations + t) * problem.graph.users;
}

}  // namespace scdma::SX_TARGET
