// BP's schedules on one tile. A chip's update is in bp_chip.h.
#pragma once

#include "kernels/bp_chip.h"
#include "kernels/bp_damping.h"
#include "kernels/labels.h"

// On a CPU, code that both passes use is not inlined, so it is compiled once. On a GPU it is inlined, to keep
// the team's state in registers.
#if SX_LOCKSTEP == 1
#define SX_CPU_CALL SX_DEVICE_CALL
#else
#define SX_CPU_CALL SX_DEVICE
#endif

namespace scdma::SX_TARGET {

// What the backward pass needs of each iteration.
template <class Cell>
struct BpTape {
  Cell* incoming;  // [iterations, edges, width]: the messages to the chips
  Cell* changes;   // likewise, how far the messages from the chips moved; or null
  Cell* beliefs;   // [iterations, users, width]; or null
};

// What the forward and the backward pass both do.
template <class T>
struct BpPasses {
  BpProblem<T> problem;
  BpModel<T> model;
  Damping<T> damping;
  T* llr;  // the forward pass's result

  template <class Executor>
  static BpPasses make(Executor& executor, const BpProblem<T>& problem, T* llr,
                       Sharing sharing = Sharing::kUnlessSmall) {
    const auto model = BpModel<T>::make(executor, problem, sharing);
    return {problem, model, Damping<T>::make(executor, problem, model), llr};
  }

  template <class Cell>
  struct Cells {
    BpState<T, Cell> state;
    Cell* llrs;  // [users, bits] in the caller's order: the prior, then the result
    OscillationWatch<T, Cell> watch;
  };

  SX_INLINE int64_t width() const { return message_cells(problem.bits); }
  SX_INLINE int64_t sample_count() const { return problem.antennas * model.chips * problem.parts; }
  SX_INLINE int64_t gain_count() const { return problem.antennas * model.edges * problem.gain_parts; }
  SX_INLINE int64_t llr_count() const { return problem.graph.users * problem.bits; }
  SX_INLINE int64_t message_count() const { return model.edges * width(); }
  SX_INLINE int64_t belief_count() const { return problem.graph.users * width(); }
  SX_INLINE int64_t llr_rows() const { return problem.all_iterations ? problem.iterations : 1; }
  SX_INLINE int64_t llr_row_size() const { return problem.frames * llr_count(); }
  SX_INLINE int64_t iteration_work() const {
    return model.chips << (problem.graph.max_chip_degree * problem.bits);
  }
  SX_INLINE AnyShape largest_shape() const {
    return {static_cast<int>(problem.graph.max_chip_degree), problem.bits};
  }

  // Scratch for the largest likelihood table, or 0 if the tile keeps all its tables.
  SX_INLINE int64_t temporary_table_cells() const {
    const int size = combinations(largest_shape().degree, problem.bits);
    return size > model.kept_size ? size : 0;
  }

  template <class Cell>
  SX_INLINE Cells<Cell> lay_out(Carver<Cell>& carver) const {
    Cell* const llrs = carver.take(llr_count());
    return {{model,
             {carver.take(sample_count()), problem.gains ? carver.take(gain_count()) : nullptr},
             carver.take(message_count()),
             carver.take(belief_count()),
             carver.take(belief_count()),
             carver.take(model.chips * model.kept_size),
             problem.layered,
             false,
             false,
             {}},
            llrs,
            // The LLRs' cells are free while the iterations run, unless each one's LLRs are wanted.
            {may_retry() && problem.all_iterations ? carver.take(llr_count()) : llrs,
             carver.take(may_retry() ? llr_count() : 0), problem.graph.users, problem.bits,
             static_cast<int>(width()), T(kLn2)}};
  }

  SX_INLINE bool may_retry() const { return damping.limit && problem.iterations >= kLeastWatchedIterations; }

  // Takes the frames from their inputs to their last beliefs. If some oscillate, the tile is run again with more
  // damping for those; the others come out as before. Returns NaN for frames with non-finite input, else 0.
  template <class Team, class Value, class Tape = std::nullptr_t>
  SX_DEVICE Value run(Team& team, Cells<Value>& cells, Tape tape = nullptr) const {
    const bool adapts = damping.may_oscillate();
    const Value allowed = adapts ? damping.of_tile(team, damping.allowed_swings, cells.llrs) : Value(0);
    Value kept = adapts ? damping.of_tile(team, damping.dampings, cells.state.priors) : Value(damping.fixed);
    for (int retries = adapts && may_retry() ? kUsualRetries : 0;; --retries) {
      cells.state.set_damping(team, kept);
      Value nan_flag = load(team, cells);
      nan_flag = nan_flag + start(team, cells.state);
      const Value calm = allowed - iterate(team, cells, retries > 0, nan_flag, tape);
      if (!any_negative(team, calm)) return nan_flag;
      kept = if_negative(calm, damping_for_retry<T>(kept), kept);
    }
  }

