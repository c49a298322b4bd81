// BP's gradients. A tile runs the forward pass again, with a tape of its messages, and then walks back through it.
// So the memory is that of one tile, however many frames there are.
//
// Gradients are with respect to logarithms, and so do not depend on the form in which a chip is computed.
#pragma once

#include "kernels/bp.h"
#include "kernels/gradient_rows.h"

namespace scdma::SX_TARGET {

template <class T, class Value>
struct BpGradients {
  BpState<T, Value> state;
  InputGradients<Value> inputs;
  Value *from_chips, *beliefs, *priors, *kept_tables;
  Value* record;  // an iteration's messages to the chips; flooding replaces each by its gradient
};

template <class T, class Value, class Shape, class Array, class Table>
SX_DEVICE_CALL void differentiate_table(Passed<BpGradients<T, Value>> d, Passed<Node<int>> chip, Shape shape,
                                        Array scratch, Table d_table) {
  with_cells<Value, likelihood_cells(Shape{})>(shape, scratch, [&]<class Cells>(Cells cells) SX_LAMBDA {
    const ChipLikelihood<T, Value, Shape, Cells> likelihood{d.state.model, d.state.received, chip, shape,
                                                            cells};
    likelihood.differentiate(d_table, d.inputs);
  });
}

// The backward pass of update_chip_as. In either schedule a chip's new message is both stored and added to
// the user's belief, so its gradient is the sum of those two gradients.
template <class Domain, class T, class Value, class Shape, class Array, class Table, class Gradient>
SX_DEVICE_CALL void reverse_chip_as(Passed<BpGradients<T, Value>> d, Passed<Node<int>> chip, Shape shape,
                                    Array scratch, Table table, Gradient d_table) {
  constexpr int kFixedCells = sum_product_cells(Shape{}) + derivative_cells(Shape{});
  with_cells<Value, kFixedCells>(shape, scratch, [&]<class Cells>(Cells cells) SX_LAMBDA {
    const int width = message_cells(shape.bits), symbols = 1 << shape.bits;
    const Cells d_out = cells, d_in = cells + shape.degree * symbols;
    const SumProduct<Domain, Value, Shape, Cells> sums(shape, cells + derivative_cells(shape));
    weigh_messages<Domain, Value>(
        sums, [&](int slot, int x) SX_LAMBDA { return d.record[chip.edge(slot) * width + x]; });
    sums.run(table);
    for (int slot = 0; slot < shape.degree; ++slot) {
      const Cells message = d_out + slot * symbols;
      Value *stored = d.from_chips + chip.edge(slot) * width, total(0);
      for (int x = 0; x < width; ++x) {
        const Value sent = stored[x] + d.beliefs[chip.neighbour(slot) * width + x];
        stored[x] = sent * d.state.damping;
        message[x] = sent - stored[x];
        total = total + message[x];
      }
      // Adding a constant to all of a message's log-weights has no effect, so their gradients sum to 0.
      // Enforce that, or rounding errors in the sum would grow with every iteration.
      if (width == 1) message[1] = Value(0) - total;
      for (int x = 0; x < width && width > 1; ++x)
        message[x] = subtract_product(message[x], total, Value(T(1) / width));
    }
    sums.differentiate(table, d_out, d_table);
    for (int slot = 0; slot < shape.degree; ++slot) {
      for (int x = 0; x < width; ++x) {
        const int64_t i = chip.edge(slot) * width + x;
        Value received = d_in[slot * symbols + x];
        if (width == 1) received = (received - d_in[slot * symbols + 1]) * Value(T(0.5));
        if (d.state.layered) {
          Value& belief = d.beliefs[chip.neighbour(slot) * width + x];
          received = belief = belief + received;
        }
        d.record[i] = received;
        d.from_chips[i] = d.from_chips[i] - received;
      }
    }
  });
}

// A worker's scratch: the work of either step, the table, and the table's gradient.
SX_INLINE constexpr int reverse_cells(AnyShape shape) { return derivative_cells(shape) + chip_cells(shape); }

template <class T, class Value, class Array>
SX_DEVICE void reverse_chip(const BpGradients<T, Value>& d, const Node<int>& chip, Array scratch) {
  if (chip.degree == 0) return;
  const BpState<T, Value>& state = d.state;
  const AnyShape shape = state.shape_of(chip);
  const int size = combinations(shape.degree, shape.bits);
  const bool kept = state.keeps_table(chip);
  const Array temporary = scratch + reverse_cells(shape) + size;
  for (int c = 0; c < size && !kept; ++c) temporary[c] = Value(0);
  with_likelihood(
      state, chip, scratch + derivative_cells(shape),
      [&]<class Domain, class Table>(Domain, Table table) SX_LAMBDA {
        if constexpr (!kKeepsTables) {
          reverse_chip_as<Domain, T, Value>(d, chip, shape, scratch, table, temporary);
        } else {
          Value* const d_table = kept ? d.kept_tables + chip.self() * state.model.kept_size : temporary;
          if constexpr (kWorthFixing<T> && kUsualTable<Domain, Table, T, Value> &&
                        !std::is_same_v<Domain, MaxDomain<T, Value>>) {
            if (state.is_scma(chip))
              return reverse_chip_as<Domain, T, Value>(d, chip, ScmaShape{}, scratch, table, d_table);
          }
          reverse_chip_as<Domain, T, Value>(d, chip, shape, scratch, table, d_table);
        }
      });
  if (!kept) differentiate_table<T, Value>(d, chip, shape, scratch, temporary);
}

// Before reverse_chip: the dot product of `changes` with the gradient of the messages that the chip sent.
template <class T, class Value>
SX_DEVICE Value gradient_along(const Value* changes, const BpGradients<T, Value>& d, const Node<int>& chip) {
  const int width = message_cells(d.state.model.bits);
  Value sum(0);
  for (int slot = 0; slot < chip.degree; ++slot) {
    for (int x = 0; x < width; ++x) {
      const int64_t i = chip.edge(slot) * width + x;
      sum = add_product(sum, changes[i], d.from_chips[i] + d.beliefs[chip.neighbour(slot) * width + x]);
    }
  }
  return sum;
}

template <class T>
struct BpBackwardTile {
  BpPasses<T> passes;
  const T* d_llr;
  T *d_y, *d_gains, *d_prior;
  GradientRows<T> d_values, d_dampings;

