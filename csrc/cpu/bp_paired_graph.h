// The graph and the schedules of bp_paired.h's shortcuts.
#pragma once

#include "cpu/bp_one_frame.h"
#include "cpu/bp_plain.h"
#include "cpu/bp_rows.h"
#include "kernels/bp.h"

namespace scdma::SX_TARGET {

// A shortcut's cells begin with two sets of messages. Each set ends in a uniform message, which stands for a
// missing chip. All offsets count cells.
struct PairedGraph {
  // Offsets into a set of messages, and into the priors.
  struct Arc {
    int64_t received, sent, prior;
  };
  struct User {
    int64_t first, second, prior;
  };
  struct Chip {
    Node<int> node;
    const Arc* arcs;
  };

  const Chip* chips;
  const User* users;  // in the caller's order
  int64_t chip_count, user_count, iterations;
  int64_t set_cells;
  bool layered, gentle;

  // A message takes `width` cells.
  template <class T>
  static PairedGraph make(RegisterExecutor<T>& executor, const BpProblem<T>& problem, int64_t width) {
    const Graph& graph = problem.graph;
    // For each edge, the offset of the message on its user's other edge.
    int64_t* const partner = executor.template allocate<int64_t>(graph.edges + 1);
    User* const users = executor.template allocate<User>(graph.users);
    for (int64_t i = 0; i < graph.users; ++i) {
      const Node<int> user = node_at(users_of(graph), users_of(graph).position[i]);
      const int64_t first = user.degree > 0 ? user.edge(0) : graph.edges;
      const int64_t second = user.degree > 1 ? user.edge(1) : graph.edges;
      users[i] = {first * width, second * width, user.self() * width};
      partner[first] = users[i].second;
      partner[second] = users[i].first;
    }
    Chip* const chips = executor.template allocate<Chip>(graph.chips);
    Arc* arcs = executor.template allocate<Arc>(graph.edges);
    for (int64_t i = 0; i < graph.chips; ++i) {
      const Node<int> chip = node_at(chips_of(graph), i);
      chips[i] = {chip, arcs};
      for (int slot = 0; slot < chip.degree; ++slot)
        *arcs++ = {partner[chip.edge(slot)], chip.edge(slot) * width, chip.neighbour(slot) * width};
    }
    return {chips,
            users,
            graph.chips,
            graph.users,
            problem.iterations,
            (graph.edges + 1) * width,
            problem.layered,
            starts_gently(problem)};
  }

  // The offset of the set that holds the messages after so many iterations.
  SX_INLINE int64_t set_after(int64_t done) const { return layered ? 0 : done % 2 * set_cells; }

  // Runs the iterations from `first` up to `end`. update(chip, received, sent) goes from one set of messages to
  // another. In a gentle start, damp(chip, old, sent) then moves each new message halfway back to the old one.
  template <class Value, class Update, class Damp>
  SX_INLINE void iterate(Interruption& interruption, int64_t first, int64_t end, Value* cells,
                         const Update& update, const Damp& damp) const {
    for (int64_t t = first; t < end && !interruption.after(set_cells); ++t) {
      const int halvings = gentle ? gentle_halvings(t, iterations) : 0;
      // The layered schedule has no other use for the second set of messages.
      for (int64_t i = 0; halvings && i < set_cells; ++i) cells[set_cells + i] = cells[i];
      Value *const received = cells + set_after(t), *const sent = cells + set_after(t + 1);
      for (int64_t chip = 0; chip < chip_count; ++chip) {
        update(chip, received, sent);
        for (int halving = 0; halving < halvings; ++halving) damp(chip, cells + set_cells, sent);
      }
    }
  }
};

// SumProduct for ScmaShape in plain numbers, in short chains that stay in registers. `in` and `out` are [user][symbol].
// With `ratios`, each user's weight for symbol 0 is 1 and is not read.
template <bool ratios, class Value, class Entry>
SX_INLINE void sum_three_users(const Value* in, const Entry& entry_at, Value* out) {
  const auto add_term = [=](Value& sum, int user, int symbol, const Value& term) SX_LAMBDA {
    sum = symbol ? add_product(sum, in[4 * user + symbol], term) : ratios ? term : in[4 * user] * term;
  };
  SX_UNROLL
  for (int z = 0; z < 4; ++z) {
    Value over_x[4], over_y[4];
    SX_UNROLL
    for (int c = 0; c < 16; ++c) {
      const Value entry = entry_at(16 * z + c);
      add_term(over_x[c / 4], 0, c % 4, entry);
      add_term(over_y[c % 4], 1, c / 4, entry);
    }
    SX_UNROLL
    for (int i = 0; i < 4; ++i) {
      add_term(out[i], 2, z, over_y[i]);
      add_term(out[4 + i], 2, z, over_x[i]);
      add_term(out[8 + z], 1, i, over_x[i]);
    }
  }
}

}  // namespace scdma::SX_TARGET
