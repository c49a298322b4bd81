// The gradients of STPG on one tile. The equations are in stpg_model.h; "d" names a gradient of the loss.
// The tape holds only z. Estimates and residuals are recomputed from it, which is cheaper than storing them.
#pragma once

#include "kernels/gradient_rows.h"
#include "kernels/stpg_model.h"

namespace scdma::SX_TARGET {

template <class T>
struct StpgGradients {
  GradientRows<T> values, energy, gamma, alpha;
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
  Symbol *d_user, *d_output;
  Sample *d_y, *d_weights;
  Cell* d_energy;

  SX_INLINE StpgBackwardCells(Carver<Cell>& carver, const StpgBackward<T>& job)
      : model(carver, job.problem), rows(carver, job.problem) {
    const Graph& graph = job.problem.graph;
    d_user = take_items<Symbol>(carver, graph.users);
    d_output = take_items<Symbol>(carver, graph.users);
    d_y = take_items<Sample>(carver, graph.chips);
    d_weights = take_items<Sample>(carver, job.grad_values ? graph.edges : 0);
    d_energy = carver.take(job.grad_energy ? graph.users : 0);
  }
};

template <class Team, class T, class Form>
struct StpgBackwardPass {
  using Value = typename Team::Value;
  using Sample = typename StpgSystem<Team, Form>::Sample;
  using Symbol = typename StpgSystem<Team, Form>::Symbol;
  static constexpr bool kPlain = Form::kPlain;

  const StpgBackward<T>& job;
  const StpgGradients<T>& gradients;
  StpgBackwardCells<Value, T, Form> cells;
  StpgModel<Team, Form> model;

  // What iteration t left on the tape. Before the first one, z = 0 and so s = 0.
  struct Step {
    const Symbol* tape;
    Value alpha;

    template <class Node>
    SX_DEVICE Symbol z(const Node& user) const {
      return tape ? get_tape<Team>(tape + user.self()) : on_all_axes<Symbol>(Value(0));
    }
  };

  SX_DEVICE Step step(const Team& team, int64_t t) const {
    if (t < 0) return {nullptr, Value(0)};
    return {tape_row<const Symbol>(team, job.problem, job.tape, t), cells.rows.alpha[t]};
  }

  template <class Item>
  SX_DEVICE static void clear(Team& team, Item* items, int64_t count) {
    fill_items(team, items, count, Value(0));
  }

  // Loads the caller's gradient for iteration t's estimate into d_output, if there is one.
  SX_DEVICE bool load_output_gradient(Team& team, int64_t t) const {
    const int64_t offset = result_offset(job.problem, t);
    if (offset < 0) return false;
    load_items(team, cells.d_output, job.grad_estimates + offset, model.users.nodes, model.users.position);
    return true;
  }

  SX_DEVICE void recompute_estimates(Team& team, int64_t t) const {
    team.for_nodes(model.users, Walk<Order::kAny, false>{},
                   [*this, at = step(team, t)](const auto& user) SX_LAMBDA {
                     model.cells.estimate[user.self()] = model.project(user, at.z(user), at.alpha).symbol;
                   });
  }

  // From ds' to dz. Also accumulates the gradients of alpha and of the energy.
  template <class Node>
  SX_DEVICE Symbol through_projection(const Node& user, const Symbol& z, const Value& alpha,
                                      const Projection<Symbol>& projection, const Symbol& d_symbol,
                                      Value& d_alpha) const {
    const Symbol d_argument = axis_product(d_symbol, projection.slope);
    d_alpha = plus_conjugate_product(d_alpha, d_argument, z);
    if constexpr (!kPlain) {
      const Value d_shift = sum_axes(axis_product(d_symbol, projection.slope_moment));
      d_alpha = d_alpha - model.times_energy(user, d_shift);
      add_to_energy(user, Value(0) - alpha, d_shift);
    }
    return alpha * d_argument;
  }

  template <class Node, class Number>
  SX_DEVICE void add_to_energy(const Node& user, const Number& a, const Number& b) const {
    if (job.grad_energy)
      cells.d_energy[user.self()] = plus_conjugate_product(cells.d_energy[user.self()], a, b);
  }