  template <class Cell>
  struct Cells {
    typename BpPasses<T>::template Cells<Cell> forward;
    BpTape<Cell> tape;
    BpGradients<T, Cell> d;
    int64_t sum_count;  // the cells from d.inputs.samples on, which start at 0
  };

  template <class Cell>
  SX_INLINE Cells<Cell> lay_out(Carver<Cell>& carver) const {
    const BpModel<T>& model = passes.model;
    const int64_t messages = passes.message_count(), beliefs = passes.belief_count();
    const int64_t iterations = passes.problem.iterations;
    // The LLR of a binary symbol is linear in its belief, so its gradient needs none.
    const bool tapes_beliefs = passes.problem.all_iterations && model.bits > 1;
    Cells<Cell> cells{
        passes.lay_out(carver),
        {carver.take(iterations * messages), d_dampings.result ? carver.take(iterations * messages) : nullptr,
         tapes_beliefs ? carver.take(iterations * beliefs) : nullptr},
        {},
        0};
    const int64_t first = carver.used;
    cells.d.inputs = {carver.take(passes.sample_count()),
                      d_gains ? carver.take(passes.gain_count()) : nullptr,
                      d_values.result ? carver.take(model.edges << (model.bits + 1)) : nullptr};
    cells.d.from_chips = carver.take(messages);
    cells.d.beliefs = carver.take(beliefs);
    cells.d.kept_tables = carver.take(model.chips * model.kept_size);
    cells.sum_count = carver.used - first;
    cells.d.state = cells.forward.state;
    cells.d.priors = carver.take(beliefs);
    return cells;
  }

  template <class Executor>
  static BpBackwardTile make(Executor& executor, const BpBackward<T>& job,
                             Sharing sharing = Sharing::kUnlessSmall) {
    const BpProblem<T>& problem = job.problem;
    const int64_t values = problem.graph.edges * (problem.antipodal ? 1 : problem.parts << problem.bits);
    return {BpPasses<T>::make(executor, problem, nullptr, sharing),
            job.d_llr,
            job.d_y,
            job.d_gains,
            job.d_prior,
            GradientRows<T>::make(executor, job.d_values, problem.frames, values, false),
            GradientRows<T>::make(executor, job.d_dampings, problem.frames, problem.iterations, false)};
  }

