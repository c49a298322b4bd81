// All iterations of STPG on one tile. The equations are in stpg_model.h.
#pragma once

#include "kernels/stpg_model.h"
#include "kernels/stpg_prior.h"

namespace scdma::SX_TARGET {

// The users' half of an iteration, in any arithmetic. The step gives z, in a form of its own, as
// descend(system, user, s), and the new estimate as project(user, z).
template <class Team, class Form, class Step>
SX_HOT_LOOP void update_users(Team& team, const StpgSystem<Team, Form>& system, const Step& step) {
  using Symbol = typename StpgSystem<Team, Form>::Symbol;
  auto* const estimate = system.cells.estimate;
  auto* const residual = system.cells.residual;
  const auto gradient_step = [=](const auto& user)
                                 SX_LAMBDA { return step.descend(system, user, get(estimate, user.self())); };
  const auto projection_step = [=](const auto& user, const auto& z) SX_LAMBDA {
    const Symbol symbol = step.project(user, z);
    if constexpr (Form::kLayered) system.subtract_column(residual, user, symbol - get(estimate, user.self()));
    put(estimate, user.self(), symbol);
  };
  team.for_nodes(system.users, system.template user_walk<(Form::kLayered ? Order::kLayers : Order::kAny)>(),
                 gradient_step, projection_step);
}

// The residual is up to date before the first iteration.
template <class Team, class Form, class Step>
SX_DEVICE void stpg_iteration(Team& team, const StpgSystem<Team, Form>& system, const Step& step,
                              bool first) {
  if (!Form::kLayered && !first) system.renew_residual(team, system.cells.estimate);
  update_users(team, system, step);
}

// The paper's step, with no branch for the others. It has alpha multiplied in, so its z is alpha z.
template <class Value, class Cell>
struct StpgBareStep {
  Value keep, rate;
  Cell* tape;

  template <class System, class Node>
  SX_DEVICE Value descend(const System& system, const Node& user, const Value& estimate) const {
    return system.plus_correlation(keep * estimate, rate, user, system.cells.residual);
  }

  template <class Node>
  SX_DEVICE Value project(const Node& user, const Value& z) const {
    const Value symbol = scaled_tanh(z);
    if (__builtin_expect(tape != nullptr, false)) put_tape(tape, user.self(), symbol);
    return symbol;
  }
};

template <class Team, class Form>
struct StpgFloatStep : StpgParameters<Team> {
  using Model = StpgModel<Team, Form>;
  using Value = typename Team::Value;
  using Symbol = typename Model::Symbol;
  using StpgParameters<Team>::alpha;

  Model model;
  const typename Team::Cell* prior;
  typename Model::Cells::Symbol* before;  // the estimates of one iteration earlier, for the momentum
  TapeRows<typename Model::Cells::Symbol> tape;

  template <class Node>
  SX_DEVICE Symbol descend(const StpgSystem<Team, Form>& system, const Node& user,
                           const Symbol& estimate) const {
    Symbol correlation = system.correlate(user, system.cells.residual),
           kept = system.times_energy(user, estimate);
    if (__builtin_expect(this->is_varied, false)) {
      if (this->momentum) {
        kept = plus_product(kept, Value(*this->momentum), estimate - get(before, user.self()));
        put(before, user.self(), estimate);
      }
      if (tape.correlation) put_tape(tape.correlation, user.self(), correlation);
      correlation = this->times_user_step(user, correlation);
    }
    return plus_product(kept, this->gamma, correlation);
  }

  template <class Node>
  SX_DEVICE Symbol project(const Node& user, const Symbol& z) const {
    if constexpr (!Form::kPlain) {
      if (__builtin_expect(prior != nullptr, false)) return project_with_prior(user, z, true);
    }
    const Symbol symbol = model.project(user, z, alpha).symbol;
    if (tape.outcome) put_tape(tape.outcome, user.self(), model.has_two_levels() ? symbol : z);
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
  WithAxes<Cell, Form::kSymbolAxes>* before;

  SX_INLINE StpgForwardCells(Carver<Cell>& carver, const StpgProblem<T>& problem)
      : model(carver, problem),
        rows(carver, problem),
        prior(problem.prior
                  ? carver.take(problem.graph.users * Form::kSymbolAxes * prior_width(problem.levels))
                  : nullptr),
        before(take_items<WithAxes<Cell, Form::kSymbolAxes>>(carver,
                                                             problem.momentum ? problem.graph.users : 0)) {}
};

template <class T, class Form>
struct StpgForwardTile {
  StpgForward<T> job;
  StpgConstants<T> constants;