  // With h = A dz:  dy += gamma h,  ds = w dz - gamma A^H h,  dA += gamma (e dz^H - h s^H),  and
  // dgamma = h . e = h . y - (A^H h) . s, which spares a third sparse product unless dA is wanted.
  SX_DEVICE void flooding(Team& team) const {
    Symbol* const d_z = cells.d_user;
    Sample* const h = model.cells.residual;
    const int64_t iterations = job.problem.gamma.count;
    clear(team, h, model.chips.nodes);
    // Each round differentiates iteration t's gradient step and iteration t - 1's projection, which need the
    // same tanh.
    for (int64_t t = iterations; t >= 0; --t) {
      const Value gamma = t < iterations ? cells.rows.gamma[t] : Value(0);
      Value d_gamma(0), d_alpha(0);
      if (t < iterations) flooding_chips(team, t, gamma, d_gamma);
      const bool has_output = load_output_gradient(team, t - 1);
      const Step before = step(team, t - 1);
      const auto gather = [*this, h](const auto& user) SX_LAMBDA { return model.correlate(user, h); };
      const auto update = [=, *this, &d_gamma, &d_alpha](const auto& user, const Symbol& back) SX_LAMBDA {
        const Symbol z = before.z(user), later = d_z[user.self()];
        const auto projection = model.project(user, z, before.alpha);
        d_gamma = minus_conjugate_product(d_gamma, back, projection.symbol);
        add_to_energy(user, later, projection.symbol);
        Symbol d_symbol = minus_product(model.times_energy(user, later), gamma, back);
        if (has_output) d_symbol = d_symbol + cells.d_output[user.self()];
        d_z[user.self()] = through_projection(user, z, before.alpha, projection, d_symbol, d_alpha);
      };
      team.for_nodes(model.users, Walk<Order::kAny, kPlain>{}, gather, update);
      if (t < iterations) store_entry(team, gradients.gamma, t, d_gamma);
      if (t > 0) store_entry(team, gradients.alpha, t - 1, d_alpha);
    }
  }

  SX_DEVICE void flooding_chips(Team& team, int64_t t, const Value gamma, Value& d_gamma) const {
    const bool want_y = job.grad_y, want_values = job.grad_values;
    if (want_values) recompute_estimates(team, t - 1);
    team.for_nodes(
        model.chips, Walk<Order::kAny, kPlain>{}, [=, *this, &d_gamma](const auto& chip) SX_LAMBDA {
          const int64_t j = chip.self();
          const Sample h = model.template spread<1>(on_all_axes<Sample>(Value(0)), chip, cells.d_user);
          model.cells.residual[j] = h;
          d_gamma = plus_conjugate_product(d_gamma, h, model.cells.y[j]);
          if (want_y) cells.d_y[j] = plus_product(cells.d_y[j], gamma, h);
          if (!want_values) return;
          const Sample gamma_e = gamma * model.residual_at(chip), gamma_h = gamma * h;
          for (int slot = 0; slot < chip.degree; ++slot) {
            const int64_t i = chip.neighbour(slot);
            Sample& d_weight = cells.d_weights[model.place_of_chip(chip, slot)];
            d_weight = minus_conjugate_product(plus_conjugate_product(d_weight, cells.d_user[i], gamma_e),
                                               model.cells.estimate[i], gamma_h);
          }
        });
  }

  // Walks the users backwards and takes each one's change out of the residual again. de ends as dy.
  SX_DEVICE void layered(Team& team) const {
    Symbol* const d_estimate = cells.d_user;
    Sample* const d_residual = cells.d_y;
    Sample* const residual = model.cells.residual;
    const bool want_values = job.grad_values;
    recompute_estimates(team, job.problem.gamma.count - 1);
    model.renew_residual(team);
    for (int64_t t = job.problem.gamma.count - 1; t >= 0; --t) {
      const Value gamma = cells.rows.gamma[t];
      const Step now = step(team, t), before = step(team, t - 1);
      const bool has_output = load_output_gradient(team, t);
      Value d_gamma(0), d_alpha(0);
      const auto gather = [*this, d_residual](const auto& user)
                              SX_LAMBDA { return model.correlate(user, d_residual); };
      const auto update = [=, *this, &d_gamma, &d_alpha](const auto& user, const Symbol& back) SX_LAMBDA {
        const Symbol z = now.z(user), old_symbol = model.project(user, before.z(user), before.alpha).symbol;
        const auto projection = model.project(user, z, now.alpha);
        const Symbol change = projection.symbol - old_symbol;
        Symbol d_symbol = d_estimate[user.self()] - back;
        if (has_output) d_symbol = d_symbol + cells.d_output[user.self()];
        const Symbol d_z = through_projection(user, z, now.alpha, projection, d_symbol, d_alpha);
        const Symbol d_correlation = gamma * d_z;
        Symbol correlation = on_all_axes<Symbol>(Value(0));
        for (int slot = 0; slot < user.degree; ++slot) {
          const int64_t j = user.neighbour(slot);
          const Sample weight = model.user_weight(user, slot), d_e = d_residual[j];
          const Sample e = plus_product(residual[j], weight, change);
          residual[j] = e;
          d_residual[j] = plus_product(d_e, weight, d_correlation);
          correlation = plus_conjugate_product(correlation, weight, e);
          if (!want_values) continue;
          Sample& d_weight = cells.d_weights[model.place_of_user(user, slot)];
          d_weight = minus_conjugate_product(plus_conjugate_product(d_weight, d_correlation, e), change, d_e);
        }
        d_gamma = plus_conjugate_product(d_gamma, d_z, correlation);
        add_to_energy(user, d_z, old_symbol);
        d_estimate[user.self()] = model.times_energy(user, d_z) + back;
      };
      team.for_nodes(model.users, Walk<Order::kLayersReversed, kPlain>{}, gather, update);
      store_entry(team, gradients.gamma, t, d_gamma);
      store_entry(team, gradients.alpha, t, d_alpha);
    }
  }