  template <class Executor>
  void sum_over_tiles(Executor& executor) const {
    d_values.finish(executor);
    d_dampings.finish(executor);
  }

  TileSpace space() const {
    Carver<T> counter{nullptr};
    lay_out(counter);
    return {counter.used,
            reverse_cells(passes.largest_shape()) + 2 * passes.temporary_table_cells() + passes.width()};
  }

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    Carver<Value> carver{team.cells};
    Cells<Value> cells = lay_out(carver);
    walk_back(team, cells);
    finish(team, cells);
  }

  template <class Team, class Value>
  SX_DEVICE void clear_inputs(Team& team, const Cells<Value>& cells, Value nan_flag) const {
    fill_cells(team, cells.d.inputs.samples, cells.d.from_chips - cells.d.inputs.samples, nan_flag);
  }

  // Finds the gradients of the priors and of the kept tables. Those of the other tables are propagated to the
  // inputs at once.
  template <class Team, class Value>
  SX_CPU_CALL void walk_back(Team& team, Cells<Value>& cells) const {
    const BpProblem<T>& problem = passes.problem;
    const Side chips = chips_of(problem.graph);
    const Value nan_flag = passes.run(team, cells.forward, cells.tape);
    BpGradients<T, Value>& d = cells.d;
    d.state = cells.forward.state;
    fill_cells(team, d.inputs.samples, cells.sum_count, nan_flag);

    const int64_t beliefs = passes.belief_count();
    const auto add_to_priors = [&]() SX_LAMBDA {
      team.for_range(beliefs, [&](int64_t i) SX_LAMBDA { d.priors[i] = d.priors[i] + d.beliefs[i]; });
    };
    fill_cells(team, d.priors, beliefs, Value(0));
    const bool gentle = starts_gently(problem);
    for (int64_t t = problem.iterations - 1; t >= 0 && !team.is_interrupted(passes.iteration_work()); --t) {
      if (problem.all_iterations || t == problem.iterations - 1)
        add_llr_gradients(team, cells, problem.all_iterations ? t : 0);
      if (gentle || problem.dampings) d.state.damping = Value(scheduled_damping(problem, t));
      d.record = cells.tape.incoming + t * passes.message_count();
      const Value* const changes =
          cells.tape.changes ? cells.tape.changes + t * passes.message_count() : nullptr;
      Value along_changes = nan_flag;
      const auto reverse = [&team, &d, &along_changes, changes](const Node<int>& chip) SX_LAMBDA {
        if (changes) along_changes = along_changes + gradient_along(changes, d, chip);
        reverse_chip(d, chip, team.scratch());
      };
      if (problem.layered) {
        team.for_nodes(chips, Walk<Order::kLayersReversed, false>{}, reverse);
      } else {
        if (d_prior) add_to_priors();
        team.for_nodes(chips, Walk<Order::kAny, false>{}, reverse);
        passes.sum_by_user(team, d.record, static_cast<const Value*>(nullptr), d.beliefs);
      }
      // A message changes by (1 - damping) times its undamped change, and its derivative is minus the latter.
      if (changes) d_dampings.store_sum(team, t, along_changes / (d.state.damping - Value(1)));
    }
    if (d_prior) add_to_priors();
  }

  template <class Team, class Value>
  SX_CPU_CALL void finish(Team& team, const Cells<Value>& cells) const {
    if constexpr (kKeepsTables) pass_on_kept_tables(team, cells.d);
    store(team, cells);
  }

 private:
  template <class Team, class Value>
  SX_DEVICE void pass_on_kept_tables(Team& team, const BpGradients<T, Value>& d) const {
    const auto pass_on = [&team, &d](const Node<int>& chip) SX_LAMBDA {
      if (chip.degree == 0 || !d.state.keeps_table(chip)) return;
      Value* const d_table = d.kept_tables + chip.self() * d.state.model.kept_size;
      if constexpr (kUsualTarget) {
        if (d.state.is_scma(chip))
          return differentiate_table<T, Value>(d, chip, ScmaShape{}, team.scratch(), d_table);
      }
      differentiate_table<T, Value>(d, chip, d.state.shape_of(chip), team.scratch(), d_table);
    };
    team.for_nodes(chips_of(passes.problem.graph), Walk<Order::kAny, false>{}, pass_on);
  }

