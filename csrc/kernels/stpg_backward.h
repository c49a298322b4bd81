// Runs STPG's backward pass on all tiles, and adds up their gradients.
#pragma once

#include "kernels/stpg_backward_pass.h"

namespace scdma::SX_TARGET {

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
void execute_kinds(Executor& executor, const StpgBackward<T>& job, StpgShortcuts<T> shortcuts = {}) {
  using Rows = GradientRows<T>;
  const StpgProblem<T>& problem = job.problem;
  const int64_t frames = problem.frames, iterations = problem.gamma.count;
  const auto constants = arrange_constants(executor, problem, shortcuts, true, job.grad_values);
  T* const user_step_sums =
      job.grad_user_steps ? executor.template allocate<T>(iterations * problem.graph.users) : nullptr;
  const StpgGradients<T> gradients{
      Rows::make(executor, job.grad_values, frames, problem.graph.edges,
                 problem.values.per_frame || problem.gains),
      Rows::make(executor, job.grad_energy, frames, problem.energy.count, problem.energy.per_frame),
      Rows::make(executor, job.grad_gamma, frames, iterations, problem.gamma.per_frame),
      Rows::make(executor, job.grad_alpha, frames, iterations, problem.alpha.per_frame),
      Rows::make(executor, job.grad_momentum, frames, iterations, false),
      Rows::make(executor, user_step_sums, frames, iterations * problem.graph.users, false)};
  with_form<kinds...>(problem, true, [&]<class Form>(Form) {
    if constexpr (!Form::kPlain || sizeof(T) == 4) {  // see kind_of
      Carver<T> counter{nullptr};
      StpgBackwardCells<T, T, Form>(counter, job);
      executor.for_tiles(frames, {counter.used}, StpgBackwardTile<T, Form>{job, constants, gradients});
    }
  });
  gradients.values.finish(executor);
  gradients.energy.finish(executor);
  gradients.gamma.finish(executor);
  gradients.alpha.finish(executor);
  gradients.momentum.finish(executor);
  gradients.user_steps.finish(executor);
  if (user_step_sums)
    executor.map(iterations, problem.graph.users,
                 ReorderUsers<T, false>{problem.graph, user_step_sums, job.grad_user_steps});
}

template <class Executor, class T>
void execute(Executor& executor, const StpgBackward<T>& job) {
  using enum StpgKind;
  execute_kinds<kPlain, kReal, kFaded, kFadedComplex>(executor, job);
}

}  // namespace scdma::SX_TARGET
