// All iterations of STPG on one tile. The equations are in stpg_model.h.
#pragma once

#include "kernels/stpg_model.h"

namespace scdma::SX_TARGET {

template <class T, class Real, bool plain, bool layered>
struct StpgForwardTile {
  StpgForward<T> job;
  StpgConstants<Real> constants;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    using Cell = typename Team::Cell;
    const StpgProblem<T>& problem = job.problem;
    Carver<Cell> carver{team.cells};
    const StpgModel<Team, plain> model(team, problem, constants, StpgCells<Cell>(carver, problem));
    const Side& users = model.users;
    Cell* const estimate = model.cells.estimate;
    Cell* const residual = model.cells.residual;

    Cell poison = poison_of(team, model.cells.y, model.chips.nodes);
    if (!plain && problem.values.per_frame)
      poison = poison + poison_of(team, model.cells.values, problem.graph.edges);
    fill_cells(team, estimate, users.nodes, poison);
    team.for_range(model.chips.nodes, [&](int64_t chip) SX_LAMBDA { residual[chip] = model.cells.y[chip]; });

    for (int64_t t = 0; t < problem.iterations; ++t) {
      const Value gamma(static_cast<Real>(problem.gamma[t]));
      const Value alpha(static_cast<Real>(problem.alpha[t * problem.alpha_stride]));
      Cell* const tape = job.tape ? tape_row<Cell>(team, problem, job.tape, t) : nullptr;
      if (!layered && t > 0) model.renew_residual(team);

      const auto gradient_step = [=](const auto& user) SX_LAMBDA {
        const Value correlation = model.user_weights.add_neighbours(Value(0), user, residual);
        return add_product(model.times_energy(user, get(estimate, user.self())), gamma, correlation);
      };
      const auto projection_step = [=](const auto& user, Value z) SX_LAMBDA {
        const Value symbol = model.project(user, z, alpha).symbol;
        if (tape) put_tape(tape, user.self(), z);
        if constexpr (layered) {
          const Value change = symbol - get(estimate, user.self());
          for (int slot = 0; slot < user.degree; ++slot) {
            const auto chip = user.neighbour(slot);
            put(residual, chip,
                subtract_product(get(residual, chip), model.user_weights(user, slot), change));
          }
        }
        put(estimate, user.self(), symbol);
      };
      team.for_nodes(users, Walk<(layered ? Order::kLayers : Order::kAny), plain>{}, gradient_step,
                     projection_step);

      if (problem.all_iterations || t + 1 == problem.iterations) {
        const int64_t offset = problem.all_iterations ? t * problem.frames * users.nodes : 0;
        store_cells(team, job.estimates + offset, estimate, users.nodes, users.position);
      }
    }
  }
};

template <bool plain, class Executor, class T>
void run_stpg_forward(Executor& executor, const StpgForward<T>& job) {
  using Real = typename Executor::Real;
  const StpgProblem<T>& problem = job.problem;
  const auto constants = arrange_constants<Real>(executor, problem);
  Carver<T> counter{nullptr};
  StpgCells<T>(counter, problem);
  if (problem.layered) {
    executor.for_tiles(problem.frames, {counter.used}, StpgForwardTile<T, Real, plain, true>{job, constants});
  } else {
    executor.for_tiles(problem.frames, {counter.used},
                       StpgForwardTile<T, Real, plain, false>{job, constants});
  }
}

template <class Executor, class T>
void execute(Executor& executor, const StpgForward<T>& job) {
  if (is_plain(job.problem)) return run_stpg_forward<true>(executor, job);
  run_stpg_forward<false>(executor, job);
}

}  // namespace scdma::SX_TARGET
