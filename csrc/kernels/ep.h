// The schedules of expectation propagation on one tile.
#pragma once

#include "kernels/ep_plain.h"
#include "kernels/oscillation.h"

namespace scdma::SX_TARGET {

// Undamped sweeps leave a few bits of a small system swinging, and damping does not mend those.
constexpr int kLayeredSwings = 8;

template <class T>
SX_INLINE bool may_retry(const EpDetect<T>& job) {
  return job.adapt_damping && job.iterations >= kLeastWatchedIterations;
}

// How frames that oscillate are detected again. A step is one use of damping_for_retry.
struct Retries {
  int count, first_steps;
};

// Flooding overshoots by up to the number of a user's chips, so it is safe once the share of the new message is
// below 1 over that. It goes there at once if it may add iterations, and otherwise no further than it must.
template <class T>
SX_DEVICE Retries retries_for(const EpDetect<T>& job) {
  constexpr int kMostSteps = 10;
  const int most_chips = may_retry(job) ? largest_degree(users_of(job.reception.graph)) : 0;
  if (most_chips < 3) return {0, 0};
  int steps = 1;
  T overshoot = (1 - job.damping) * T(most_chips);
  while (!job.layered && steps < kMostSteps && (overshoot *= T(kRetryShare)) > T(0.99)) ++steps;
  if (job.adapt_iterations) return {kUsualRetries, steps};
  return {steps > kUsualRetries ? steps : kUsualRetries, 1};
}

template <class Cell, class T>
struct EpCells {
  ReceivedEquations<Cell, T> received;
  Cell* messages;                // from the chips, by edge
  Cell *beliefs, *next_beliefs;  // by the users' packed indices
  Cell* llrs;                    // in the caller's order: first the priors, then the result
  OscillationWatch<T, Cell> watch;

  template <class Symbols>
  SX_INLINE EpCells(Carver<Cell>& carver, const EpDetect<T>& job, const Symbols& symbols)
      : received(carver, job.reception) {
    const int64_t users = job.reception.graph.users, bits = users * job.reception.bits;
    messages = carver.take(job.reception.graph.edges * (3 * job.reception.axes - 1));
    beliefs = carver.take(users * symbols.belief_cells());
    next_beliefs = carver.take(users * symbols.belief_cells());
    llrs = carver.take(bits);
    watch = {carver.take(may_retry(job) ? bits : 0),
             carver.take(may_retry(job) ? bits : 0),
             users,
             job.reception.bits,
             symbols.belief_cells(),
             Symbols::kLlrUnit};
  }

  // Returns NaN for frames with non-finite input, else 0.
  template <class Team>
  SX_DEVICE_CALL Cell load(Team& team, const EpDetect<T>& job) const {
    const int64_t count = job.reception.graph.users * job.reception.bits;
    const Cell nan_flag = received.load(team, job.reception), certain(T(1e30));
    if (!job.prior) {
      fill_cells(team, llrs, count, Cell(0));
      return nan_flag;
    }
    team.read_frames(job.prior, count, [&](int64_t i, const Cell& llr) SX_LAMBDA {
      llrs[i] = minimum(certain, maximum(Cell(0) - certain, llr));
    });
    return nan_flag + nan_unless_finite(team, llrs, count);
  }

  // Takes back the stored result of the frames for which `retried` is not negative.
  template <class Team>
  SX_DEVICE_CALL void keep_earlier_results(Team& team, const EpDetect<T>& job, Cell retried) const {
    team.read_frames(job.llr, job.reception.graph.users * job.reception.bits,
                     [&](int64_t i, const Cell& earlier)
                         SX_LAMBDA { llrs[i] = if_negative(retried, llrs[i], earlier); });
  }

  template <class Team>
  SX_DEVICE_CALL void store(Team& team, const EpDetect<T>& job, Cell nan_flag) const {
    team.write_frames(job.llr, job.reception.graph.users * job.reception.bits,
                      [&](int64_t i) SX_LAMBDA { return llrs[i] + nan_flag; });
  }
};

template <class T, class Symbols, class Rows>
struct EpTile {
  EpDetect<T> job;
  Symbols symbols;
  Rows rows;
  const PlainEdge<T>* plain_edges;  // null unless ep_plain.h applies

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    Carver<Cell> carver{team.cells};
    const EpCells<Cell, T> cells(carver, job, symbols);
    const Retries retries = retries_for(job);
    Attempt attempt{job.iterations, job.damping, plain_edges};
    const Cell allowed_swings(job.layered ? kLayeredSwings : kFewSwings);
    Cell pending(-1);  // negative for the frames that take this attempt's result
    for (int retry = 0;; ++retry) {
      const Cell nan_flag = cells.load(team, job);
      const Cell calm = allowed_swings - iterate(team, cells, attempt, retry < retries.count);
      if (retry > 0) cells.keep_earlier_results(team, job, pending);
      cells.store(team, job, nan_flag);
      pending = if_negative(calm, pending, Cell(0));
      if (!any_negative(team, pending)) return;
      for (int step = 0; step < (retry == 0 ? retries.first_steps : 1); ++step) {
        attempt = {job.adapt_iterations ? divide_up(3 * attempt.iterations, 2) : attempt.iterations,
                   damping_for_retry<T>(attempt.damping), nullptr};
      }
    }
  }

 private:
  struct Attempt {
    int64_t iterations;
    T damping;
    const PlainEdge<T>* plain_edges;
  };

