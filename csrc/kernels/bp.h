// BP's schedules on one tile. A chip's update is in bp_chip.h.
#pragma once

#include "kernels/bp_chip.h"
#include "kernels/bp_damping.h"

// Code that both passes use is compiled once on a CPU. A GPU needs its team's state in registers.
#if SX_LOCKSTEP == 1
#define SX_CPU_CALL SX_DEVICE_CALL
#else
#define SX_CPU_CALL SX_DEVICE
#endif

namespace scdma::SX_TARGET {

// The symbols whose bit `bit` is 0, or 1. Bit 0 is the most significant.
template <class Bits>
struct SymbolsWith {
  Bits bits;
  int bit, value;

  SX_DEVICE int count() const { return 1 << (bits - 1); }
  SX_DEVICE int operator[](int others) const {
    const int mask = 1 << (bits - 1 - bit);
    return (others & -mask) << 1 | value * mask | (others & (mask - 1));
  }

  template <class Value>
  SX_DEVICE Value largest(const Value* logs) const {
    Value result = logs[(*this)[0]];
    for (int i = 1; i < count(); ++i) result = maximum(result, logs[(*this)[i]]);
    return result;
  }

  // The sum of their weights, over the largest.
  template <class Value>
  SX_DEVICE Value total(const Value* logs) const {
    if (count() == 2) return Value(1) + exp2(Value(0) - magnitude(logs[(*this)[0]] - logs[(*this)[1]]));
    const Value top = largest(logs);
    Value sum(0);
    for (int i = 0; i < count(); ++i) sum = sum + exp2(logs[(*this)[i]] - top);
    return sum;
  }
};

// What the forward and the backward pass both do.
template <class T>
struct BpPasses {
  BpProblem<T> problem;
  BpModel<T> model;
  Damping<T> damping;

  template <class Executor>
  static BpPasses make(Executor& executor, const BpProblem<T>& problem) {
    const auto model = BpModel<T>::make(executor, problem);
    return {problem, model, Damping<T>::make(executor, problem, model)};
  }

  template <class Cell>
  struct Cells {
    BpState<T, Cell> state;
    Cell* llrs;  // [users, bits] in the caller's order: the prior, then the result
  };

  SX_INLINE int64_t width() const { return message_cells(problem.bits); }
  SX_INLINE int64_t sample_count() const { return problem.antennas * model.chips * problem.parts; }
  SX_INLINE int64_t gain_count() const { return problem.antennas * model.edges * problem.gain_parts; }
  SX_INLINE int64_t llr_count() const { return problem.graph.users * problem.bits; }
  SX_INLINE AnyShape largest_shape() const {
    return {static_cast<int>(problem.graph.max_chip_degree), problem.bits};
  }

  // The cells of the largest table, unless all are kept.
  SX_INLINE int64_t passing_table_cells() const {
    const int size = combinations(largest_shape().degree, problem.bits);
    return size > model.kept_size ? size : 0;
  }

  template <class Cell>
  SX_INLINE Cells<Cell> lay_out(Carver<Cell>& carver) const {
    Cell* const llrs = carver.take(llr_count());
    return {{model,
             {carver.take(sample_count()), problem.gains ? carver.take(gain_count()) : nullptr},
             carver.take(model.edges * width()),
             carver.take(problem.graph.users * width()),
             carver.take(problem.graph.users * width()),
             carver.take(model.chips * model.kept_size),
             problem.layered,
             false,
             false,
             {}},
            llrs};
  }

  // Runs all iterations. Returns 0 for a frame whose inputs are finite, else NaN. A tape gets each iteration's
  // messages to the chips.
  template <class Team, class Value>
  SX_CPU_CALL Value run(Team& team, Cells<Value>& cells, Value* tape) const {
    BpState<T, Value>& state = cells.state;
    state.damping = damping.of_tile(team, state.priors);
    state.damped = team.sum_frames(state.damping) != 0;
    const Value poison = start(team, cells);
    const Side chips = chips_of(problem.graph);
    for (int64_t t = 0; t < problem.iterations; ++t) {
      // Once no bit of any message changes, none ever will. At a high SNR that is soon.
      state.watched = !tape && t >= 5 && t % 3 == 2 && t + 1 < problem.iterations;
      Value change(0);
      Value* const record = tape ? tape + t * model.edges * width() : nullptr;
      const auto update = [&team, &change, state, record](const Node<int>& chip) SX_LAMBDA {
        if (record) record_incoming(state, chip, record);
        const Value chip_change = update_chip(state, chip, team.scratch());
        if (state.watched) change = change + chip_change;
      };
      if (problem.layered) {
        team.for_nodes(chips, Walk<Order::kLayers, false>{}, update);
      } else {
        team.for_nodes(chips, Walk<Order::kAny, false>{}, update);
      }
      // The layered schedule keeps its beliefs current, but would let rounding errors pile up in them.
      sum_by_user(team, state.from_chips, state.priors, state.beliefs);
      if (state.watched && team.sum_frames(team.sum(change)) == 0) break;
    }
    return poison;
  }