  template <class Team>
  SX_OUTLINED void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    using Symbol = WithAxes<Cell, Form::kSymbolAxes>;
    const StpgProblem<T>& problem = job.problem;
    Carver<Cell> carver{team.cells};
    const StpgForwardCells<Cell, T, Form> cells(carver, problem);
    const StpgModel<Team, Form> model(problem, constants, cells.model);
    const Side& users = model.users;
    Symbol* const estimate = cells.model.estimate;
    const auto step = [&](int64_t t) SX_LAMBDA {
      return StpgFloatStep<Team, Form>{{problem, constants, cells.rows, t},
                                       model,
                                       cells.prior,
                                       cells.before,
                                       tape_rows<Symbol>(team, problem, job.tape, t)};
    };

    Cell nan_flag = model.load(team, problem, cells.rows);
    if constexpr (!Form::kPlain) {
      if (problem.prior) nan_flag = nan_flag + start_from_prior(team, step(0), cells.prior);
    }
    if (problem.initial) {
      load_items(team, estimate, problem.initial, users.nodes, users.position);
      nan_flag = nan_flag + nan_unless_items_finite(team, estimate, users.nodes);
    }
    if (problem.prior || problem.initial) {
      team.for_range(users.nodes,
                     [=](int64_t i) SX_LAMBDA { estimate[i] = estimate[i] + on_all_axes<Symbol>(nan_flag); });
      model.renew_residual(team, estimate);
    } else {
      model.reset(team, nan_flag);
    }
    if (problem.momentum) copy_items(team, cells.before, estimate, users.nodes);

    for (int64_t t = 0; t < problem.gamma.count; ++t) {
      iterate(team, step(t), t == 0);
      if (const int64_t offset = result_offset(problem, t); offset >= 0)
        store_items(team, job.estimates + offset, estimate, users.nodes, users.position);
    }
  }

  template <class Team>
  SX_DEVICE void iterate(Team& team, const StpgFloatStep<Team, Form>& step, bool first) const {
    using Value = typename Team::Value;
    if constexpr (kHasBareStep<Form, Value>) {
      const T energy = step.model.has_energy ? constants.shortcuts.common_energy : 1;
      if (energy != 0 && !step.is_varied) {
        const Value alpha = step.alpha * tanh_scale(step.alpha);
        const StpgBareStep<Value, typename Team::Cell> bare{alpha * Value(energy), alpha * step.gamma,
                                                            step.tape.outcome};
        return stpg_iteration(team, step.model, bare, first);
      }
    }
    stpg_iteration(team, step.model, step, first);
  }

  // Loads the prior, and makes its means the estimates. Returns NaN for frames with NaN in it, else 0.
  template <class Team, class Cell>
  SX_DEVICE Cell start_from_prior(Team& team, const StpgFloatStep<Team, Form>& step, Cell* prior) const {
    using Symbol = WithAxes<Cell, Form::kSymbolAxes>;
    const Side& users = step.model.users;
    const int width = Form::kSymbolAxes * prior_width(job.problem.levels);
    load_items(team, prior, job.problem.prior, users.nodes, users.position, width);
    team.for_nodes(users, Walk<Order::kAny, false>{}, [=](const auto& user) SX_LAMBDA {
      step.model.cells.estimate[user.self()] =
          step.project_with_prior(user, on_all_axes<Symbol>(Cell(0)), false);
    });
    return nan_unless_items_finite(team, prior, users.nodes * width);
  }
};

template <StpgKind... kinds, class Executor, class T>
void execute_kinds(Executor& executor, const StpgForward<T>& job, StpgShortcuts<T> shortcuts = {}) {
  const StpgProblem<T>& problem = job.problem;
  const auto constants = arrange_constants(executor, problem, shortcuts, false, false);
  with_form<kinds...>(problem, false, [&]<class Form>(Form) {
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
