// The sparse product with the signature, and the gradient of its values.
#pragma once

#include "jobs/spread.h"
#include "kernels/gradient_rows.h"
#include "kernels/weights.h"

namespace scdma::SX_TARGET {

template <class T>
struct SpreadTile {
  Spread<T> job;
  const T* by_arc;  // null if each frame has its own values

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const Side from = side_of(job.graph, !job.transpose), to = side_of(job.graph, job.transpose);
    Cell* const in = team.cells;
    Cell* const out = in + from.nodes;
    Cell* const values = out + to.nodes;
    load_cells(team, in, job.in, from.nodes, from.position);
    if (job.values.per_frame) load_cells(team, values, job.values.data, job.graph.edges, nullptr);
    team.for_nodes(to, Walk<Order::kAny, true>{}, [=, shared = by_arc](const auto& node) SX_LAMBDA {
      Cell sum(0);
      for (int slot = 0; slot < node.degree; ++slot) {
        const Cell weight = shared ? Cell(shared[node.arc(slot)]) : values[node.edge(slot)];
        sum = add_product(sum, weight, in[node.neighbour(slot)]);
      }
      out[node.self()] = sum;
    });
    store_cells(team, job.out, out, to.nodes, to.position);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const Spread<T>& job) {
  const Graph& graph = job.graph;
  const T* by_arc = arrange_by_arc<T>(executor, graph, job.transpose, job.values);
  const int64_t cells = graph.users + graph.chips + (job.values.per_frame ? graph.edges : 0);
  executor.for_tiles(job.frames, {cells}, SpreadTile<T>{job, by_arc});
}

template <class T>
struct EdgeProductsTile {
  EdgeProducts<T> job;
  GradientRows<T> result;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const Side chips = chips_of(job.graph), users = users_of(job.graph);
    Cell* const at_chips = team.cells;
    Cell* const at_users = at_chips + chips.nodes;
    Cell* const products = at_users + users.nodes;
    load_cells(team, at_chips, job.at_chips, chips.nodes, chips.position);
    load_cells(team, at_users, job.at_users, users.nodes, users.position);
    team.for_nodes(chips, Walk<Order::kAny, false>{}, [=](const auto& chip) SX_LAMBDA {
      for (int slot = 0; slot < chip.degree; ++slot) {
        products[chip.edge(slot)] = at_chips[chip.self()] * at_users[chip.neighbour(slot)];
      }
    });
    result.store(team, products, nullptr);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const EdgeProducts<T>& job) {
  const Graph& graph = job.graph;
  const auto result = GradientRows<T>::make(executor, job.out, job.frames, graph.edges, job.per_frame);
  executor.for_tiles(job.frames, {graph.users + graph.chips + graph.edges}, EdgeProductsTile<T>{job, result});
  result.finish(executor);
}

}  // namespace scdma::SX_TARGET
