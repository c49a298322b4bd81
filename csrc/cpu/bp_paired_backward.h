// The backward pass of bp_paired.h's shortcut, for systems whose chips all have ScmaShape. As in
// kernels/bp_backward.h, gradients are with respect to logarithms. This file finds those of the likelihood
// tables, and that one propagates them to the inputs.
#pragma once

#include "cpu/bp_paired.h"
#include "kernels/bp_backward.h"

namespace scdma::SX_TARGET {

template <class T, class Number>
class PairedBackwardTile : PlainShortcut<T, Number> {
  using Base = PlainShortcut<T, Number>;
  using Base::kParts;
  using Base::plan_;
  using typename Base::Cell;
  using typename Base::Convert;
  using typename Base::Plan;
  using typename Base::Value;

 public:
  PairedBackwardTile(RegisterExecutor<T>& executor, const BpBackwardTile<T>& general)
      : Base(executor, general.passes), backward_(general) {}

  // The forward pass's cells, as many again for their gradients, and the tape of one part.
  int64_t cells() const {
    return backward_.passes.llr_count() + 2 * Base::cells() +
           plan_.graph.iterations * plan_.graph.chip_count * Plan::kTapeCells;
  }

  template <class Team>
  void operator()(Team& team) const {
    const BpPasses<T>& passes = backward_.passes;
    Carver<Cell> carver{team.cells};
    auto cells = backward_.lay_out(carver);
    Cell* const upstream = carver.take(passes.llr_count());
    Value* const parts = reinterpret_cast<Value*>(carver.take(0));
    Value *const gradients = parts + kParts * plan_.cells, *const tape = gradients + kParts * plan_.cells;
    const Cell nan_flag = passes.load(team, cells.forward);
    Base::start(team, cells.forward.state, reinterpret_cast<Cell*>(parts));

    // Normalises each frame's upstream gradient, so that its products with messages stay in range.
    load_rows(team, upstream, backward_.d_llr, passes.llr_count());
    Cell size(T(1e-30));
    for (int64_t i = 0; i < passes.llr_count(); ++i) size = maximum(size, magnitude(upstream[i]));
    const Cell inverse_size = Cell(kUpstream) / size;
    for (int64_t i = 0; i < passes.llr_count(); ++i) upstream[i] = upstream[i] * inverse_size;

    for (int part = 0; part < kParts; ++part) {
      Value *const own = parts + part * plan_.cells, *const d = gradients + part * plan_.cells;
      const int64_t last = plan_.graph.set_after(plan_.graph.iterations);
      plan_.run(*team.interruption, 0, plan_.graph.iterations, own, reinterpret_cast<Value*>(team.scratch()),
                tape);
      for (int64_t i = 0; i < plan_.cells; ++i) d[i] = Value(0);
      add_llr_gradients(own, last, upstream, part, d);
      walk_back(own, last, tape, d);
    }

    const Cell margin = Convert::is_below_one(parts + plan_.cells - 1, plan_.cells);
    const bool failed = any_negative(team, margin);
    if (failed) backward_.walk_back(team, cells);
    const Cell factor = size * Cell(T(kLn2) / kUpstream);
    const auto take = [&](int64_t first, int64_t count, Cell* to) {
      for (int64_t i = 0; i < count; ++i) {
        const Cell gradient =
            add_product(nan_flag, Convert::join(gradients + first + i, plan_.cells), factor);
        to[i] = failed ? if_negative(margin, to[i], gradient) : gradient;
      }
    };
    take(plan_.tables_start, plan_.graph.chip_count * 64, cells.d.kept_tables);
    if (backward_.d_prior) take(plan_.priors_start, plan_.tables_start - plan_.priors_start, cells.d.priors);
    if (!failed) backward_.clear_inputs(team, cells, nan_flag);
    backward_.finish(team, cells);
  }

 private:
  static constexpr T kUpstream = T(1) / 1024;
  // Scales each ratio of a gradient to its sum, away from both underflow and overflow.
  static constexpr Number kScale = Number(sizeof(Number) == 4 ? 0x1p50 : 0x1p200);

  // From the gradient of the LLRs to those of the last messages and the priors.
  SX_DEVICE_CALL void add_llr_gradients(Value* part, int64_t last, const Cell* upstream, int part_index,
                                        Value* d) const {
    const Value inverse_floor(this->inverse_belief_floor_);
    for (int64_t i = 0; i < backward_.passes.problem.graph.users; ++i) {
      const auto& user = plan_.graph.users[i];
      Value beliefs[4], d_beliefs[4];
      for (int x = 0; x < 4; ++x) {
        beliefs[x] = this->belief(plan_, part, last, user, x);
        d_beliefs[x] = Value(0);
      }
      for (int bit = 0; bit < 2; ++bit) {
        const Value gradient = Convert::part_of(upstream[2 * i + bit], part_index);
        for (int value = 0; value < 2; ++value) {
          const SymbolsWith<Fixed<2>> symbols{{}, bit, value};
          const Value sum = beliefs[symbols[0]] + beliefs[symbols[1]];
          part[plan_.cells - 1] = Plan::lesser(part[plan_.cells - 1], sum * inverse_floor);
          for (int j = 0; j < 2; ++j) {
            Value& d_belief = d_beliefs[symbols[j]];
            d_belief =
                add_product(d_belief, value ? Value(0) - gradient : gradient, beliefs[symbols[j]] / sum);
          }
        }
      }
      for (int x = 0; x < 4; ++x)
        d[last + user.first + x] = d[last + user.second + x] = d[plan_.priors_start + user.prior + x] =
            d_beliefs[x];
    }
  }

