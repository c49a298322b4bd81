// BP's default damping.
//
// Where the signals on a chip have similar phases, all its users correct for the same residual at once and
// overshoot, so flooding oscillates between two wrong answers. The values alone do not show this, since users
// and chips may have any sign or phase, so it is measured. With the interference taken as Gaussian, an early
// iteration multiplies the messages by a matrix. Power iteration finds its most negative eigenvalue -g, and g
// is called the loop gain. Damping d turns that eigenvalue into d - (1 - d) g.
// That predicts the strong oscillations. The rest are caught when they happen; see oscillation.h.
//
// The layered schedule does not oscillate, but has a fault of its own on SCMA graphs: see starts_gently().
//
// reference/_bp_damping.py states the same in torch.
#pragma once

#include "kernels/bp_model.h"
#include "kernels/cells.h"
#include "kernels/oscillation.h"

namespace scdma::SX_TARGET {

// With a lower loop gain than this, BP stays the textbook algorithm unless many bits swing. Binary
// symbols lose little to such swings, so for them a quarter of the users must swing as well.
constexpr double kSuspectLoopGain = 0.9;
constexpr int kManySwings = 16;

// The loop gain above which a frame is damped; infinity if no user has three chips, since the gain then stays
// below 1. Random signs give eigenvalues in a disc, and small graphs a few outside it. The limit is set so
// that those do not trigger damping.
template <class T>
struct FindLoopGainLimit {
  Graph graph;
  T* limit;

  SX_DEVICE void operator()(int64_t, int64_t) const {
    const Side users = users_of(graph);
    const double other_chips = pairs(users), other_users = pairs(chips_of(graph));
    *limit = T(INFINITY);
    if (largest_degree(users) < 3 || other_users == 0) return;
    const double by_chance =
        square_root(other_chips / other_users) * (1 + 4 / square_root(double(graph.users)));
    *limit = T(maximum(1.0, minimum(by_chance, 0.75 * other_chips / double(graph.edges))));
  }

  SX_DEVICE static double pairs(const Side& side) {
    double count = 0;
    for (int32_t i = 0; i < side.run_count; ++i)
      count += double(side.runs[i].nodes) * side.runs[i].degree * (side.runs[i].degree - 1);
    return count;
  }
};

// The derivative of an edge's mean signal with respect to each cell of its message, scaled so that the map
// from signals back to messages is its transpose.
template <class T>
struct FindDirections {
  BpModel<T> model;
  T* directions;  // [edges, message cells, 2]

  SX_DEVICE void operator()(int64_t, int64_t edge) const {
    const int symbols = 1 << model.bits, width = message_cells(model.bits);
    Complex<T> sum{0, 0};
    for (int x = 0; x < symbols; ++x) sum = sum + model.template signal<T>(edge, x);
    const T factor = 1 / square_root(T(width));
    for (int x = 0; x < width; ++x) {
      ((model.template signal<T>(edge, x) - sum * (1 / T(symbols))) * factor)
          .put(directions, edge * width + x);
    }
  }
};

template <class T>
struct DampingTile {
  BpModel<T> model;
  Graph graph;
  const T *gains, *directions, *limit;
  int steps;
  T *dampings, *allowed_swings;

  template <class Cell>
  struct Cells {
    Received<T, Cell> received;
    Cell *messages, *totals, *precisions;
  };

  template <class Cell>
  SX_INLINE Cells<Cell> lay_out(Carver<Cell>& carver) const {
    const int width = message_cells(model.bits);
    return {{nullptr, gains ? carver.take(model.antennas * model.edges * model.gain_parts) : nullptr},
            carver.take(graph.edges * width),
            carver.take(graph.users * width),
            carver.take(graph.edges)};
  }

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    if (*limit == T(INFINITY)) return;
    Carver<Value> carver{team.cells};
    const Cells<Value> cells = lay_out(carver);
    if (gains) load_rows(team, cells.received.gains, gains, model.antennas * model.edges * model.gain_parts);
    team.for_nodes(chips_of(graph), Walk<Order::kAny, false>{},
                   [&](const Node<int>& chip) SX_LAMBDA { start(cells, chip); });
    const Value loop_gain =
        with_width([&](auto width) SX_LAMBDA { return find_loop_gain(team, cells, width); });
    // A little more damping than stability needs, rounded to sixteenths so that rounding errors in the inputs
    // seldom change it.
    const Value wanted = (loop_gain - Value(T(0.8))) / (loop_gain + Value(1));
    const Value damping = minimum(Value(13), round_down(add_product(Value(T(0.5)), wanted, Value(16))));
    const Value chosen = if_negative(Value(*limit) - loop_gain, damping * Value(T(1) / 16), Value(0));
    team.write_frames(dampings, 1, [&](int64_t) SX_LAMBDA { return chosen; });
    const Value many(T(kManySwings + (model.bits == 1 ? graph.users / 4 : 0)));
    const Value allowed = if_negative(Value(T(kSuspectLoopGain)) - loop_gain, Value(kFewSwings), many);
    team.write_frames(allowed_swings, 1, [&](int64_t) SX_LAMBDA { return allowed; });
  }

