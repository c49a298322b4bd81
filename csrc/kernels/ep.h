// The schedules of expectation propagation on one tile.
#pragma once

#include "kernels/ep_plain.h"

namespace scdma::SX_TARGET {

template <class Cell, class T>
struct EpCells {
  ReceivedEquations<Cell, T> received;
  Cell* messages;                // from the chips, by edge
  Cell *beliefs, *next_beliefs;  // by the users' packed indices
  Cell* llrs;                    // in the caller's order: first the priors, then the result

  SX_INLINE EpCells(Carver<Cell>& carver, const Reception<T>& reception, int belief_cells)
      : received(carver, reception),
        messages(carver.take(reception.graph.edges * (3 * reception.axes - 1))),
        beliefs(carver.take(reception.graph.users * belief_cells)),
        next_beliefs(carver.take(reception.graph.users * belief_cells)),
        llrs(carver.take(reception.graph.users * reception.bits)) {}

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
    const Reception<T>& reception = job.reception;
    Carver<Cell> carver{team.cells};
    const EpCells<Cell, T> cells(carver, reception, symbols.belief_cells());
    const Cell nan_flag = cells.load(team, job);
    const Side users = users_of(reception.graph);

    Cell *beliefs = cells.beliefs, *next = cells.next_beliefs;
    set_priors(team, users, cells.llrs, beliefs);
    if (!plain_edges)
      fill_cells(team, cells.messages, reception.graph.edges * Gaussian<Cell, Symbols::kAxes>::kCells,
                 Cell(0));
    for (int64_t t = 0; t < job.iterations; ++t) {
      // The layered schedule keeps its beliefs current, and adds the messages up only for the result.
      const bool last = t + 1 == job.iterations, adds_up = last || !job.layered;
      if (adds_up) set_priors(team, users, cells.llrs, next);
      const EpRule<Cell, T, Symbols, Rows> rule{
          .exchange = {cells.received.kept, rows, T(1) / reception.parts},
          .symbols = symbols,
          .messages = cells.messages,
          .beliefs = beliefs,
          .next_beliefs = adds_up ? next : nullptr,
          .min_limit = T(t == 0 ? kMaxPrecision : kMinPrecisionLimit),
          .damping = job.damping,
          .layered = job.layered,
          .last = last};
      update_chips(team, rule, t == 0);
      if (!adds_up) continue;
      next = beliefs;
      beliefs = rule.next_beliefs;
    }
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      symbols.bit_llrs(beliefs + int64_t{users.position[user]} * symbols.belief_cells(),
                       cells.llrs + user * reception.bits);
    });
    cells.store(team, job, nan_flag);
  }

 private:
  template <class Team, class Rule>
  SX_DEVICE void update_chips(Team& team, const Rule& rule, [[maybe_unused]] bool first) const {
    [[maybe_unused]] const PlainEdge<T>* const plain = plain_edges;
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
  EpCells<T, T>(counter, reception, symbols.belief_cells());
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
