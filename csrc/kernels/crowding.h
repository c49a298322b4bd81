// Two measures of the multiuser interference of a faded signature H, which _ops/crowding.py defines.
#pragma once

#include "jobs/soft_output.h"
#include "kernels/cells.h"
#include "kernels/graph.h"
#include "kernels/samples.h"

namespace scdma::SX_TARGET {

template <class T>
struct CrowdingTile {
  Crowding<T> job;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    using Number = Complex<Value>;
    const Side chips = chips_of(job.graph), users = users_of(job.graph);
    Value* const result = team.cells;
    Value* const weights = result + 2;
    Value* const probe = weights + 2 * job.graph.edges;
    Value* const terms = probe + 2 * users.nodes;  // three for each chip
    const auto sum = [&](int64_t count, const auto& term) SX_LAMBDA {
      Value total(0);
      team.for_range(count, [&](int64_t i) SX_LAMBDA { total = total + term(i); });
      return team.sum(total);
    };
    const auto energy = [&](const Value* pairs, int64_t count) SX_LAMBDA {
      const Value total = sum(count, [=](int64_t i) SX_LAMBDA { return power_of(Number::at(pairs, i)); });
      return maximum(Value(static_cast<T>(1e-30)), total / Value(static_cast<T>(users.nodes)));
    };

    load_faded<2>(team, weights, job.values, job.gains, job.graph.edges);
    const Value shrink = Value(1) / energy(weights, job.graph.edges);  // keeps fourth powers in range
    const Value turn(static_cast<T>(job.complex_symbols ? -1 : 0));
    team.for_nodes(users, Walk<Order::kAny, false>{}, [=](const auto& user) SX_LAMBDA {
      Number column{Value(0), Value(0)};
      for (int slot = 0; slot < user.degree; ++slot) {
        const Number a = Number::at(weights, user.edge(slot));
        column = {column.re + a.re, add_product(column.im, turn, a.im)};
      }
      column.put(probe, user.self());
    });
    team.for_nodes(chips, Walk<Order::kAny, false>{}, [=](const auto& chip) SX_LAMBDA {
      Number row{Value(0), Value(0)}, probed = row;
      Value load(0), pairs(0);
      for (int slot = 0; slot < chip.degree; ++slot) {
        const Number a = Number::at(weights, chip.edge(slot));
        const Value power = power_of(a) * shrink;
        pairs = add_product(pairs, load, power);
        load = load + power;
        row = row + a;
        probed = minus_product(probed, a, Number::at(probe, chip.neighbour(slot)));
      }
      terms[3 * chip.self()] = pairs + pairs;
      terms[3 * chip.self() + 1] = power_of(row) * shrink;
      terms[3 * chip.self() + 2] = power_of(probed * shrink);
    });

    const auto per_user = [&](int which) SX_LAMBDA {
      return sum(chips.nodes, [=](int64_t chip) SX_LAMBDA { return terms[3 * chip + which]; }) /
             Value(static_cast<T>(users.nodes));
    };
    const Value interference = per_user(0), by_ones = per_user(1), by_probe = per_user(2);
    const Value alignment = maximum(by_ones, by_probe / (energy(probe, users.nodes) * shrink));
    team.for_range(2, [&](int64_t i) SX_LAMBDA { result[i] = i == 0 ? interference : alignment; });
    store_cells(team, job.result, result, 2, nullptr);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const Crowding<T>& job) {
  const Graph& graph = job.graph;
  executor.for_tiles(job.frames, {2 + 2 * (graph.edges + graph.users) + 3 * graph.chips},
                     CrowdingTile<T>{job});
}

}  // namespace scdma::SX_TARGET
