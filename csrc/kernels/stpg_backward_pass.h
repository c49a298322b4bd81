// The gradients of STPG on one tile. The equations are in stpg_model.h; "d" names a gradient of the loss.
//
// For each iteration, let g be the gradient of alpha z, the argument of tanh. All else follows from g:
//
//   ds     = alpha ((w + mu) g - gamma A^H A u g), and -alpha mu g goes to the estimate before s
//   dgamma = alpha sum(u g . a^H e)      dmu = alpha sum(g . (s - s before))      du = alpha gamma g . a^H e
//   dalpha = sum(g . z), less what the thresholds take; z is the sum of its three terms, so it need not be kept
#pragma once

#include "kernels/stpg_gradients.h"

namespace scdma::SX_TARGET {

// One iteration's sums over the users of g times a term of z, each without its factor gamma or mu.
template <class Value>
struct StpgSums {
  Value kept{0}, correlation{0};
  Value with_estimate{0}, later_with_estimate{0};  // g . s, and the next iteration's g . s, for the momentum
};

template <class Team, class T, class Form>
struct StpgBackwardPass {
  using Value = typename Team::Value;
  using Sample = typename StpgSystem<Team, Form>::Sample;
  using Symbol = typename StpgSystem<Team, Form>::Symbol;
  using Sums = StpgSums<Value>;
  static constexpr bool kPlain = Form::kPlain;
  // The weights' gradients are the largest array that a tile streams. Where the frames share the weights, only
  // their sum is needed, which takes less than a cell.
  using WeightSum = std::conditional_t<kPlain, typename Team::Partial, Sample>;

  const StpgBackward<T>& job;
  const StpgGradients<T>& gradients;
  StpgBackwardCells<Value, T, Form> cells;
  StpgModel<Team, Form> model;
  bool want_y = job.grad_y, want_values = job.grad_values, want_energy = job.grad_energy;
  // For the weights' gradients, flooding gathers from the next iteration's rows. A cache can hold them unless
  // the system is large.
  int64_t tape_ahead = want_values && !Form::kLayered
                           ? smaller(stpg_tape_rows(job.problem.user_steps, false) * model.users.nodes *
                                         int64_t{sizeof(Symbol)},
                                     256 << 10)
                           : 0;

  // What an iteration left on the tape. Those before the first stand for the initial estimates.
  struct Record {
    TapeRows<const Symbol> rows;
    Value alpha;
    bool is_initial;
  };

  SX_DEVICE Record record(const Team& team, int64_t t) const {
    if (t < 0) return {{cells.initial, nullptr}, Value(0), true};
    return {tape_rows<const Symbol>(team, job.problem, job.tape, t), cells.rows.alpha[t], false};
  }

  struct Parameters : StpgParameters<Team> {
    Value rate;        // alpha gamma
    Value later_push;  // the next iteration's alpha mu
    T* d_user_steps;   // the tile's sums, in the graph's order of users
  };

  SX_DEVICE Parameters parameters(const Team& team, int64_t t) const {
    const StpgParameters<Team> step(job.problem, model.constants, cells.rows, t);
    T* const sums = step.user_steps ? gradients.user_steps.row_of(team) + t * model.users.nodes : nullptr;
    return {step, step.alpha * step.gamma, push(t + 1), sums};
  }

  SX_DEVICE Value push(int64_t t) const {
    const T* const momentum = job.problem.momentum;
    return momentum && t < job.problem.gamma.count ? cells.rows.alpha[t] * Value(momentum[t]) : Value(0);
  }

  template <class Node>
  SX_DEVICE Projection<Symbol> replay(const Record& at, const Node& user) const {
    const Symbol saved = get_tape<Team>(at.rows.outcome + user.self(), tape_ahead);
    const Symbol zero = on_all_axes<Symbol>(Value(0)), one = on_all_axes<Symbol>(Value(1));
    if (__builtin_expect(at.is_initial, false)) return {saved, one, zero};
    if (model.has_two_levels()) return {saved, tanh_slope(saved), zero};
    return model.project(user, saved, at.alpha);
  }

