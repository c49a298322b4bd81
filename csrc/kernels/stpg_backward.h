// The gradients of STPG on one tile. The equations are in stpg_model.h; "d" names a gradient of the loss.
// The tape holds only z. Estimates and residuals are recomputed from it, which is cheaper than storing them.
#pragma once

#include "kernels/stpg_model.h"

namespace scdma::SX_TARGET {

template <class T>
struct StpgGradients {
  GradientRows<T> values, energy, gamma, alpha;
};

template <class Cell>
struct StpgBackwardCells {
  StpgCells<Cell> model;
  Cell *d_user, *d_output, *d_y, *d_values, *d_energy;

  template <class T>
  SX_INLINE StpgBackwardCells(Carver<Cell>& carver, const StpgBackward<T>& job) : model(carver, job.problem) {
    const Graph& graph = job.problem.graph;
    d_user = carver.take(graph.users);
    d_output = carver.take(graph.users);
    d_y = carver.take(graph.chips);
    d_values = carver.take(job.grad_values ? graph.edges : 0);
    d_energy = carver.take(job.grad_energy ? graph.users : 0);
  }
};

template <class Team, class T, bool plain>
struct StpgBackwardPass {
  using Value = typename Team::Value;
  using Cell = typename Team::Cell;

  const StpgBackward<T>& job;
  const StpgGradients<T>& gradients;
  StpgBackwardCells<Cell> cells;
  StpgModel<Team, plain> model;

  // What iteration t left on the tape. Before the first one, z = 0 and so s = 0.
  struct Step {
    const Cell* tape;
    Value alpha;

    template <class Node>
    SX_DEVICE Value z(const Node& user) const {
      return tape ? Team::read_tape(tape + user.self()) : Value(0);
    }
  };

  SX_DEVICE Step step(const Team& team, int64_t t) const {
    if (t < 0) return {nullptr, Value(0)};
    const StpgProblem<T>& problem = job.problem;
    return {tape_row<const Cell>(team, problem, job.tape, t), Value(problem.alpha[t * problem.alpha_stride])};
  }

  // Loads the caller's gradient for iteration t's estimate into d_output, if there is one.
  SX_DEVICE bool load_output_gradient(Team& team, int64_t t) const {
    const StpgProblem<T>& problem = job.problem;
    if (t < 0 || !(problem.all_iterations || t + 1 == problem.iterations)) return false;
    const int64_t offset = problem.all_iterations ? t * problem.frames * model.users.nodes : 0;
    load_cells(team, cells.d_output, job.grad_estimates + offset, model.users.nodes, model.users.position);
    return true;
  }

  SX_DEVICE void recompute_estimates(Team& team, int64_t t) const {
    team.for_nodes(model.users, Walk<Order::kAny, false>{},
                   [*this, at = step(team, t)](const auto& user) SX_LAMBDA {
                     model.cells.estimate[user.self()] = model.project(user, at.z(user), at.alpha).symbol;
                   });
  }

  // From ds' to dz, adding what falls to alpha and to the energy on the way.
  template <class Node>
  SX_DEVICE Value through_projection(const Node& user, Value z, Value alpha,
                                     const Projection<Value>& projection, Value d_symbol,
                                     Value& d_alpha) const {
    const Value d_argument = d_symbol * projection.slope;
    d_alpha = add_product(d_alpha, d_argument, z);
    if constexpr (!plain) {
      const Value d_shift = d_symbol * projection.slope_moment;
      d_alpha = d_alpha - model.times_energy(user, d_shift);
      add_to_energy(user, Value(0) - alpha, d_shift);
    }
    return alpha * d_argument;
  }

  template <class Node>
  SX_DEVICE void add_to_energy(const Node& user, Value a, Value b) const {
    if (job.grad_energy) cells.d_energy[user.self()] = add_product(cells.d_energy[user.self()], a, b);
  }

