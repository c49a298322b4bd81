// The linear half of STPG on one tile: the weights, the state and the two sparse products.
#pragma once

#include "jobs/stpg.h"
#include "kernels/signs.h"
#include "kernels/stpg_items.h"
#include "kernels/weights.h"

namespace scdma::SX_TARGET {

// Each kind of problem gets code of its own.
enum class StpgKind {
  kPlain,  // two levels, no prior, and real weights that the frames share; free of branches for the rest
  kReal,   // any other with real weights
  kFaded,  // complex weights for each frame, formed from gains, and real symbols
  kFadedComplex,  // likewise, with complex symbols
};

// In float64, the backward pass's plain form would not pay for its time to compile.
template <class T>
StpgKind kind_of(const StpgProblem<T>& problem, bool backward = false) {
  if (problem.gains) return problem.complex_symbols ? StpgKind::kFadedComplex : StpgKind::kFaded;
  if (backward && sizeof(T) == 8) return StpgKind::kReal;
  return problem.levels == 2 && !problem.values.per_frame && !problem.prior ? StpgKind::kPlain
                                                                            : StpgKind::kReal;
}

template <StpgKind kind, bool layered>
struct StpgForm {
  static constexpr bool kPlain = kind == StpgKind::kPlain, kLayered = layered;
  static constexpr bool kFaded = kind == StpgKind::kFaded || kind == StpgKind::kFadedComplex;
  static constexpr int kSampleAxes = kFaded ? 2 : 1, kSymbolAxes = kind == StpgKind::kFadedComplex ? 2 : 1;
};

// Calls f with the problem's form, which is one of these kinds.
template <StpgKind... kinds, class T, class F>
void with_form(const StpgProblem<T>& problem, bool backward, const F& f) {
  const StpgKind kind = kind_of(problem, backward);
  ((kind != kinds     ? void()
    : problem.layered ? f(StpgForm<kinds, true>{})
                      : f(StpgForm<kinds, false>{})),
   ...);
}

// What a target has found out about a plain problem. By default nothing, since that takes a look at the arrays.
template <class Real>
struct StpgShortcuts {
  Real sign_magnitude = 0;  // not 0 if a team may use the form of signs.h
  Real common_energy = 0;   // not 0 if all users have this one
};

// The problem's frame-independent arrays in the graph's own order; null where there is one for each frame.
template <class Real>
struct StpgConstants {
  const Real *chip_weights, *user_weights, *energy, *user_steps;
  // Where a tile keeps what belongs to an edge; null for the caller's order. The layered schedule takes the order
  // of the users' arcs, and plain flooding that of the chips', so that they stream them.
  const int32_t* edge_position;
  StpgShortcuts<Real> shortcuts;
};

// Copies rows from the caller's order of users to the graph's, or back.
template <class T, bool to_graph>
struct ReorderUsers {
  Graph graph;
  const T* from;
  T* to;

  SX_DEVICE void operator()(int64_t row, int64_t user) const {
    const int64_t first = row * graph.users, place = users_of(graph).position[user];
    to[first + (to_graph ? place : user)] = from[first + (to_graph ? user : place)];
  }
};

template <class Executor, class T>
const T* arrange_by_user(Executor& executor, const Graph& graph, const T* given, int64_t rows) {
  if (!given) return nullptr;
  T* const arranged = executor.template allocate<T>(rows * graph.users);
  executor.map(rows, graph.users, ReorderUsers<T, true>{graph, given, arranged});
  return arranged;
}

struct FindArcs {
  Graph graph;
  bool users;
  int32_t* arc_of_edge;

