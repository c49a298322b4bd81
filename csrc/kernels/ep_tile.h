// Expectation propagation on one tile.
#pragma once

#include "kernels/ep_plain.h"
#include "kernels/ep_progress.h"

namespace scdma::SX_TARGET {

template <class Cell, class T>
struct EpCells {
  ReceivedEquations<Cell, T> received;
  Cell* messages;                          // from the chips, by arc
  Cell *beliefs, *next_beliefs, *results;  // by the users' packed indices; see EpRule
  Cell *priors, *llrs;                     // in the caller's order; `priors` may be null
  Cell* of_progress;

  SX_INLINE EpCells(Carver<Cell>& carver, const EpDetect<T>& job, int message_cells, int belief_cells)
      : received(carver, job.reception) {
    const int64_t users = job.reception.graph.users, bits = users * job.reception.bits;
    messages = carver.take(job.reception.graph.edges * message_cells);
    beliefs = carver.take(users * belief_cells);
    next_beliefs = job.layered ? nullptr : carver.take(users * belief_cells);
    results = carver.take(users * belief_cells);
    priors = job.prior ? carver.take(bits) : nullptr;
    llrs = carver.take(bits);
    of_progress = carver.take(EpProgress<Cell, T>::cells(job));
  }

  SX_DEVICE_CALL static EpCells in(Cell* memory, const EpDetect<T>& job, int message_cells,
                                   int belief_cells) {
    Carver<Cell> carver{memory};
    return EpCells(carver, job, message_cells, belief_cells);
  }

  // Returns NaN for frames with non-finite input, else 0.
  template <class Team>
  SX_DEVICE_CALL Cell load(Team& team, const EpDetect<T>& job) const {
    const int64_t count = job.reception.graph.users * job.reception.bits;
    const Cell nan_flag = received.load(team, job.reception), certain(T(1e30));
    if (!priors) return nan_flag;
    team.read_frames(job.prior, count, [&](int64_t i, const Cell& llr) SX_LAMBDA {
      priors[i] = minimum(certain, maximum(Cell(0) - certain, llr));
    });
    return nan_flag + nan_unless_finite(team, priors, count);
  }

  // Stores `llrs` as a row of the result. A retry replaces only the frames that are pending.
  template <class Team>
  SX_DEVICE_CALL void store(Team& team, const EpDetect<T>& job, const EpProgress<Cell, T>& progress,
                            const Cell& nan_flag) const {
    const int64_t count = job.reception.graph.users * job.reception.bits;
    T* const stored = job.llr + progress.row() * job.reception.frames * count;
    if (progress.is_retry()) {
      team.read_frames(stored, count, [&](int64_t i, const Cell& earlier) SX_LAMBDA {
        llrs[i] = if_negative(progress.pending(), llrs[i], earlier);
      });
    }
    team.write_frames(stored, count, [&](int64_t i) SX_LAMBDA { return llrs[i] + nan_flag; });
  }
};

template <class Team, class T, class Symbols, class Cell>
SX_DEVICE_CALL void set_priors(Team& team, const Reception<T>& reception, const Symbols symbols,
                               const Cell* priors, Cell* beliefs) {
  const Side users = users_of(reception.graph);
  team.for_range(users.nodes, [&, bits = reception.bits](int64_t user) SX_LAMBDA {
    symbols.set_prior(beliefs + int64_t{users.position[user]} * symbols.belief_cells(),
                      priors ? priors + user * bits : nullptr);
  });
}

template <class Team, class T, class Symbols, class Cell>
SX_DEVICE_CALL void find_llrs(Team& team, const Reception<T>& reception, const Symbols symbols,
                              const Cell* beliefs, Cell* llrs, bool max_log) {
  const Side users = users_of(reception.graph);
  team.for_range(users.nodes, [&, bits = reception.bits](int64_t user) SX_LAMBDA {
    symbols.bit_llrs(beliefs + int64_t{users.position[user]} * symbols.belief_cells(), llrs + user * bits,
                     max_log);
  });
}

template <class T, class Symbols, class Chips>
struct EpTile {
  static constexpr int kMessageCells = Symbols::template Message<T>::kCells;