  // From the priors in cells.llrs to the LLRs there. Returns the swings if they are `watched`, else 0.
  template <class Team, class Cell>
  SX_DEVICE Cell iterate(Team& team, const EpCells<Cell, T>& cells, const Attempt& attempt,
                         bool watched) const {
    const Reception<T>& reception = job.reception;
    const Side users = users_of(reception.graph);
    Cell *beliefs = cells.beliefs, *next = cells.next_beliefs, swings(0);
    set_priors(team, users, cells.llrs, beliefs);
    if (!attempt.plain_edges)
      fill_cells(team, cells.messages, reception.graph.edges * Gaussian<Cell, Symbols::kAxes>::kCells,
                 Cell(0));
    for (int64_t t = 0; t < attempt.iterations && !team.is_interrupted(reception.graph.edges + 1); ++t) {
      // The layered schedule keeps its beliefs current, and adds the messages up only for the result.
      const int64_t left = attempt.iterations - 1 - t;
      const bool last = left == 0, adds_up = last || !job.layered;
      if (adds_up) set_priors(team, users, cells.llrs, next);
      const EpRule<Cell, T, Symbols, Rows> rule{
          .exchange = {cells.received.kept, rows, T(1) / reception.parts},
          .symbols = symbols,
          .messages = cells.messages,
          .beliefs = beliefs,
          .next_beliefs = adds_up ? next : nullptr,
          .min_limit = T(t == 0 ? kMaxPrecision : kMinPrecisionLimit),
          .damping = attempt.damping,
          .layered = job.layered,
          .last = last};
      update_chips(team, rule, attempt.plain_edges, t == 0);
      if (adds_up) {
        next = beliefs;
        beliefs = rule.next_beliefs;
      }
      if (watched && left < 3) swings = cells.watch.look(team, beliefs, left);
    }
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      symbols.bit_llrs(beliefs + int64_t{users.position[user]} * symbols.belief_cells(),
                       cells.llrs + user * reception.bits);
    });
    return swings;
  }

  template <class Team, class Rule>
  SX_DEVICE void update_chips(Team& team, const Rule& rule, [[maybe_unused]] const PlainEdge<T>* plain,
                              [[maybe_unused]] bool first) const {
    const auto update = [=, scratch = team.scratch()](const auto& chip) SX_LAMBDA {
      if constexpr (kFixedCount<Rows> == 1) {
        if (plain && first) return update_plain_chip<Stage::kFirst>(rule, plain, chip, scratch);
        if (plain && !rule.last) return update_plain_chip<Stage::kMiddle>(rule, plain, chip, scratch);
        if (plain) return update_plain_chip<Stage::kLast>(rule, plain, chip, scratch);
      }
      rule(chip, scratch);
    };
    // Flooding also visits the chips layer by layer, so that no two workers add to one belief at once.
    team.for_nodes(chips_of(job.reception.graph), Walk<Order::kLayers, false>{}, update);
  }

  template <class Team, class Cell>
  SX_DEVICE void set_priors(Team& team, const Side& users, const Cell* llrs, Cell* beliefs) const {
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      symbols.set_prior(beliefs + int64_t{users.position[user]} * symbols.belief_cells(),
                        llrs + user * job.reception.bits);
    });
  }
};

template <class Executor, class T, class Symbols, class Rows>
void run_ep(Executor& executor, const EpDetect<T>& job, const Symbols& symbols, Rows rows,
            const PlainEdge<T>* plain_edges = nullptr) {
  const Reception<T>& reception = job.reception;
  Carver<T> counter{nullptr};
  EpCells<T, T>(counter, job, symbols);
  const int64_t exchange =
      GaussianExchange<T, T, Symbols::kAxes, Rows>::scratch_cells(reception.graph.max_chip_degree, rows);
  executor.for_tiles(reception.frames, {counter.used, symbols.belief_cells() + exchange},
                     EpTile<T, Symbols, Rows>{job, symbols, rows, plain_edges});
}

template <class Executor, class T>
const PlainEdge<T>* plain_edges_of(Executor& executor, const EpDetect<T>& job) {
  if (job.reception.gains || !job.layered || job.damping != 0 || job.iterations == 1) return nullptr;
  auto* const edges = executor.template allocate<PlainEdge<T>>(job.reception.graph.edges);
  executor.map(1, job.reception.graph.edges, PreparePlainEdges<T>{job.reception.values, edges});
  return edges;
}

// Real BPSK has so little arithmetic that on a CPU it gains from `wide` tiles.
template <class Wide, class Executor, class T>
void execute(Wide& wide, Executor& executor, const EpDetect<T>& job) {
  const Reception<T>& reception = job.reception;
  const int rows = rows_kept(reception);
  const bool antipodal = !reception.points && reception.bits == 1 && reception.axes == 1;
  if constexpr (sizeof(T) == 4) {
    if (antipodal && rows == 1)
      return run_ep(wide, job, Antipodal<T>{}, Fixed<1>{}, plain_edges_of(wide, job));
    if (antipodal && rows == 2) return run_ep(executor, job, Antipodal<T>{}, Fixed<2>{});
    if (reception.axes == 2 && rows == 2)
      return run_ep(executor, job, Constellation<T, 2>(reception), Fixed<2>{});
  }
  if (antipodal) return run_ep(executor, job, Antipodal<T>{}, rows);
  if (reception.axes == 1) return run_ep(executor, job, Constellation<T, 1>(reception), rows);
  run_ep(executor, job, Constellation<T, 2>(reception), rows);
}

template <class Executor, class T>
void execute(Executor& executor, const EpDetect<T>& job) {
  execute(executor, executor, job);
}

}  // namespace scdma::SX_TARGET