  SX_DEVICE void operator()(int64_t, int64_t arc) const {
    arc_of_edge[side_of(graph, users).edge[arc]] = static_cast<int32_t>(arc);
  }
};

// The layered schedule's forward pass does so only for a first residual other than y.
template <class T>
bool walks_chips(const StpgProblem<T>& problem, bool backward) {
  return backward || !problem.layered || problem.prior || problem.initial;
}

template <class Executor, class T>
StpgConstants<T> arrange_constants(Executor& executor, const StpgProblem<T>& problem,
                                   StpgShortcuts<T> shortcuts, bool backward, bool wants_values) {
  const Graph& graph = problem.graph;
  const bool shared = !problem.values.per_frame && !problem.gains;
  StpgConstants<T> constants{};
  constants.shortcuts = shortcuts;
  if (shared) {
    constants.user_weights = arrange_by_arc<T>(executor, graph, true, problem.values);
    if (walks_chips(problem, backward))
      constants.chip_weights = arrange_by_arc<T>(executor, graph, false, problem.values);
    constants.energy = arrange_by_user(executor, graph, problem.energy.data, 1);
  }
  constants.user_steps = arrange_by_user(executor, graph, problem.user_steps, problem.step_rows);
  if (problem.layered ? wants_values || !shared
                      : wants_values && kind_of(problem, true) == StpgKind::kPlain) {
    int32_t* const position = executor.template allocate<int32_t>(graph.edges);
    executor.map(1, graph.edges, FindArcs{graph, problem.layered, position});
    constants.edge_position = position;
  }
  return constants;
}

template <class Cell, class Form>
struct StpgCells {
  using Sample = WithAxes<Cell, Form::kSampleAxes>;
  using Symbol = WithAxes<Cell, Form::kSymbolAxes>;

  Sample *y, *residual, *weights;
  Symbol* estimate;
  Cell* energy;

  template <class T>
  SX_INLINE StpgCells(Carver<Cell>& carver, const StpgProblem<T>& problem) {
    const Graph& graph = problem.graph;
    const bool own_weights = Form::kFaded || problem.values.per_frame;
    y = take_items<Sample>(carver, graph.chips);
    // The layered schedule needs the samples only for its first residual.
    residual = Form::kLayered ? y : take_items<Sample>(carver, graph.chips);
    estimate = take_items<Symbol>(carver, graph.users);
    weights = take_items<Sample>(carver, own_weights ? graph.edges : 0);
    energy = carver.take(own_weights && problem.energy.data ? graph.users : 0);
  }
};

template <class Team, class Form>
struct StpgSystem {
  using Value = typename Team::Value;
  using Sample = WithAxes<Value, Form::kSampleAxes>;
  using Symbol = WithAxes<Value, Form::kSymbolAxes>;
  using Cells = StpgCells<typename Team::Cell, Form>;
  Side chips, users;
  Cells cells;
  StpgConstants<typename Team::Real> constants;
  bool has_energy;

  // Where the tile keeps what belongs to a node's edge.
  template <class Node>
  SX_DEVICE int64_t place_of_user(const Node& user, int slot) const {
    return Form::kLayered ? user.arc(slot) : user.edge(slot);
  }

  template <class Node>
  SX_DEVICE int64_t place_of_chip(const Node& chip, int slot) const {
    if constexpr (Form::kLayered) return constants.edge_position[chip.edge(slot)];
    return Form::kPlain ? chip.arc(slot) : chip.edge(slot);
  }

  template <class Node>
  SX_DEVICE Sample user_weight(const Node& user, int slot) const {
    if constexpr (!Form::kPlain) {
      if (Form::kFaded || !constants.user_weights) return cells.weights[place_of_user(user, slot)];
    }
    return on_all_axes<Sample>(Value(get(constants.user_weights, user.arc(slot))));
  }

  template <class Node>
  SX_DEVICE Sample chip_weight(const Node& chip, int slot) const {
    if constexpr (!Form::kPlain) {
      if (Form::kFaded || !constants.chip_weights) return cells.weights[place_of_chip(chip, slot)];
    }
    return on_all_axes<Sample>(Value(get(constants.chip_weights, chip.arc(slot))));
  }

  // w_i x
  template <class Node, class Number>
  SX_DEVICE Number times_energy(const Node& user, const Number& x) const {
    if (!has_energy) return x;
    if constexpr (!Form::kPlain) {
      if (Form::kFaded || !constants.energy) return cells.energy[user.self()] * x;
    }
    return Value(get(constants.energy, user.self())) * x;
  }

  // The walks of the hot loops, which are specialised for the plain form.
  template <Order order>
  SX_DEVICE auto user_walk() const {
    return hot_walk<order, true>(constants.user_weights);
  }