 private:
  template <class Value>
  struct Sums {
    Value old_squared, old_times_new, new_size;
  };

  template <class F>
  SX_DEVICE auto with_width(const F& f) const {
    if (model.bits == 1) return f(Fixed<1>{});
    if constexpr (kWorthFixing<T>) {
      if (model.bits == 2) return f(Fixed<4>{});
    }
    return f(message_cells(model.bits));
  }

  // Starts the messages at fixed pseudo-random values, and finds each edge's precision: 1 / the variance of
  // its noise and interference.
  template <class Value>
  SX_DEVICE void start(const Cells<Value>& cells, const Node<int>& chip) const {
    using Number = Complex<Value>;
    const int width = message_cells(model.bits);
    for (int slot = 0; slot < chip.degree; ++slot) {
      cells.precisions[chip.edge(slot)] = Value(0);
      for (int64_t i = chip.edge(slot) * width; i < (chip.edge(slot) + 1) * width; ++i) {
        const uint32_t k = static_cast<uint32_t>(i % 65521), mixed = (k * k % 65521 * 40503 + k) % 65521;
        cells.messages[i] = Value(T(mixed) - T(32760.25));
      }
    }
    Value power(0), aligned(0);  // of all users; and the part of it that is along one axis
    for (int64_t antenna = 0; antenna < model.antennas; ++antenna) {
      Value variance(kLeastNormal<T>);
      Number square{Value(0), Value(0)};
      for (int slot = 0; slot < chip.degree; ++slot) {
        const int64_t edge = chip.edge(slot);
        for (int x = 0; x < width; ++x) {
          const Number s =
              Number::at(directions, edge * width + x) * cells.received.gain(model, antenna, edge);
          cells.precisions[edge] = cells.precisions[edge] + s.dot(s);
          variance = variance + s.dot(s);
          square = square + s * s;
        }
      }
      power = power + variance;
      aligned = aligned + square.dot({square.re / variance, square.im / variance});
    }
    const Value on_one_axis = (Value(1) + aligned / power) * Value(T(0.5));
    for (int slot = 0; slot < chip.degree; ++slot) {
      Value& own = cells.precisions[chip.edge(slot)];
      own = Value(1) / add_product(Value(T(kLog2E / 2)), magnitude(power - own), on_one_axis);
    }
  }

  template <class Team, class Value, class Width>
  SX_DEVICE Value find_loop_gain(Team& team, const Cells<Value>& cells, Width width) const {
    Value scale(1), loop_gain(0);
    for (int step = 0; step < steps; ++step) {
      team.for_nodes(users_of(graph), Walk<Order::kAny, false>{}, [=](const Node<int>& user) SX_LAMBDA {
        for (int x = 0; x < width; ++x) {
          Value total(0);
          for (int slot = 0; slot < user.degree; ++slot)
            total = total + cells.messages[user.edge(slot) * width + x];
          cells.totals[user.self() * width + x] = total;
        }
      });
      Sums<Value> sums{Value(0), Value(0), Value(0)};
      team.for_nodes(chips_of(graph), Walk<Order::kAny, false>{},
                     [&team, &sums, *this, cells, width, scale](const Node<int>& chip)
                         SX_LAMBDA { step_chip(cells, chip, width, scale, team.scratch(), sums); });
      loop_gain = team.sum(sums.old_times_new) / maximum(Value(T(1e-30)), team.sum(sums.old_squared));
      scale = Value(1) / maximum(Value(T(1e-10)), team.sum(sums.new_size));
    }
    return loop_gain;
  }

  template <class Value, class Width, class Array>
  SX_DEVICE void step_chip(const Cells<Value>& cells, const Node<int>& chip, Width width, Value scale,
                           Array room, Sums<Value>& given_sums) const {
    using Number = Complex<Value>;
    const Number zero{Value(0), Value(0)};
    const Array means = room, others = room + 2 * chip.degree;
    Number all = zero;
    for (int slot = 0; slot < chip.degree; ++slot) {
      Number mean = zero;
      for (int x = 0; x < width; ++x) {
        const int64_t i = chip.edge(slot) * width + x;
        mean = mean + Number::at(directions, i) *
                          (cells.totals[chip.neighbour(slot) * width + x] - cells.messages[i]);
      }
      mean.put(means, slot);
      all = all + mean;
    }
    for (int64_t antenna = 0; gains && antenna < model.antennas; ++antenna) {
      const auto gain = [&](int slot)
                            SX_LAMBDA { return cells.received.gain(model, antenna, chip.edge(slot)); };
      all = zero;
      for (int slot = 0; slot < chip.degree; ++slot) all = all + Number::at(means, slot) * gain(slot);
      for (int slot = 0; slot < chip.degree; ++slot) {
        const Number seen = (all - Number::at(means, slot) * gain(slot)) * gain(slot).conjugate();
        (antenna ? Number::at(others, slot) + seen : seen).put(others, slot);
      }
    }
    Sums<Value> sums = given_sums;
    for (int slot = 0; slot < chip.degree; ++slot) {
      const Number seen = gains ? Number::at(others, slot) : all - Number::at(means, slot);
      for (int x = 0; x < width; ++x) {
        const int64_t i = chip.edge(slot) * width + x;
        const Value old = cells.messages[i];
        const Value message = seen.dot(Number::at(directions, i)) * cells.precisions[chip.edge(slot)];
        cells.messages[i] = message * scale;
        sums = {add_product(sums.old_squared, old, old), add_product(sums.old_times_new, old, message),
                sums.new_size + magnitude(message * scale)};
      }
    }
    given_sums = sums;
  }
};

