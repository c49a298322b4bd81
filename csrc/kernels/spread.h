// The sparse product with the signature, and the gradient of its values.
#pragma once

#include "jobs/spread.h"
#include "kernels/complex.h"
#include "kernels/gradient_rows.h"
#include "kernels/weights.h"

namespace scdma::SX_TARGET {

// Inlined at each of their uses below, a CPU's transposes would take most of this file's compile time.
#ifdef __CUDACC__
#define SX_CPU_CALL SX_DEVICE
#else
#define SX_CPU_CALL SX_DEVICE_CALL
#endif

template <class Team, class T>
SX_CPU_CALL void load_rows(Team& team, typename Team::Cell* cells, const T* rows, int64_t count,
                           const int32_t* position) {
  load_cells(team, cells, rows, count, position);
}

template <class Team, class T>
SX_CPU_CALL void store_rows(Team& team, T* rows, const typename Team::Cell* cells, int64_t count,
                            const int32_t* position) {
  store_cells(team, rows, cells, count, position);
}

#undef SX_CPU_CALL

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
    load_rows(team, in, job.in, from.nodes, from.position);
    const auto sum_at = [=](const auto& node, const auto& weight_of) SX_LAMBDA {
      Cell sum(0);
      for (int slot = 0; slot < node.degree; ++slot)
        sum = add_product(sum, weight_of(slot), in[node.neighbour(slot)]);
      out[node.self()] = sum;
    };
    if (job.values.per_frame) {
      load_rows(team, values, job.values.data, job.graph.edges, nullptr);
      team.for_nodes(to, Walk<Order::kAny, false>{}, [=](const auto& node) SX_LAMBDA {
        sum_at(node, [&](int slot) SX_LAMBDA { return values[node.edge(slot)]; });
      });
    } else {
      team.for_nodes(to, Walk<Order::kAny, true>{}, [=, shared = by_arc](const auto& node) SX_LAMBDA {
        sum_at(node, [&](int slot) SX_LAMBDA { return Cell(shared[node.arc(slot)]); });
      });
    }
    store_rows(team, job.out, out, to.nodes, to.position);
  }
};

// Multiplies by the gains here, since each frame's faded values would take far more memory than its samples.
template <class T>
struct FadedSpreadTile {
  Spread<T> job;

  static TileSpace space(const Spread<T>& job) {
    return {(2 * (job.graph.users + job.graph.chips) + job.graph.edges) * job.parts};
  }

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    using Number = Complex<Cell>;
    const Side from = side_of(job.graph, !job.transpose), to = side_of(job.graph, job.transpose);
    const int parts = static_cast<int>(job.parts);
    Cell* const in = team.cells;
    Cell* const out = in + from.nodes * parts;
    Cell* const gains = out + to.nodes * parts;
    Cell* const unpacked = gains + job.graph.edges * parts;  // `in`, and then `out`, in the caller's order
    load_rows(team, gains, job.gains, job.graph.edges * parts, nullptr);
    load_rows(team, unpacked, job.in, from.nodes * parts, nullptr);
    team.for_range(from.nodes, [=](int64_t i) SX_LAMBDA {
      Number::at(unpacked, i, parts).put(in, from.position[i], parts);
    });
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
    team.for_range(to.nodes, [=](int64_t i) SX_LAMBDA {
      Number::at(out, to.position[i], parts).put(unpacked, i, parts);
    });
    store_rows(team, job.out, unpacked, to.nodes * parts, nullptr);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const Spread<T>& job) {
  const Graph& graph = job.graph;
  if (job.gains || job.parts == 2)  // the gains of no edges are null
    return executor.for_tiles(job.frames, FadedSpreadTile<T>::space(job), FadedSpreadTile<T>{job});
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
    load_rows(team, at_chips, job.at_chips, chips.nodes, chips.position);
    load_rows(team, at_users, job.at_users, users.nodes, users.position);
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