  template <bool unrolled>
  SX_DEVICE auto chip_walk() const {
    return hot_walk<Order::kAny, unrolled>(constants.chip_weights);
  }

  template <Order order, bool unrolled>
  SX_DEVICE auto hot_walk([[maybe_unused]] const typename Team::Real* weights) const {
    if constexpr (Form::kPlain) {
      return SignWalk<order, unrolled, typename Team::Real>{{}, constants.shortcuts.sign_magnitude, weights};
    } else {
      return Walk<order, false>{};
    }
  }

  // (A^H samples)_i; for real symbols, its real part
  template <class Node>
  SX_DEVICE Symbol correlate(const Node& user, const typename Cells::Sample* samples) const {
    if constexpr (kIsSigned<Node>) {
      return user.factor * user.signed_sum(samples);
    } else {
      Symbol sum = on_all_axes<Symbol>(Value(0));
      for (int slot = 0; slot < user.degree; ++slot)
        sum = plus_conjugate_product(sum, user_weight(user, slot), get(samples, user.neighbour(slot)));
      return sum;
    }
  }

  // sum + scale (A^H samples)_i
  template <class Node>
  SX_DEVICE Symbol plus_correlation(const Symbol& sum, const Value& scale, const Node& user,
                                    const typename Cells::Sample* samples) const {
    if constexpr (kIsSigned<Node>) {
      return add_product(sum, scale * user.factor,
                         user.signed_sum(samples));  // a run shares the first product
    } else {
      return plus_product(sum, scale, correlate(user, samples));
    }
  }

  // sum + sign (A symbols)_j
  template <int sign, class Node>
  SX_DEVICE Sample spread(Sample sum, const Node& chip, const typename Cells::Symbol* symbols) const {
    if constexpr (kIsSigned<Node>) {
      return accumulate<sign, false>(sum, chip.factor, chip.signed_sum(symbols));
    } else {
      for (int slot = 0; slot < chip.degree; ++slot)
        sum = accumulate<sign, false>(sum, chip_weight(chip, slot), get(symbols, chip.neighbour(slot)));
      return sum;
    }
  }

  // samples -= a_i x
  template <class Node>
  SX_DEVICE void subtract_column(typename Cells::Sample* samples, const Node& user, const Symbol& x) const {
    for (int slot = 0; slot < user.degree; ++slot) {
      const auto chip = user.neighbour(slot);
      if constexpr (kIsSigned<Node>) {
        put(samples, chip, user.minus_signed(slot, get(samples, chip), user.factor * x));
      } else {
        put(samples, chip, minus_product(get(samples, chip), user_weight(user, slot), x));
      }
    }
  }

  // (y - A s)_j
  template <class Node>
  SX_DEVICE Sample residual_at(const Node& chip, const typename Cells::Symbol* symbols) const {
    return spread<-1>(get(cells.y, chip.self()), chip, symbols);
  }

  // Only flooding does this often enough to be worth unrolling.
  SX_HOT_LOOP void renew_residual(Team& team, const typename Cells::Symbol* symbols) const {
    team.for_nodes(chips, chip_walk<!Form::kLayered>(), [*this, symbols](const auto& chip) SX_LAMBDA {
      put(cells.residual, chip.self(), residual_at(chip, symbols));
    });
  }

  // Sets every estimate to `start`, which is zero or NaN, and the residual to match.
  SX_DEVICE void reset(Team& team, const typename Team::Cell& start) const {
    fill_items(team, cells.estimate, users.nodes, start);
    if (!Form::kLayered) copy_items(team, cells.residual, cells.y, chips.nodes);
  }
};

// Where iteration t's estimates start among the results, in real numbers; -1 if they are not returned.
template <class T>
SX_DEVICE int64_t result_offset(const StpgProblem<T>& problem, int64_t t) {
  if (!problem.all_iterations) return t + 1 == problem.gamma.count ? 0 : -1;
  return t < 0 ? -1 : t * problem.frames * problem.graph.users * (1 + problem.complex_symbols);
}

}  // namespace scdma::SX_TARGET