  // With gains, w_i = factor |a_i|^2, so its gradient propagates to the factor and to the weights.
  SX_DEVICE void through_energy(Team& team) const {
    const Value twice_factor = Value(2) * cells.rows.energy_factor[0];
    Value d_factor(0);
    team.for_nodes(model.users, Walk<Order::kAny, false>{},
                   [=, *this, &d_factor](const auto& user) SX_LAMBDA {
                     const Value d_energy = cells.d_energy[user.self()];
                     for (int slot = 0; slot < user.degree; ++slot) {
                       const Sample weight = model.user_weight(user, slot), scaled = d_energy * weight;
                       Sample& d_weight = cells.d_weights[model.place_of_user(user, slot)];
                       d_weight = plus_product(d_weight, twice_factor, scaled);
                       d_factor = plus_conjugate_product(d_factor, weight, scaled);
                     }
                   });
    store_entry(team, gradients.energy, 0, d_factor);
  }

  SX_DEVICE void run(Team& team) const {
    const Graph& graph = job.problem.graph;
    model.load(team, job.problem, cells.rows);
    clear(team, cells.d_user, graph.users);
    clear(team, cells.d_y, graph.chips);
    if (job.grad_values) clear(team, cells.d_weights, graph.edges);
    if (job.grad_energy) clear(team, cells.d_energy, graph.users);

    if constexpr (Form::kLayered) {
      layered(team);
    } else {
      flooding(team);
    }

    if (job.grad_y) store_items(team, job.grad_y, cells.d_y, graph.chips, model.chips.position);
    if constexpr (Form::kFaded) {
      if (job.grad_energy) through_energy(team);
      if (job.grad_values)
        store_items(team, job.grad_values, cells.d_weights, graph.edges, model.constants.edge_position);
    } else {
      store_gradient(team, gradients.values, cells.d_weights, model.constants.edge_position);
      store_gradient(team, gradients.energy, cells.d_energy, model.users.position);
    }
  }
};

template <class T, class Form>
struct StpgBackwardTile {
  StpgBackward<T> job;
  StpgConstants<T> constants;
  StpgGradients<T> gradients;

  template <class Team>
  SX_OUTLINED void operator()(Team& team) const {
    Carver<typename Team::Cell> carver{team.cells};
    const StpgBackwardCells<typename Team::Cell, T, Form> cells(carver, job);
    StpgBackwardPass<Team, T, Form>{job, gradients, cells, {job.problem, constants, cells.model}}.run(team);
  }
};

template <StpgKind... kinds, class Executor, class T>
void execute_kinds(Executor& executor, const StpgBackward<T>& job) {
  using Rows = GradientRows<T>;
  const StpgProblem<T>& problem = job.problem;
  const int64_t frames = problem.frames, iterations = problem.gamma.count;
  const auto constants = arrange_constants(executor, problem, true);
  const StpgGradients<T> gradients{
      Rows::make(executor, job.grad_values, frames, problem.graph.edges,
                 problem.values.per_frame || problem.gains),
      Rows::make(executor, job.grad_energy, frames, problem.energy.count, problem.energy.per_frame),
      Rows::make(executor, job.grad_gamma, frames, iterations, problem.gamma.per_frame),
      Rows::make(executor, job.grad_alpha, frames, iterations, problem.alpha.per_frame)};
  with_form<kinds...>(problem, [&]<class Form>(Form) {
    Carver<T> counter{nullptr};
    StpgBackwardCells<T, T, Form>(counter, job);
    executor.for_tiles(frames, {counter.used}, StpgBackwardTile<T, Form>{job, constants, gradients});
  });
  gradients.values.finish(executor);
  gradients.energy.finish(executor);
  gradients.gamma.finish(executor);
  gradients.alpha.finish(executor);
}

template <class Executor, class T>
void execute(Executor& executor, const StpgBackward<T>& job) {
  using enum StpgKind;
  execute_kinds<kPlain, kReal, kFaded, kFadedComplex>(executor, job);
}

}  // namespace scdma::SX_TARGET