  // With h = A dz:  dy += gamma h,  ds = w dz - gamma A^T h,  dA += gamma (e dz^T - h s^T),  and
  // dgamma = h . e = h . y - (A^T h) . s, which spares a third sparse product unless dA is wanted.
  SX_DEVICE void flooding(Team& team) const {
    Cell* const d_z = cells.d_user;
    Cell* const h = model.cells.residual;
    const int64_t iterations = job.problem.iterations;
    fill_cells(team, h, model.chips.nodes, Cell(0));
    // Each round undoes iteration t's gradient step and iteration t - 1's projection, which need the same
    // tanh.
    for (int64_t t = iterations; t >= 0; --t) {
      const Value gamma(t < iterations ? job.problem.gamma[t] : T(0));
      Value d_gamma(0), d_alpha(0);
      if (t < iterations) flooding_chips(team, t, gamma, d_gamma);
      const bool has_output = load_output_gradient(team, t - 1);
      const Step before = step(team, t - 1);
      const auto gather = [*this, h](const auto& user)
                              SX_LAMBDA { return model.user_weights.add_neighbours(Value(0), user, h); };
      const auto update = [=, *this, &d_gamma, &d_alpha](const auto& user, Value back) SX_LAMBDA {
        const Value z = before.z(user), later = d_z[user.self()];
        const auto projection = model.project(user, z, before.alpha);
        d_gamma = subtract_product(d_gamma, back, projection.symbol);
        add_to_energy(user, later, projection.symbol);
        Value d_symbol = subtract_product(model.times_energy(user, later), gamma, back);
        if (has_output) d_symbol = d_symbol + cells.d_output[user.self()];
        d_z[user.self()] = through_projection(user, z, before.alpha, projection, d_symbol, d_alpha);
      };
      team.for_nodes(model.users, Walk<Order::kAny, plain>{}, gather, update);
      if (t < iterations) gradients.gamma.store_sum(team, t, d_gamma);
      if (t > 0) gradients.alpha.store_sum(team, t - 1, d_alpha);
    }
  }

  SX_DEVICE void flooding_chips(Team& team, int64_t t, Value gamma, Value& d_gamma) const {
    const bool want_y = job.grad_y, want_values = job.grad_values;
    if (want_values) recompute_estimates(team, t - 1);
    team.for_nodes(model.chips, Walk<Order::kAny, plain>{}, [=, *this, &d_gamma](const auto& chip) SX_LAMBDA {
      const int64_t j = chip.self();
      const Value h = model.chip_weights.add_neighbours(Value(0), chip, cells.d_user);
      model.cells.residual[j] = h;
      d_gamma = add_product(d_gamma, h, model.cells.y[j]);
      if (want_y) cells.d_y[j] = add_product(cells.d_y[j], gamma, h);
      if (!want_values) return;
      const Value gamma_e = gamma * model.residual_at(chip), gamma_h = gamma * h;
      for (int slot = 0; slot < chip.degree; ++slot) {
        const int64_t i = chip.neighbour(slot);
        Cell& d_value = cells.d_values[chip.edge(slot)];
        d_value = subtract_product(add_product(d_value, gamma_e, cells.d_user[i]), gamma_h,
                                   model.cells.estimate[i]);
      }
    });
  }

