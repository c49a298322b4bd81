// Where STPG's backward pass keeps its gradients: in a tile's cells, and in the rows that it writes out.
#pragma once

#include "kernels/gradient_rows.h"
#include "kernels/stpg_model.h"

namespace scdma::SX_TARGET {

template <class T>
struct StpgGradients {
  GradientRows<T> values, energy, gamma, alpha, momentum, user_steps;
};

// Stores entry i of the gradient of FrameRows, of which each worker holds a part.
template <class Team, class T>
SX_OUTLINED void store_entry(Team& team, const GradientRows<T>& gradient, int64_t i,
                             const typename Team::Value& part) {
  if (!gradient.per_frame) return gradient.store_sum(team, i, part);
  const typename Team::Cell total = team.sum(part);
  team.write_frames(gradient.rows + i * gradient.row_count, 1, [=](int64_t) SX_LAMBDA { return total; });
}

template <class Team, class T>
SX_OUTLINED void store_gradient(Team& team, const GradientRows<T>& gradient, const typename Team::Cell* cells,
                                const int32_t* position) {
  gradient.store(team, cells, position);
}

template <class Cell, class T, class Form>
struct StpgBackwardCells {
  using Sample = typename StpgCells<Cell, Form>::Sample;
  using Symbol = typename StpgCells<Cell, Form>::Symbol;

  StpgCells<Cell, Form> model;
  StpgRows<Cell, T> rows;
  Symbol *initial, *d_output;
  Symbol* d_user;     // flooding: g; layered: the gradient of the estimate
  Symbol* d_stepped;  // flooding: u g
  Symbol* d_later;    // g of the next iteration, for the momentum
  Sample *d_y, *d_weights;
  Cell* d_energy;

  SX_INLINE StpgBackwardCells(Carver<Cell>& carver, const StpgBackward<T>& job)
      : model(carver, job.problem), rows(carver, job.problem) {
    const Graph& graph = job.problem.graph;
    initial = take_items<Symbol>(carver, graph.users);
    d_output = take_items<Symbol>(carver, graph.users);
    d_user = take_items<Symbol>(carver, graph.users);
    d_stepped = job.problem.user_steps && !Form::kLayered ? take_items<Symbol>(carver, graph.users) : d_user;
    d_later = take_items<Symbol>(carver, job.grad_momentum ? graph.users : 0);
    d_y = take_items<Sample>(carver, graph.chips);
    d_weights = take_items<Sample>(carver, job.grad_values ? graph.edges : 0);
    d_energy = carver.take(job.grad_energy ? graph.users : 0);
  }
};

}  // namespace scdma::SX_TARGET
