// All iterations of STPG on one tile. The equations are in stpg_model.h.
#pragma once

#include "kernels/stpg_model.h"
#include "kernels/stpg_prior.h"

namespace scdma::SX_TARGET {

// One iteration, in any arithmetic. The step gives gamma, kept(system, user, s) for w s, and project(user, z).
template <class Team, class Form, class Step>
SX_DEVICE void stpg_iteration(Team& team, const StpgSystem<Team, Form>& system, const Step& step,
                              bool first) {
  using Symbol = typename StpgSystem<Team, Form>::Symbol;
  auto* const estimate = system.cells.estimate;
  auto* const residual = system.cells.residual;
  if (!Form::kLayered && !first) system.renew_residual(team);

  const auto gradient_step = [=](const auto& user) SX_LAMBDA {
    const Symbol correlation = system.correlate(user, residual);
    return plus_product(step.kept(system, user, get(estimate, user.self())), typename Team::Value(step.gamma),
                        correlation);
  };
  const auto projection_step = [=](const auto& user, const Symbol& z) SX_LAMBDA {
    const Symbol symbol = step.project(user, z), change = symbol - get(estimate, user.self());
    for (int slot = 0; Form::kLayered && slot < user.degree; ++slot) {
      const auto chip = user.neighbour(slot);
      put(residual, chip, minus_product(get(residual, chip), system.user_weight(user, slot), change));
    }
    put(estimate, user.self(), symbol);
  };
  team.for_nodes(system.users, Walk<(Form::kLayered ? Order::kLayers : Order::kAny), Form::kPlain>{},
                 gradient_step, projection_step);
}

template <class Team, class Form>
struct StpgFloatStep {
  using Model = StpgModel<Team, Form>;
  using Value = typename Team::Value;
  using Symbol = typename Model::Symbol;

  Model model;
  Value gamma, alpha;
  const typename Team::Cell* prior;
  typename Model::Cells::Symbol* tape;

  template <class Node>
  SX_DEVICE static Symbol kept(const StpgSystem<Team, Form>& system, const Node& user,
                               const Symbol& estimate) {
    return system.times_energy(user, estimate);
  }

  template <class Node>
  SX_DEVICE Symbol project(const Node& user, const Symbol& z) const {
    if constexpr (!Form::kPlain) {
      if (__builtin_expect(prior != nullptr, false)) return project_with_prior(user, z, true);
    }
    const Symbol symbol = model.project(user, z, alpha).symbol;
    if (tape) put_tape(tape, user.self(), z);
    return symbol;
  }

  template <class Node>
  SX_DEVICE Symbol project_with_prior(const Node& user, const Symbol& z, bool observed) const {
    const Value energy = model.times_energy(user, Value(1));
    const auto on_axis = [&](int axis, const Value& part) SX_LAMBDA {
      const auto* const own = prior + (user.self() * Form::kSymbolAxes + axis) * prior_width(model.levels);
      return posterior_mean<typename Team::Real>(own, model.levels, part, alpha, energy, observed);
    };
    if constexpr (kHasAxes<Symbol>) {
      return {on_axis(0, z.re), on_axis(1, z.im)};
    } else {
      return on_axis(0, z);
    }
  }
};

template <class Cell, class T, class Form>
struct StpgForwardCells {
  StpgCells<Cell, Form> model;
  StpgRows<Cell, T> rows;
  Cell* prior;

  SX_INLINE StpgForwardCells(Carver<Cell>& carver, const StpgProblem<T>& problem)
      : model(carver, problem),
        rows(carver, problem),
        prior(problem.prior
                  ? carver.take(problem.graph.users * Form::kSymbolAxes * prior_width(problem.levels))
                  : nullptr) {}
};

template <class T, class Form>
struct StpgForwardTile {
  StpgForward<T> job;
  StpgConstants<T> constants;

  template <class Team>
  SX_OUTLINED void operator()(Team& team) const {
    using Value = typename Team::Value;
    using Cell = typename Team::Cell;
    using Step = StpgFloatStep<Team, Form>;
    const StpgProblem<T>& problem = job.problem;
    Carver<Cell> carver{team.cells};
    const StpgForwardCells<Cell, T, Form> cells(carver, problem);
    const StpgModel<Team, Form> model(problem, constants, cells.model);
    const Cell nan_flag = model.load(team, problem, cells.rows);
    model.reset(team, nan_flag);
    if constexpr (!Form::kPlain) {
      if (problem.prior)
        start_from_prior(team, Step{model, Value(0), Value(0), cells.prior, nullptr}, cells.prior, nan_flag);
    }

    for (int64_t t = 0; t < problem.gamma.count; ++t) {
      auto* const tape =
          job.tape ? tape_row<WithAxes<Cell, Form::kSymbolAxes>>(team, problem, job.tape, t) : nullptr;
      const Step step{model, Value(cells.rows.gamma[t]), Value(cells.rows.alpha[t]), cells.prior, tape};
      stpg_iteration(team, model, step, t == 0);
      if (const int64_t offset = result_offset(problem, t); offset >= 0)
        store_items(team, job.estimates + offset, cells.model.estimate, model.users.nodes,
                    model.users.position);
    }
  }

  template <class Team, class Cell>
  SX_DEVICE void start_from_prior(Team& team, const StpgFloatStep<Team, Form>& step, Cell* prior,
                                  Cell nan_flag) const {
    using Symbol = WithAxes<Cell, Form::kSymbolAxes>;
    const Side& users = step.model.users;
    const int width = Form::kSymbolAxes * prior_width(job.problem.levels);
    load_items(team, prior, job.problem.prior, users.nodes, users.position, width);
    const Symbol nan_flags =
        on_all_axes<Symbol>(nan_flag + nan_unless_items_finite(team, prior, users.nodes * width));
    team.for_nodes(users, Walk<Order::kAny, false>{}, [=](const auto& user) SX_LAMBDA {
      step.model.cells.estimate[user.self()] =
          step.project_with_prior(user, on_all_axes<Symbol>(Cell(0)), false) + nan_flags;
    });
    step.model.renew_residual(team);
  }
};

template <StpgKind... kinds, class Executor, class T>
void execute_kinds(Executor& executor, const StpgForward<T>& job) {
  const StpgProblem<T>& problem = job.problem;
  const auto constants = arrange_constants(executor, problem, false);
  with_form<kinds...>(problem, [&]<class Form>(Form) {
    Carver<T> counter{nullptr};
    StpgForwardCells<T, T, Form>(counter, problem);
    executor.for_tiles(problem.frames, {counter.used}, StpgForwardTile<T, Form>{job, constants});
  });
}

template <class Executor, class T>
void execute(Executor& executor, const StpgForward<T>& job) {
  using enum StpgKind;
  execute_kinds<kPlain, kReal, kFaded, kFadedComplex>(executor, job);
}

}  // namespace scdma::SX_TARGET