  // Walks the users backwards and takes each one's change out of the residual again. de ends as dy.
  SX_DEVICE void layered(Team& team) const {
    Cell* const d_estimate = cells.d_user;
    Cell* const d_residual = cells.d_y;
    Cell* const residual = model.cells.residual;
    const bool want_values = job.grad_values;
    recompute_estimates(team, job.problem.iterations - 1);
    model.renew_residual(team);
    for (int64_t t = job.problem.iterations - 1; t >= 0; --t) {
      const Value gamma(job.problem.gamma[t]);
      const Step now = step(team, t), before = step(team, t - 1);
      const bool has_output = load_output_gradient(team, t);
      Value d_gamma(0), d_alpha(0);
      const auto gather = [*this, d_residual](const auto& user) SX_LAMBDA {
        return model.user_weights.add_neighbours(Value(0), user, d_residual);
      };
      const auto update = [=, *this, &d_gamma, &d_alpha](const auto& user, Value back) SX_LAMBDA {
        const Value z = now.z(user), old_symbol = model.project(user, before.z(user), before.alpha).symbol;
        const auto projection = model.project(user, z, now.alpha);
        const Value change = projection.symbol - old_symbol;
        Value d_symbol = d_estimate[user.self()] - back;
        if (has_output) d_symbol = d_symbol + cells.d_output[user.self()];
        const Value d_z = through_projection(user, z, now.alpha, projection, d_symbol, d_alpha);
        const Value d_correlation = gamma * d_z;
        Value correlation(0);
        for (int slot = 0; slot < user.degree; ++slot) {
          const int64_t j = user.neighbour(slot);
          const Value weight = model.user_weights(user, slot), d_e = d_residual[j];
          const Value e = add_product(residual[j], weight, change);
          residual[j] = e;
          d_residual[j] = add_product(d_e, weight, d_correlation);
          correlation = add_product(correlation, weight, e);
          if (!want_values) continue;
          Cell& d_value = cells.d_values[user.edge(slot)];
          d_value = subtract_product(add_product(d_value, d_correlation, e), d_e, change);
        }
        d_gamma = add_product(d_gamma, d_z, correlation);
        add_to_energy(user, d_z, old_symbol);
        d_estimate[user.self()] = model.times_energy(user, d_z) + back;
      };
      team.for_nodes(model.users, Walk<Order::kLayersReversed, plain>{}, gather, update);
      gradients.gamma.store_sum(team, t, d_gamma);
      gradients.alpha.store_sum(team, t, d_alpha);
    }
  }
};

template <class T, bool plain, bool layered>
struct StpgBackwardTile {
  StpgBackward<T> job;
  StpgConstants<T> constants;
  StpgGradients<T> gradients;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const Graph& graph = job.problem.graph;
    Carver<Cell> carver{team.cells};
    const StpgBackwardCells<Cell> cells(carver, job);
    const StpgModel<Team, plain> model(team, job.problem, constants, cells.model);
    fill_cells(team, cells.d_user, graph.users, Cell(0));
    fill_cells(team, cells.d_y, graph.chips, Cell(0));
    if (job.grad_values) fill_cells(team, cells.d_values, graph.edges, Cell(0));
    if (job.grad_energy) fill_cells(team, cells.d_energy, graph.users, Cell(0));

    const StpgBackwardPass<Team, T, plain> pass{job, gradients, cells, model};
    if constexpr (layered) {
      pass.layered(team);
    } else {
      pass.flooding(team);
    }

    if (job.grad_y) store_cells(team, job.grad_y, cells.d_y, graph.chips, model.chips.position);
    gradients.values.store(team, cells.d_values, nullptr);
    gradients.energy.store(team, cells.d_energy, model.users.position);
  }
};

template <class Executor, class T>
void execute(Executor& executor, const StpgBackward<T>& job) {
  using Rows = GradientRows<T>;
  const StpgProblem<T>& problem = job.problem;
  const int64_t frames = problem.frames;
  const auto constants = arrange_constants<T>(executor, problem);
  const StpgGradients<T> gradients{
      Rows::make(executor, job.grad_values, frames, problem.graph.edges, problem.values.per_frame),
      Rows::make(executor, job.grad_energy, frames, problem.graph.users, problem.values.per_frame),
      Rows::make(executor, job.grad_gamma, frames, problem.iterations, false),
      Rows::make(executor, job.grad_alpha, frames, problem.iterations, false)};
  Carver<T> counter{nullptr};
  StpgBackwardCells<T>(counter, job);
  const auto run = [&](const auto& tile) { executor.for_tiles(frames, {counter.used}, tile); };
  if (is_plain(problem) && problem.layered) {
    run(StpgBackwardTile<T, true, true>{job, constants, gradients});
  } else if (is_plain(problem)) {
    run(StpgBackwardTile<T, true, false>{job, constants, gradients});
  } else if (problem.layered) {
    run(StpgBackwardTile<T, false, true>{job, constants, gradients});
  } else {
    run(StpgBackwardTile<T, false, false>{job, constants, gradients});
  }
  gradients.values.finish(executor);
  gradients.energy.finish(executor);
  gradients.gamma.finish(executor);
  gradients.alpha.finish(executor);
}

}  // namespace scdma::SX_TARGET