// In a layered sweep over an SCMA graph, the first chips' evidence goes round the short cycles before the last
// chips are heard, and so decides between words that lie close. Damping the first two sweeps, by 3/4 and 1/2,
// lets every chip speak first. This applies if users have four symbols or more and at most two chips, and are
// so many that there must be a cycle.
template <class T>
SX_DEVICE bool starts_gently(const BpProblem<T>& problem) {
  if (!problem.adapt_damping || !problem.layered || problem.bits == 1) return false;
  const Side users = users_of(problem.graph), chips = chips_of(problem.graph);
  // The users that join two chips, less the chips in use. It is negative in a graph without cycles.
  int64_t spare_links = 0;
  for (int32_t i = 0; i < users.run_count; ++i)
    spare_links += users.runs[i].degree == 2 ? users.runs[i].nodes : 0;
  for (int32_t i = 0; i < chips.run_count; ++i)
    spare_links -= chips.runs[i].degree > 0 ? chips.runs[i].nodes : 0;
  return largest_degree(users) == 2 && spare_links >= 0;
}

// How often sweep t of a gentle start halves the share of the new message, and the damping that this gives.
// The last sweep is never damped, since that would shrink the LLRs, which a decoder takes at their word.
SX_INLINE constexpr int gentle_halvings(int64_t t, int64_t sweeps) {
  const int64_t damped_sweeps = smaller(sweeps - 1, 2);
  return t < damped_sweeps ? static_cast<int>(damped_sweeps - t) : 0;
}
SX_INLINE constexpr double gentle_damping(int64_t t, int64_t sweeps) {
  return 1 - 1.0 / (1 << gentle_halvings(t, sweeps));
}

// The damping of iteration t, in a call that has `dampings` or starts gently.
template <class T>
SX_DEVICE T scheduled_damping(const BpProblem<T>& problem, int64_t t) {
  return problem.dampings ? problem.dampings[t] : T(gentle_damping(t, problem.iterations));
}

// Runs a tile of one frame in plain numbers, if the target has a faster way for that: see cpu/bp_one_frame.h.
template <class Executor, class Tile>
bool run_without_lanes(Executor&, TileSpace, const Tile&) {
  return false;
}

// The damping with which a call's frames begin.
template <class T>
struct Damping {
  T fixed;
  const T* limit;                      // null if the damping is fixed
  const T *dampings, *allowed_swings;  // one for each frame if there are gains, else one
  bool per_frame;

  template <class Executor>
  static Damping make(Executor& executor, const BpProblem<T>& problem, const BpModel<T>& model) {
    const Graph& graph = problem.graph;
    bool is_fixed = !problem.adapt_damping || problem.layered;
#if SX_LOCKSTEP == 1
    // FindLoopGainLimit would say the same, but a CPU can read the graph here and skip the set-up.
    is_fixed = is_fixed || largest_degree(users_of(graph)) < 3;
#endif
    if (is_fixed) return {problem.damping, nullptr, nullptr, nullptr, false};
    const int64_t count = problem.gains ? problem.frames : 1;
    T* const limit =
        executor.template allocate<T>(1 + 2 * count + graph.edges * message_cells(problem.bits) * 2);
    T *const dampings = limit + 1, *const allowed_swings = dampings + count,
             *const directions = allowed_swings + count;
    executor.map(1, 1, FindLoopGainLimit<T>{graph, limit});
    executor.map(1, graph.edges, FindDirections<T>{model, directions});
    // The starting vector has about 1 / sqrt(edges) of its length along the eigenvector, so the steps grow
    // with log(edges).
    int steps = 6;
    for (int64_t edges = graph.edges; edges >= 4; edges /= 4) ++steps;
    const DampingTile<T> tile{model, graph, problem.gains, directions,
                              limit, steps, dampings,      allowed_swings};
    Carver<T> counter{nullptr};
    tile.lay_out(counter);
    const TileSpace space{counter.used, 4 * graph.max_chip_degree};
    if (problem.gains || !run_without_lanes(executor, space, tile)) executor.for_tiles(count, space, tile);
    return {0, limit, dampings, allowed_swings, problem.gains != nullptr};
  }

  SX_DEVICE bool may_oscillate() const { return limit && *limit != T(INFINITY); }

  // `dampings` or `allowed_swings` for the tile's frames. `room` is one cell of the tile, used as scratch.
  template <class Team, class Value>
  SX_DEVICE Value of_tile(Team& team, const T* numbers, Value* room) const {
    if (!per_frame) return Value(*numbers);
    load_rows(team, room, numbers, 1);
    return *room;
  }
};

}  // namespace scdma::SX_TARGET