  // Leaves the gradients of the tables and priors in `d`, and zeroes the margin of frames in which they
  // overflowed.
  SX_DEVICE_CALL void walk_back(Value* part, int64_t last, const Value* tape, Value* d) const {
    const Plan plan = plan_;
    Value total_magnitude(0);
    for (int64_t t = plan.graph.iterations - 1, to = last; t >= 0; --t) {
      const int64_t from = plan.graph.set_after(t);
      const Number damping = plan.graph.gentle ? Number(gentle_damping(t, plan.graph.iterations)) : 0;
      for (int64_t i = plan.graph.chip_count - 1; i >= 0; --i) {
        const auto& chip = plan.graph.chips[i];
        const Value *in = tape + (t * plan.graph.chip_count + i) * Plan::kTapeCells, *out = in + 12;
        Value ratios[12], d_in[12];
        for (int slot = 0; slot < 3; ++slot) {
          Value* const sent = d + to + chip.arcs[slot].sent;
          // Their sum is 0 but for rounding, which would grow with every iteration.
          const Value mean = ((sent[0] + sent[1]) + (sent[2] + sent[3])) * Value(0.25);
          for (int x = 0; x < 4; ++x) {
            ratios[4 * slot + x] = (sent[x] - mean) * Value(kScale * (1 - damping)) / out[4 * slot + x];
            sent[x] = damping ? (sent[x] - mean) * Value(damping) : Value(0);
          }
        }
        const int64_t table = plan.tables[i].own;
        share_among_three_users(in, ratios, part + table, d_in, d + table);
        for (int slot = 0; slot < 3; ++slot) {
          Value *const received = d + from + chip.arcs[slot].received, *const prior = d + plan.priors_start +
                                                                                      chip.arcs[slot].prior;
          for (int x = 0; x < 4; ++x) {
            received[x] = add_product(received[x], d_in[4 * slot + x], Value(1 / kScale));
            prior[x] = add_product(prior[x], d_in[4 * slot + x], Value(1 / kScale));
          }
        }
      }
      to = from;
    }
    for (int64_t i = plan.tables_start; i < plan.cells - 1; ++i) d[i] = d[i] * Value(1 / kScale);
    for (int64_t i = plan.priors_start; i < plan.tables_start; ++i)
      total_magnitude = total_magnitude + magnitude(d[i]);
    part[plan.cells - 1] = if_negative(total_magnitude - Value(kScale), part[plan.cells - 1], Value(0));
  }

  // The derivative of sum_three_users. A term's gradient is the term times ratios[], the gradient of its sum
  // divided by that sum. Every product here is part of such a gradient, and so stays in range.
  SX_INLINE static void share_among_three_users(const Value* in, const Value* ratios, const Value* table,
                                                Value* d_in, Value* d_table) {
    Value d_first[4] = {Value(0), Value(0), Value(0), Value(0)};
    for (int y = 0; y < 4; ++y) d_in[4 + y] = Value(0);
    SX_ROLLED
    for (int z = 0; z < 4; ++z) {
      Value d_third(0);
      for (int y = 0; y < 4; ++y) {
        const Value joint = in[4 + y] * in[8 + z];
        const Value to_second = ratios[4 + y] * in[8 + z], to_third = in[4 + y] * ratios[8 + z];
        const Value to_others = to_second + to_third;
        Value to_first[4], rest[4];
        for (int x = 0; x < 4; ++x) {
          const int c = x + 4 * y + 16 * z;
          to_first[x] = table[c] * ratios[x];
          rest[x] = table[c] * in[x];
          d_first[x] = add_product(d_first[x], rest[x], to_others);
          d_table[c] = add_product(add_product(d_table[c], to_first[x], joint), rest[x], to_others);
        }
        const Value of_first = ((to_first[0] + to_first[1]) + (to_first[2] + to_first[3])) * joint;
        const Value rests = (rest[0] + rest[1]) + (rest[2] + rest[3]);
        d_in[4 + y] = d_in[4 + y] + add_product(of_first, rests, to_third);
        d_third = d_third + add_product(of_first, rests, to_second);
      }
      d_in[8 + z] = d_third;
    }
    for (int x = 0; x < 4; ++x) d_in[x] = d_first[x];
  }

  BpBackwardTile<T> backward_;
};

template <class T>
void execute(RegisterExecutor<T>& executor, const BpBackward<T>& job) {
  const BpProblem<T>& problem = job.problem;
  const bool applies = kUsualTarget && has_scma_chips(problem) && !problem.all_iterations;
  const PairedNumber number = applies ? choose_paired(problem, true).number : PairedNumber::kNone;
  const auto tile = BpBackwardTile<T>::make(
      executor, job, number == PairedNumber::kNone ? Sharing::kUnlessSmall : Sharing::kNever);
  const TileSpace space = tile.space();
  [[maybe_unused]] const auto run = [&](const auto& paired) {
    executor.for_tiles(problem.frames, {space.cells + paired.cells(), space.scratch}, paired);
  };
  if constexpr (kWorthFixing<T>) {
    if (number == PairedNumber::kFloat) run(PairedBackwardTile<T, float>(executor, tile));
  }
  if constexpr (kUsualTarget) {
    if (number == PairedNumber::kDouble) run(PairedBackwardTile<T, double>(executor, tile));
  }
  if (number == PairedNumber::kNone) executor.for_tiles(problem.frames, space, tile);
  tile.sum_over_tiles(executor);
}

}  // namespace scdma::SX_TARGET