  // Returns 0 for a frame whose inputs are finite, else NaN.
  template <class Team, class Value>
  SX_CPU_CALL Value load(Team& team, Cells<Value>& cells) const {
    BpState<T, Value>& state = cells.state;
    const Side users = users_of(problem.graph);
    load_rows(team, state.received.samples, problem.y, sample_count());
    Value nan_flag = nan_unless_finite(team, state.received.samples, sample_count());
    if (problem.gains) {
      load_rows(team, state.received.gains, problem.gains, gain_count());
      nan_flag = nan_flag + nan_unless_finite(team, state.received.gains, gain_count());
    }
    for (int64_t t = 0; problem.dampings && t < problem.iterations; ++t) {
      if (!(problem.dampings[t] >= 0 && problem.dampings[t] < 1)) nan_flag = Value(T(NAN));
    }
    if (problem.prior) {
      load_rows(team, cells.llrs, problem.prior, llr_count());
      team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
        set_prior(state.beliefs + users.position[user] * width(), cells.llrs + user * problem.bits);
      });
      nan_flag = nan_flag + nan_unless_finite(team, cells.llrs, llr_count());
    }
    return nan_flag;
  }

  // After load(). Returns NaN if a value is not finite, else 0.
  template <class Team, class Value>
  SX_CPU_CALL Value start(Team& team, const BpState<T, Value>& state) const {
    const Side users = users_of(problem.graph);
    if (!problem.prior) fill_cells(team, state.beliefs, users.nodes * width(), Value(0));
    Value nan_flag(0);
    team.for_nodes(chips_of(problem.graph), Walk<Order::kAny, false>{},
                   [&](const Node<int>& chip) SX_LAMBDA { nan_flag = nan_flag + start_chip(state, chip); });
    // The factors that shared tables leave out move into the priors; see BpState.
    const bool folded = model.shared_size > 0;
    if (folded) sum_by_user(team, state.from_chips, static_cast<const Value*>(nullptr), state.priors);
    team.for_range(users.nodes * width(), [&](int64_t i) SX_LAMBDA {
      state.priors[i] = folded ? state.beliefs[i] - state.priors[i] : state.beliefs[i];
    });
    return team.sum(nan_flag);
  }

  // Fills the tape if there is one, and otherwise writes the LLRs of all iterations but the last, if they are wanted.
  // Returns the swings if they are `watched`, else 0.
  template <class Team, class Value, class Tape>
  SX_CPU_CALL Value iterate(Team& team, Cells<Value>& cells, bool watched, [[maybe_unused]] Value nan_flag,
                            [[maybe_unused]] Tape tape) const {
    constexpr bool kTaped = !std::is_null_pointer_v<Tape>;
    BpState<T, Value>& state = cells.state;
    if constexpr (kKeepsTables) {
      team.for_nodes(chips_of(problem.graph), Walk<Order::kAny, false>{},
                     [&](const Node<int>& chip) SX_LAMBDA { keep_table(state, chip, team.scratch()); });
    }
    const bool gentle = starts_gently(problem);
    const bool may_stop = !kTaped && !problem.dampings && !problem.all_iterations;
    Value swings(0);
    for (int64_t t = 0; t < problem.iterations && !team.is_interrupted(iteration_work()); ++t) {
      if (gentle || problem.dampings) state.set_damping(team, Value(scheduled_damping(problem, t)));
      // Stops early at an exact fixed point of the messages, which a high SNR reaches soon.
      state.tracks_change = may_stop && t >= 5 && t % 3 == 2 && t + 1 < problem.iterations;
      Value change(0);
      Value* record = nullptr;
      if constexpr (kTaped) {
        record = tape.incoming + t * message_count();
        if (tape.changes) copy(team, state.from_chips, message_count(), tape.changes + t * message_count());
      }
      const auto update = [&team, &change, &state, record](const Node<int>& chip) SX_LAMBDA {
        if (kTaped) record_incoming(state, chip, record);
        change = change + update_any_chip<T, Value>(state, chip, team.scratch());
      };
      // Binary chips of low degree with shared tables are inlined, since a call would dominate their cost.
      const auto update_binary = [&]<class Domain>(Domain, Form form) SX_LAMBDA {
        for_chips<true>(
            team, [&team, &change, update, state, form]<class Degree>(const Node<Degree>& chip) SX_LAMBDA {
              if constexpr (!std::is_same_v<Degree, int>) {
                if (state.model.forms[chip.self()] == form) {
                  const Value chip_change =
                      update_chip_as<Domain>(state, chip.with_int_degree(), FixedShape<Degree{}, 1>{},
                                             team.scratch(), state.model.shared_table(chip.self()));
                  if (state.tracks_change) change = change + chip_change;
                  return;
                }
              }
              update(chip.with_int_degree());
            });
      };
      if (kTaped || problem.bits > 1 || (problem.max_log && !kWorthFixing<T>)) {
        for_chips<false>(team, update);
      } else if (problem.max_log) {
        if constexpr (!kTaped && kWorthFixing<T>) update_binary(MaxDomain<T, Value>{}, Form::kShared);
      } else {
        if constexpr (!kTaped) update_binary(LinearDomain<T, Value>{}, Form::kLinear);
      }
      // The layered schedule keeps its beliefs current, but would let rounding errors pile up in them.
      sum_by_user(team, state.from_chips, state.priors, state.beliefs);
      if constexpr (kTaped) {
        record_outcome(team, state, tape, t);
      } else if (problem.all_iterations && t + 1 < problem.iterations) {
        write_llrs(team, state.beliefs, nan_flag, cells.llrs, t);
      }
      if (state.tracks_change && team.sum_frames(team.sum(change)) == 0) break;
      if (const int64_t left = problem.iterations - 1 - t; watched && left < 3)
        swings = cells.watch.look(team, state.beliefs, left);
    }
    return swings;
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

  // Writes one row of the result, by way of `llrs`.
  template <class Team, class Value>
  SX_CPU_CALL void write_llrs(Team& team, const Value* beliefs, Value nan_flag, Value* llrs,
                              int64_t row) const {
    const Side users = users_of(problem.graph);
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      find_user_llrs(beliefs + users.position[user] * width(), nan_flag, llrs + user * problem.bits);
    });
    store_rows(team, llr + row * llr_row_size(), llrs, llr_count());
  }

  template <class Value>
  SX_DEVICE void find_user_llrs(const Value* belief, Value nan_flag, Value* llrs) const {
    const int bits = problem.bits;
    const auto in_nats = [&](Value in_bits)
                             SX_LAMBDA { return add_product(nan_flag, in_bits, Value(T(kLn2))); };
    if (bits == 1) *llrs = in_nats(*belief);
    for (int bit = 0; bit < 2 && bits == 2; ++bit)
      llrs[bit] = in_nats(bit_llr<Value>(belief, Fixed<2>{}, bit, problem.max_log));
    for (int bit = 0; bit < bits && bits > 2; ++bit)
      llrs[bit] = in_nats(bit_llr<Value>(belief, bits, bit, problem.max_log));
  }

 private:
  template <class Team, class Value>
  SX_DEVICE static void copy(Team& team, const Value* from, int64_t count, Value* to) {
    team.for_range(count, [=](int64_t i) SX_LAMBDA { to[i] = from[i]; });
  }

  // After iteration t, before which the tape's changes were set to the old messages.
  template <class Team, class Value>
  SX_DEVICE void record_outcome(Team& team, const BpState<T, Value>& state, BpTape<Value> tape,
                                int64_t t) const {
    if (tape.beliefs) copy(team, state.beliefs, belief_count(), tape.beliefs + t * belief_count());
    if (!tape.changes) return;
    Value* const changes = tape.changes + t * message_count();
    team.for_range(message_count(),
                   [&](int64_t i) SX_LAMBDA { changes[i] = state.from_chips[i] - changes[i]; });
  }

  template <bool unrolled, class Team, class F>
  SX_DEVICE void for_chips(Team& team, const F& f) const {
    if (problem.layered) return team.for_nodes(chips_of(problem.graph), Walk<Order::kLayers, unrolled>{}, f);
    team.for_nodes(chips_of(problem.graph), Walk<Order::kAny, unrolled>{}, f);
  }

  template <class Value>
  SX_DEVICE static void record_incoming(const BpState<T, Value>& state, const Node<int>& chip,
                                        Value* record) {
    const int width = message_cells(state.model.bits);
    for (int slot = 0; slot < chip.degree; ++slot) {
      for (int x = 0; x < width; ++x)
        record[chip.edge(slot) * width + x] = state.incoming(chip, slot, width, x);
    }
  }

  template <class Value>
  SX_DEVICE void set_prior(Value* prior, Value* llr) const {
    // An infinite prior is a known bit. It is clipped so that differences of beliefs are not NaN.
    const Value certain(T(1e30)), zero(0);
    for (int bit = 0; bit < problem.bits; ++bit)
      llr[bit] = minimum(certain, maximum(zero - certain, llr[bit])) * Value(T(kLog2E));
    if (problem.bits == 1) {
      *prior = *llr;
      return;
    }
    for (int x = 0; x < width(); ++x) prior[x] = label_weight(x, problem.bits, llr);
  }
};

template <class T>
struct BpTile {
  BpPasses<T> passes;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Value = typename Team::Value;
    Carver<Value> carver{team.cells};
    auto cells = passes.lay_out(carver);
    const Value nan_flag = passes.run(team, cells);
    passes.write_llrs(team, cells.state.beliefs, nan_flag, cells.llrs, passes.llr_rows() - 1);
  }

  TileSpace space() const {
    Carver<T> counter{nullptr};
    passes.lay_out(counter);
    return {counter.used, chip_cells(passes.largest_shape()) + passes.temporary_table_cells()};
  }
};

template <class Executor, class T>
void execute(Executor& executor, const BpDetect<T>& job) {
  if (job.problem.frames == 0) return;
  const BpTile<T> tile{BpPasses<T>::make(executor, job.problem, job.llr)};
  executor.for_tiles(job.problem.frames, tile.space(), tile);
}

}  // namespace scdma::SX_TARGET