  // Adds the gradient that one row of the LLRs gives to that of the beliefs.
  template <class Team, class Value>
  SX_DEVICE void add_llr_gradients(Team& team, const Cells<Value>& cells, int64_t row) const {
    const Side users = users_of(passes.problem.graph);
    const int bits = passes.problem.bits;
    const Value* const beliefs =
        cells.tape.beliefs ? cells.tape.beliefs + row * passes.belief_count() : cells.forward.state.beliefs;
    load_rows(team, cells.forward.llrs, d_llr + row * passes.llr_row_size(), passes.llr_count());
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      const int64_t first = users.position[user] * passes.width();
      Value* d_belief = cells.d.beliefs + first;
      for (int bit = 0; bit < bits; ++bit) {
        const Value gradient = cells.forward.llrs[user * bits + bit] * Value(T(kLn2));
        if (bits == 1) *d_belief = *d_belief + gradient;
        for (int value = 0; value < 2 && bits > 1; ++value) {
          share_among(SymbolsWith<int>{bits, bit, value}, beliefs + first,
                      value ? Value(0) - gradient : gradient, team.scratch(), d_belief);
        }
      }
    });
  }

  template <class Value, class Array>
  SX_DEVICE void share_among(SymbolsWith<int> symbols, const Value* belief, Value gradient, Array terms,
                             Value* d_belief) const {
    const Value largest = symbols.template largest<Value>(belief);
    Value total(0);
    for (int i = 0; i < symbols.count(); ++i) {
      const Value below = belief[symbols[i]] - largest;
      terms[i] = passes.problem.max_log ? if_negative(below, Value(0), Value(1)) : exp2(below);
      total = total + terms[i];
    }
    const Value factor = gradient / total;
    for (int i = 0; i < symbols.count(); ++i)
      d_belief[symbols[i]] = add_product(d_belief[symbols[i]], terms[i], factor);
  }

  template <class Team, class Value>
  SX_DEVICE void store(Team& team, const Cells<Value>& cells) const {
    const BpProblem<T>& problem = passes.problem;
    const InputGradients<Value>& inputs = cells.d.inputs;
    const Value scale(passes.model.scale);
    if (d_y) {
      team.for_range(passes.sample_count(),
                     [&](int64_t i) SX_LAMBDA { inputs.samples[i] = inputs.samples[i] * scale; });
      store_rows(team, d_y, inputs.samples, passes.sample_count());
    }
    if (d_gains) store_rows(team, d_gains, inputs.gains, passes.gain_count());
    if (d_prior) {
      const Side users = users_of(problem.graph);
      team.for_range(passes.llr_count(), [&](int64_t i) SX_LAMBDA {
        const Value* d_weights = cells.d.priors + users.position[i / problem.bits] * passes.width();
        const SymbolsWith<int> zeros{problem.bits, static_cast<int>(i % problem.bits), 0};
        Value sum(0);
        for (int j = 0; j < zeros.count(); ++j) sum = sum + d_weights[zeros[j]];
        cells.forward.llrs[i] = sum * Value(T(kLog2E));
      });
      store_rows(team, d_prior, cells.forward.llrs, passes.llr_count());
    }
    if (!d_values.result) return;
    T* const row = d_values.rows + team.tile * d_values.count;
    team.for_range(d_values.count, [&](int64_t i) SX_LAMBDA {
      const Value* signals = inputs.signals;
      const Value gradient =
          problem.antipodal ? signals[4 * i] - signals[4 * i + 2] : signals[i * (3 - problem.parts)];
      row[i] = team.sum_frames(gradient * scale);
    });
  }
};

template <class Executor, class T>
void execute(Executor& executor, const BpBackward<T>& job) {
  const auto tile = BpBackwardTile<T>::make(executor, job);
  executor.for_tiles(job.problem.frames, tile.space(), tile);
  tile.sum_over_tiles(executor);
}

}  // namespace scdma::SX_TARGET