  EpDetect<T> job;
  Symbols symbols;
  Chips chips;
  const PlainEdge<T>* plain_edges;  // null unless ep_plain.h applies

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const auto cells = EpCells<Cell, T>::in(team.cells, job, kMessageCells, symbols.belief_cells());
    const Reception<T>& reception = job.reception;
    const Cell nan_flag = cells.load(team, job);
    const auto exchange = chips.exchange(cells.received.kept);
    EpProgress<Cell, T> progress(job, cells.of_progress);
    Cell *beliefs = cells.beliefs, *next = cells.next_beliefs;
    do {
      const PlainEdge<T>* const plain = progress.is_retry() ? nullptr : plain_edges;  // a retry is damped
      Cell* const results = progress.gives_result() ? cells.results : nullptr;
      if (progress.is_first()) {
        set_priors(team, reception, symbols, cells.priors, beliefs);
        if (!plain) fill_cells(team, cells.messages, reception.graph.edges * kMessageCells, Cell(0));
      }
      if (next) set_priors(team, reception, symbols, cells.priors, next);
      if (results) set_priors(team, reception, symbols, cells.priors, results);
      const EpRule<Cell, T, Symbols, decltype(exchange)> rule{
          .share = progress.share(),
          .exchange = exchange,
          .symbols = symbols,
          .messages = cells.messages,
          .beliefs = beliefs,
          .next_beliefs = next,
          .results = results,
          .min_limit = T(progress.is_first() ? kMaxPrecision : kMinPrecisionLimit)};
      update_chips(team, rule, plain, progress.is_first(), progress.is_last());
      if (next) {
        next = beliefs;
        beliefs = rule.next_beliefs;
      }
      if (progress.wants_llrs()) {
        find_llrs(team, reception, symbols, progress.is_last() ? results : beliefs, cells.llrs, true);
        progress.look(team, cells.llrs);
      }
      if (results) {
        find_llrs(team, reception, symbols, results, cells.llrs, false);
        cells.store(team, job, progress, nan_flag);
      }
    } while (progress.advance(team));
  }

 private:
  template <class Team, class Rule>
  SX_DEVICE void update_chips(Team& team, const Rule& rule, [[maybe_unused]] const PlainEdge<T>* plain,
                              [[maybe_unused]] bool first, [[maybe_unused]] bool last) const {
    const auto update = [=, scratch = team.scratch()](const auto& chip) SX_LAMBDA {
      if constexpr (std::is_same_v<Chips, AnyChips<T, 1, Fixed<1>>>) {
        if (plain && !rule.results) {
          return first ? update_plain_chip<true, false>(rule, plain, chip, scratch, last)
                       : update_plain_chip<false, false>(rule, plain, chip, scratch, last);
        }
        if (plain) {
          return first ? update_plain_chip<true, true>(rule, plain, chip, scratch, last)
                       : update_plain_chip<false, true>(rule, plain, chip, scratch, last);
        }
      }
      rule(chip, scratch);
    };
    // Flooding also visits the chips layer by layer, so that no two workers add to one belief at once.
    team.for_nodes(chips_of(job.reception.graph), Walk<Order::kLayers, false>{}, update);
  }
};

template <class Executor, class T, class Symbols, class Chips>
void run_ep(Executor& executor, const EpDetect<T>& job, const Symbols& symbols, const Chips& chips,
            const PlainEdge<T>* plain_edges = nullptr) {
  using Tile = EpTile<T, Symbols, Chips>;
  Carver<T> counter{nullptr};
  EpCells<T, T>(counter, job, Tile::kMessageCells, symbols.belief_cells());
  const int64_t scratch = symbols.scratch_cells() + chips.scratch_cells(job.reception.graph.max_chip_degree);
  executor.for_tiles(job.reception.frames, {counter.used, scratch}, Tile{job, symbols, chips, plain_edges});
}

}  // namespace scdma::SX_TARGET