  SX_OUTLINED const Symbol* estimates_after(Team& team, int64_t t) const {
    const Record at = record(team, t);
    if (at.is_initial || model.has_two_levels()) return at.rows.outcome;
    team.for_nodes(model.users, Walk<Order::kAny, false>{}, [*this, at](const auto& user) SX_LAMBDA {
      model.cells.estimate[user.self()] = replay(at, user).symbol;
    });
    return model.cells.estimate;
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

  template <class Node, class Number>
  SX_DEVICE void add_to_energy(const Node& user, const Number& a, const Number& b) const {
    if (__builtin_expect(want_energy, false))
      cells.d_energy[user.self()] = plus_conjugate_product(cells.d_energy[user.self()], a, b);
  }

  // conj(a) b - conj(c) d
  SX_DEVICE static WeightSum weight_term(const Symbol& a, const Sample& b, const Symbol& c, const Sample& d) {
    const Sample term =
        minus_conjugate_product(plus_conjugate_product(on_all_axes<Sample>(Value(-0.f)), a, b), c, d);
    if constexpr (kPlain) {
      return Team::fold(term);
    } else {
      return term;
    }
  }

  SX_DEVICE void add_to_weight(int64_t place, const WeightSum& term) const {
    WeightSum& sum = reinterpret_cast<WeightSum*>(cells.d_weights)[place];
    sum = sum + term;
  }

  // From ds' to g. The thresholds w b count as a part of the term w s.
  template <class Node>
  SX_DEVICE Symbol through_projection(const Node& user, const Value& alpha,
                                      const Projection<Symbol>& projection, const Symbol& d_symbol,
                                      Value& kept) const {
    if (!model.has_two_levels()) {
      const Value d_shift = sum_axes(axis_product(d_symbol, projection.slope_moment));
      kept = kept - model.times_energy(user, d_shift);
      add_to_energy(user, Value(0) - alpha, d_shift);
    }
    return axis_product(d_symbol, projection.slope);
  }

  // From g to the part of ds that does not pass through the residual.
  template <class Node>
  SX_DEVICE Symbol through_kept(const Node& user, const Parameters& step, const Symbol& g,
                                const Symbol& estimate, Sums& sums) const {
    const Symbol weighted = model.times_energy(user, g), d_estimate = step.alpha * weighted;
    sums.kept = plus_conjugate_product(sums.kept, weighted, estimate);
    add_to_energy(user, step.alpha * g, estimate);
    if (!step.momentum) return d_estimate;
    const Symbol later = cells.d_later[user.self()];
    cells.d_later[user.self()] = g;
    sums.with_estimate = plus_conjugate_product(sums.with_estimate, g, estimate);
    sums.later_with_estimate = plus_conjugate_product(sums.later_with_estimate, later, estimate);
    return minus_product(plus_product(d_estimate, step.alpha * Value(*step.momentum), g), step.later_push,
                         later);
  }

  template <class Node>
  SX_DEVICE static void to_user_step(const Node& user, const Parameters& step, const Symbol& g,
                                     const Symbol& correlation) {
    step.d_user_steps[user.self()] =
        Team::sum_frames(step.rate * plus_conjugate_product(Value(0), g, correlation));
  }

  // Calls f(t) for each iteration from the last, and stores the gradients that follow from the sums it returns.
  template <class F>
  SX_DEVICE void for_iterations(Team& team, const F& f) const {
    const int64_t last = job.problem.gamma.count - 1;
    Sums later;
    for (int64_t t = last; t >= 0; --t) {
      const Sums sums = f(t);
      if (t < last) store_step_gradients(team, t + 1, later, later.with_estimate - sums.later_with_estimate);
      later = sums;
    }
    store_step_gradients(team, 0, later, Value(0));
  }

  // `velocity` is the sum of g . (s - s before).
  SX_OUTLINED void store_step_gradients(Team& team, int64_t t, const Sums& sums,
                                        const Value& velocity) const {
    const Parameters step = parameters(team, t);
    Value d_alpha = add_product(sums.kept, step.gamma, sums.correlation);
    if (step.momentum) {
      d_alpha = add_product(d_alpha, Value(*step.momentum), velocity);
      store_entry(team, gradients.momentum, t, step.alpha * velocity);
    }
    store_entry(team, gradients.alpha, t, d_alpha);
    store_entry(team, gradients.gamma, t, step.alpha * sums.correlation);
  }

  // With h = A u g:  dy += alpha gamma h,  dA += alpha gamma (e (u g)^H - h s^H),  and the sum of correlations is
  // h . e = h . y - (A^H h) . s, which spares a third sparse product unless dA is wanted.
  SX_DEVICE void flooding(Team& team) const {
    Value kept = flooding_start(team);
    for_iterations(team, [&](int64_t t) SX_LAMBDA {
      Sums sums{kept, want_values ? flooding_chips<true>(team, t) : flooding_chips<false>(team, t)};
      // If the first estimates are zero, so is all that the users would add.
      if (t > 0 || job.problem.initial || job.problem.user_steps) kept = flooding_users(team, t, sums);
      return sums;
    });
  }

  template <class Node>
  SX_DEVICE void put_argument_gradient(const Node& user, const Parameters& step, const Symbol& g) const {
    cells.d_user[user.self()] = g;
    if (step.user_steps) cells.d_stepped[user.self()] = step.times_user_step(user, g);
  }

  // Goes through the last projection, and returns what that adds to `kept`.
  SX_OUTLINED Value flooding_start(Team& team) const {
    const int64_t last = job.problem.gamma.count - 1;
    load_output_gradient(team, last);
    Value kept(0);
    team.for_nodes(
        model.users, Walk<Order::kAny, false>{},
        [*this, &kept, step = parameters(team, last), at = record(team, last)](const auto& user) SX_LAMBDA {
          put_argument_gradient(
              user, step,
              through_projection(user, at.alpha, replay(at, user), cells.d_output[user.self()], kept));
        });
    return kept;
  }

  // Leaves h in the residual's place, and returns h . y.
  template <bool with_values>
  SX_HOT_LOOP Value flooding_chips(Team& team, int64_t t) const {
    const Value rate = parameters(team, t).rate;
    const Symbol* const estimates = with_values ? estimates_after(team, t - 1) : nullptr;
    const auto at_chip = [=, *this](const auto& chip, Value& h_dot_y) SX_LAMBDA {
      const int64_t j = chip.self();
      const Sample h = model.template spread<1>(on_all_axes<Sample>(Value(-0.f)), chip, cells.d_stepped);
      h_dot_y = plus_conjugate_product(h_dot_y, h, model.cells.y[j]);
      if constexpr (with_values) {
        const Sample rate_e = rate * model.residual_at(chip, estimates), rate_h = rate * h;
        for_slots(
            chip.degree,
            [&](int slot) SX_LAMBDA {
              const auto i = chip.neighbour(slot);
              return weight_term(get(cells.d_stepped, i), rate_e, get(estimates, i), rate_h);
            },
            [&](int slot, const WeightSum& term)
                SX_LAMBDA { add_to_weight(model.place_of_chip(chip, slot), term); });
      }
      model.cells.residual[j] = h;
      if (__builtin_expect(want_y, false)) cells.d_y[j] = plus_product(cells.d_y[j], rate, h);
    };
    return sum_over_nodes(team, model.chips, model.template chip_walk<true>(), Value(0), at_chip);
  }

  // Completes iteration t's sums, and goes on through the projection before it, which needs the same estimates.
  // Returns what that adds to the earlier iteration's `kept`.
  SX_DEVICE Value flooding_users(Team& team, int64_t t, Sums& sums) const {
    const bool has_output = load_output_gradient(team, t - 1);
    if constexpr (kHasBareStep<Form, Value>) {
      if (t > 0 && !has_output && !model.has_energy && !job.problem.momentum && !job.problem.user_steps)
        return flooding_users_as<true>(team, t, false, sums);
    }
    return flooding_users_as<false>(team, t, has_output, sums);
  }

  // `bare` tells the compiler what the caller has checked, so that it drops those branches from the loop.
  template <bool bare>
  SX_HOT_LOOP Value flooding_users_as(Team& team, int64_t t, bool has_output, Sums& total) const {
    StpgBackwardPass pass = *this;
    Parameters step = parameters(team, t), step_before = parameters(team, t > 0 ? t - 1 : 0);
    Record before = record(team, t - 1);
    if constexpr (bare) {
      has_output = before.is_initial = pass.want_energy = pass.model.has_energy = false;
      step.momentum = step.user_steps = step_before.user_steps = nullptr;
    }
    struct Totals {
      Sums now;
      Value earlier_kept;
    };
    const Symbol* const correlations = record(team, t).rows.correlation;
    const auto at_user = [=](const auto& user, Totals& totals) SX_LAMBDA {
      Sums& sums = totals.now;
      const Symbol back = pass.model.correlate(user, pass.model.cells.residual),
                   g = pass.cells.d_user[user.self()];
      const Projection<Symbol> projection = pass.replay(before, user);
      sums.correlation = minus_conjugate_product(sums.correlation, back, projection.symbol);
      Symbol d_symbol =
          minus_product(pass.through_kept(user, step, g, projection.symbol, sums), step.rate, back);
      if (has_output) d_symbol = d_symbol + pass.cells.d_output[user.self()];
      if (step.user_steps)
        to_user_step(user, step, g, get_tape<Team>(correlations + user.self(), pass.tape_ahead));
      pass.put_argument_gradient(
          user, step_before,
          pass.through_projection(user, before.alpha, projection, d_symbol, totals.earlier_kept));
    };
    const Totals totals = sum_over_nodes(team, model.users, model.template user_walk<Order::kAny>(),
                                         Totals{total, Value(0)}, at_user);
    total = totals.now;
    return totals.earlier_kept;
  }

  // The gradient de of the residual is kept in d_y, as which it ends.
  SX_DEVICE void layered(Team& team) const {
    clear(team, cells.d_user, model.users.nodes);
    model.renew_residual(team, estimates_after(team, job.problem.gamma.count - 1));
    for_iterations(team, [&](int64_t t) SX_LAMBDA { return layered_sweep(team, t); });
    if (job.problem.initial) through_first_residual(team);
  }

  // Walks the users backwards, and takes each one's change out of the residual again.
  SX_HOT_LOOP Sums layered_sweep(Team& team, int64_t t) const {
    const bool has_output = load_output_gradient(team, t);
    const Parameters step = parameters(team, t);
    const Record now = record(team, t), before = record(team, t - 1);
    const auto at_user = [=, *this](const auto& user, Sums& sums) SX_LAMBDA {
      const Symbol back = model.correlate(user, cells.d_y);
      const Projection<Symbol> projection = replay(now, user);
      const Symbol old_symbol = replay(before, user).symbol, change = projection.symbol - old_symbol;
      Symbol d_symbol = cells.d_user[user.self()] - back;
      if (has_output) d_symbol = d_symbol + cells.d_output[user.self()];
      const Symbol g = through_projection(user, step.alpha, projection, d_symbol, sums.kept);
      const Symbol stepped = step.times_user_step(user, g), d_correlation = step.rate * stepped;
      Symbol correlation = on_all_axes<Symbol>(Value(0));
      for (int slot = 0; slot < user.degree; ++slot) {
        const auto j = user.neighbour(slot);
        const Sample weight = model.user_weight(user, slot), d_e = get(cells.d_y, j);
        const Sample e = plus_product(get(model.cells.residual, j), weight, change);
        put(model.cells.residual, j, e);
        put(cells.d_y, j, plus_product(d_e, weight, d_correlation));
        correlation = plus_conjugate_product(correlation, weight, e);
        if (want_values)
          add_to_weight(model.place_of_user(user, slot), weight_term(d_correlation, e, change, d_e));
      }
      sums.correlation = plus_conjugate_product(sums.correlation, stepped, correlation);
      if (step.user_steps) to_user_step(user, step, g, correlation);
      cells.d_user[user.self()] = through_kept(user, step, g, old_symbol, sums) + back;
    };
    return sum_over_nodes(team, model.users, Walk<Order::kLayersReversed, kPlain>{}, Sums{}, at_user);
  }

  // The layered schedule's first residual is y - A initial.
  SX_OUTLINED void through_first_residual(Team& team) const {
    team.for_nodes(model.users, Walk<Order::kAny, false>{}, [*this](const auto& user) SX_LAMBDA {
      cells.d_user[user.self()] = cells.d_user[user.self()] - model.correlate(user, cells.d_y);
      for (int slot = 0; want_values && slot < user.degree; ++slot) {
        const Sample d_e = get(cells.d_y, user.neighbour(slot));
        add_to_weight(model.place_of_user(user, slot),
                      weight_term(on_all_axes<Symbol>(Value(0)), d_e, cells.initial[user.self()], d_e));
      }
    });
  }

  // The initial estimates also stand for the estimates before them.
  SX_DEVICE void store_initial_gradient(Team& team) const {
    if (job.grad_momentum)
      team.for_range(model.users.nodes, [*this, first_push = push(0)](int64_t i) SX_LAMBDA {
        cells.d_user[i] = minus_product(cells.d_user[i], first_push, cells.d_later[i]);
      });
    store_items(team, job.grad_initial, cells.d_user, model.users.nodes, model.users.position);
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

  SX_DEVICE int64_t weight_cells() const {
    const int64_t edges = job.problem.graph.edges;
    if constexpr (kPlain) return divide_up(edges * sizeof(WeightSum), sizeof(Value));
    return edges;
  }

  SX_DEVICE void store_weight_gradients(Team& team) const {
    if constexpr (kPlain) {
      const auto* const sums = reinterpret_cast<const WeightSum*>(cells.d_weights);
      gradients.values.store_sums(team, sums, model.constants.edge_position);
    } else {
      store_gradient(team, gradients.values, cells.d_weights, model.constants.edge_position);
    }
  }

  SX_DEVICE void run(Team& team) const {
    const Graph& graph = job.problem.graph;
    model.load(team, job.problem, cells.rows);
    if (job.problem.initial) {
      load_items(team, cells.initial, job.problem.initial, graph.users, model.users.position);
    } else if (Form::kLayered || want_values || job.grad_user_steps) {
      clear(team, cells.initial, graph.users);
    }
    if (Form::kLayered || want_y) clear(team, cells.d_y, graph.chips);
    if (job.grad_momentum) clear(team, cells.d_later, graph.users);
    if (job.grad_values) clear(team, cells.d_weights, weight_cells());
    if (job.grad_energy) clear(team, cells.d_energy, graph.users);

    if constexpr (Form::kLayered) {
      layered(team);
    } else {
      flooding(team);
    }

    if (job.grad_initial) store_initial_gradient(team);
    if (job.grad_y) store_items(team, job.grad_y, cells.d_y, graph.chips, model.chips.position);
    if constexpr (Form::kFaded) {
      if (job.grad_energy) through_energy(team);
      if (job.grad_values)
        store_items(team, job.grad_values, cells.d_weights, graph.edges, model.constants.edge_position);
    } else {
      if (job.grad_values) store_weight_gradients(team);
      store_gradient(team, gradients.energy, cells.d_energy, model.users.position);
    }
  }
};

}  // namespace scdma::SX_TARGET