  // Each user's sums become its `first` terms, if there are any, plus those on its edges.
  template <class Team, class Value>
  SX_CPU_CALL void sum_by_user(Team& team, const Value* by_edge, const Value* first, Value* sums) const {
    const auto in_blocks_of = [&]<int kBlock>(Fixed<kBlock>, auto cells, auto walk) SX_LAMBDA {
      team.for_nodes(users_of(problem.graph), walk, [=](const auto& user) SX_LAMBDA {
        for (int64_t x = 0; x < cells; x += kBlock) {
          Value block[kBlock];
          for (int i = 0; i < kBlock; ++i) block[i] = first ? first[user.self() * cells + x + i] : Value(0);
          for (int slot = 0; slot < user.degree; ++slot) {
            for (int i = 0; i < kBlock; ++i) block[i] = block[i] + by_edge[user.edge(slot) * cells + x + i];
          }
          for (int i = 0; i < kBlock; ++i) sums[user.self() * cells + x + i] = block[i];
        }
      });
    };
    if (problem.bits == 1) return in_blocks_of(Fixed<1>{}, Fixed<1>{}, Walk<Order::kAny, true>{});
    in_blocks_of(Fixed<4>{}, width(), Walk<Order::kAny, false>{});
  }

 private:
  template <class Value>
  SX_DEVICE static void record_incoming(const BpState<T, Value>& state, const Node<int>& chip,
                                        Value* record) {
    const int width = message_cells(state.model.bits);
    for (int slot = 0; slot < chip.degree; ++slot) {
      for (int x = 0; x < width; ++x)
        record[chip.edge(slot) * width + x] = state.incoming(chip, slot, width, x);
    }
  }

  template <class Team, class Value>
  SX_DEVICE Value start(Team& team, const Cells<Value>& cells) const {
    const BpState<T, Value>& state = cells.state;
    const Side users = users_of(problem.graph);
    load_cells(team, state.received.samples, problem.y, sample_count(), nullptr);
    Value poison = poison_of(team, state.received.samples, sample_count());
    if (problem.gains) {
      load_cells(team, state.received.gains, problem.gains, gain_count(), nullptr);
      poison = poison + poison_of(team, state.received.gains, gain_count());
    }
    if (problem.prior) {
      load_cells(team, cells.llrs, problem.prior, llr_count(), nullptr);
      team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
        set_prior(state.beliefs + users.position[user] * width(), cells.llrs + user * problem.bits);
      });
      poison = poison + poison_of(team, cells.llrs, llr_count());
    } else {
      fill_cells(team, state.beliefs, users.nodes * width(), Value(0));
    }
    Value spoilt(0);
    team.for_nodes(chips_of(problem.graph), Walk<Order::kAny, false>{}, [&](const Node<int>& chip) SX_LAMBDA {
      spoilt = spoilt + start_chip(state, chip, team.scratch());
    });
    // The folded factors, which the messages start without.
    sum_by_user(team, state.from_chips, static_cast<const Value*>(nullptr), state.priors);
    team.for_range(users.nodes * width(),
                   [&](int64_t i) SX_LAMBDA { state.priors[i] = state.beliefs[i] - state.priors[i]; });
    return poison + team.sum(spoilt);
  }

  template <class Value>
  SX_DEVICE void set_prior(Value* prior, Value* llr) const {
    // An infinite prior is a known bit. It is made finite so that differences of beliefs stay numbers.
    const Value certain(T(1e30)), zero(0);
    for (int bit = 0; bit < problem.bits; ++bit)
      llr[bit] = minimum(certain, maximum(zero - certain, llr[bit])) * Value(T(kLog2E));
    if (problem.bits == 1) {
      *prior = *llr;
      return;
    }
    for (int x = 0; x < width(); ++x) {
      prior[x] = zero;
      for (int bit = 0; bit < problem.bits; ++bit)
        prior[x] = prior[x] + minimum(zero, (x >> (problem.bits - 1 - bit) & 1) ? zero - llr[bit] : llr[bit]);
    }
  }
};

template <class T>
struct BpTile {
  BpPasses<T> passes;
  T* llr;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    Carver<Value> carver{team.cells};
    auto cells = passes.lay_out(carver);
    const Value poison = passes.run(team, cells, static_cast<Value*>(nullptr));
    const Side users = users_of(passes.problem.graph);
    const int bits = passes.problem.bits;
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      const Value* belief = cells.state.beliefs + users.position[user] * passes.width();
      for (int bit = 0; bit < bits; ++bit) {
        const Value in_bits = bits == 1   ? *belief
                              : bits == 2 ? llr_of(belief, Fixed<2>{}, bit)
                                          : llr_of(belief, bits, bit);
        cells.llrs[user * bits + bit] = add_product(poison, in_bits, Value(T(kLn2)));
      }
    });
    store_cells(team, llr, cells.llrs, passes.llr_count(), nullptr);
  }

 private:
  template <class Value, class Bits>
  SX_DEVICE Value llr_of(const Value* belief, Bits bits, int bit) const {
    const SymbolsWith<Bits> zeros{bits, bit, 0}, ones{bits, bit, 1};
    const Value largest = zeros.largest(belief) - ones.largest(belief);
    return passes.problem.max_log ? largest : largest + log2_ratio(zeros.total(belief), ones.total(belief));
  }
};

template <class Executor, class T>
void execute(Executor& executor, const BpDetect<T>& job) {
  if (job.problem.frames == 0) return;
  const auto passes = BpPasses<T>::make(executor, job.problem);
  Carver<T> counter{nullptr};
  passes.lay_out(counter);
  executor.for_tiles(job.problem.frames,
                     {counter.used, chip_cells(passes.largest_shape()) + passes.passing_table_cells()},
                     BpTile<T>{passes, job.llr});
}

}  // namespace scdma::SX_TARGET
