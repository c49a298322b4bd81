// The sparse product with the signature, and the gradient of its values.
#pragma once

#include "jobs/spread.h"
#include "kernels/complex.h"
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
    const auto sum_at = [=](const auto& node, const auto& weight_of) SX_LAMBDA {
      Cell sum(0);
      for (int slot = 0; slot < node.degree; ++slot)
        sum = add_product(sum, weight_of(slot), in[node.neighbour(slot)]);
      out[node.self()] = sum;
    };
    if (job.values.per_frame) {
      load_cells(team, values, job.values.data, job.graph.edges, nullptr);
      team.for_nodes(to, Walk<Order::kAny, false>{}, [=](const auto& node) SX_LAMBDA {
        sum_at(node, [&](int slot) SX_LAMBDA { return values[node.edge(slot)]; });
      });
    } else {
      team.for_nodes(to, Walk<Order::kAny, true>{}, [=, shared = by_arc](const auto& node) SX_LAMBDA {
        sum_at(node, [&](int slot) SX_LAMBDA { return Cell(shared[node.arc(slot)]); });
      });
    }
    store_cells(team, job.out, out, to.nodes, to.position);
  }
};

// Extends the packed positions of both sides' nodes to their parts: the chips' first, then the users'.
struct PartPositions {
  Graph graph;
  int64_t parts;
  int32_t* positions;

  SX_DEVICE void operator()(int64_t, int64_t node) const {
    const bool is_user = node >= graph.chips;
    const int32_t position = side_of(graph, is_user).position[is_user ? node - graph.chips : node];
    positions[node * parts + parts - 1] = static_cast<int32_t>(position * parts + parts - 1);
    positions[node * parts] = static_cast<int32_t>(position * parts);
  }
};

// Multiplies by the gains here, since each frame's faded values would take far more memory than its samples.
template <class T>
struct FadedSpreadTile {
  Spread<T> job;
  const int32_t *in_positions, *out_positions;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    using Number = Complex<Cell>;
    const Side from = side_of(job.graph, !job.transpose), to = side_of(job.graph, job.transpose);
    const int parts = static_cast<int>(job.parts);
    Cell* const in = team.cells;
    Cell* const out = in + from.nodes * parts;
    Cell* const gains = out + to.nodes * parts;
    load_cells(team, gains, job.gains, job.graph.edges * parts, nullptr);
    load_cells(team, in, job.in, from.nodes * parts, in_positions);
    const T* const values = job.values.data;
    const Cell imaginary_sign(job.transpose ? -1 : 1);
    team.for_nodes(to, Walk<Order::kAny, false>{}, [=](const auto& node) SX_LAMBDA {
      Number sum{Cell(0), Cell(0)};
      for (int slot = 0; slot < node.degree; ++slot) {
        Number weight =
            Number::at(gains, node.edge(slot), parts) * Number::at(values, node.edge(slot), parts);
        weight.im = weight.im * imaginary_sign;
        sum = plus_product(sum, weight, Number::at(in, node.neighbour(slot), parts));
      }
      sum.put(out, node.self(), parts);
    });
    store_cells(team, job.out, out, to.nodes * parts, out_positions);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const Spread<T>& job) {
  const Graph& graph = job.graph;
  const int64_t nodes = graph.users + graph.chips;
  if (job.gains || job.parts == 2) {  // the gains of no edges are null
    int32_t* const of_chips = executor.template allocate<int32_t>(nodes * job.parts);
    const int32_t* const of_users = of_chips + graph.chips * job.parts;
    executor.map(1, nodes, PartPositions{graph, job.parts, of_chips});
    const FadedSpreadTile<T> tile{job, job.transpose ? of_chips : of_users,
                                  job.transpose ? of_users : of_chips};
    return executor.for_tiles(job.frames, {(nodes + graph.edges) * job.parts}, tile);
  }
  const T* by_arc = arrange_by_arc<T>(executor, graph, job.transpose, job.values);
  executor.for_tiles(job.frames, {nodes + (job.values.per_frame ? graph.edges : 0)},
                     SpreadTile<T>{job, by_arc});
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
