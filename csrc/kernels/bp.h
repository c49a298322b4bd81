// BP's schedules on one tile. The update rules are in bp_binary.h and bp_codewords.h.
#pragma once

#include "jobs/bp.h"
#include "kernels/bp_binary.h"
#include "kernels/bp_codewords.h"

namespace scdma::SX_TARGET {

// Only messages from chips are stored. The one to a chip is the user's belief less what that chip sent.
template <class Cell, class Width>
struct Messages {
  Width width;  // cells in a message
  Cell *samples, *gains, *from_chips, *beliefs, *priors, *llrs;
  bool layered, damped;
  Cell damping;

  template <class T>
  SX_INLINE Messages(Carver<Cell>& carver, const BpDetect<T>& job, Width message_cells, int sample_cells)
      : width(message_cells), layered(job.layered), damped(job.damping != 0), damping(job.damping) {
    const Graph& graph = job.graph;
    samples = carver.take(graph.chips * sample_cells);
    gains = job.gains ? carver.take(graph.edges * 2) : nullptr;
    from_chips = carver.take(graph.edges * width);
    beliefs = carver.take(graph.users * width);
    priors = carver.take(graph.users * width);
    llrs = carver.take(graph.users * job.bits);
  }

  template <class Node>
  SX_DEVICE Cell incoming(const Node& chip, int slot, int x) const {
    return beliefs[chip.neighbour(slot) * width + x] - from_chips[chip.edge(slot) * width + x];
  }

  template <class Node>
  SX_DEVICE void send(const Node& chip, int slot, int x, Cell message) const {
    Cell& stored = from_chips[chip.edge(slot) * width + x];
    if (damped) message = add_product(message, damping, stored - message);
    if (layered) {
      Cell& belief = beliefs[chip.neighbour(slot) * width + x];
      belief = belief + (message - stored);
    }
    stored = message;
  }

  template <class Node>
  SX_DEVICE void update_user(const Node& user) const {
    for (int x = 0; x < width; ++x) {
      Cell belief = priors[user.self() * width + x];
      for (int slot = 0; slot < user.degree; ++slot)
        belief = belief + from_chips[user.edge(slot) * width + x];
      beliefs[user.self() * width + x] = belief;
    }
  }
};

template <class T, class Rule>
struct BpTile {
  BpDetect<T> job;
  Rule rule;

  template <class Cell>
  SX_INLINE auto lay_out(Carver<Cell>& carver) const {
    return Messages<Cell, decltype(rule.message_cells())>(carver, job, rule.message_cells(),
                                                          Rule::kSampleCells);
  }

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const Side chips = chips_of(job.graph), users = users_of(job.graph);
    Carver<Cell> carver{team.cells};
    const auto messages = lay_out(carver);
    load_inputs(team, chips, users, messages);

    const auto update_chip = [&team, rule = rule, messages](const auto& chip)
                                 SX_LAMBDA { rule.update_chip(team, chip, messages); };
    for (int64_t t = 0; t < job.iterations; ++t) {
      if (job.layered) {
        team.for_nodes(chips, Walk<Order::kLayers, Rule::kUnrolled>{}, update_chip);
      } else {
        team.for_nodes(chips, Walk<Order::kAny, Rule::kUnrolled>{}, update_chip);
      }
      // The layered schedule keeps its beliefs current, but would let rounding errors pile up in them.
      team.for_nodes(users, Walk<Order::kAny, Rule::kUnrolled>{},
                     [messages](const auto& user) SX_LAMBDA { messages.update_user(user); });
    }

    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      rule.bit_llrs(team, messages.beliefs + int64_t{users.position[user]} * messages.width,
                    messages.llrs + user * job.bits);
    });
    team.write_frames(job.llr, users.nodes * job.bits,
                      [&](int64_t i) SX_LAMBDA { return messages.llrs[i] * Cell(T(kLn2)); });
  }

 private:
  template <class Team, class State>
  SX_DEVICE void load_inputs(Team& team, const Side& chips, const Side& users, const State& messages) const {
    using Cell = typename Team::Cell;
    constexpr int kParts = Rule::kSampleCells;
    team.read_frames(job.y, chips.nodes * kParts, [&](int64_t i, const Cell& sample) SX_LAMBDA {
      messages.samples[int64_t{chips.position[i / kParts]} * kParts + i % kParts] = sample;
    });
    Cell poison = poison_of(team, messages.samples, chips.nodes * kParts);
    if (job.gains) {
      load_cells(team, messages.gains, job.gains, job.graph.edges * 2, nullptr);
      poison = poison + poison_of(team, messages.gains, job.graph.edges * 2);
    }
    if (job.prior) {
      // An infinite prior is a known bit. It is made finite so that differences of beliefs stay numbers.
      const Cell certain(T(1e30));
      team.read_frames(job.prior, users.nodes * job.bits, [&](int64_t i, const Cell& llr) SX_LAMBDA {
        messages.llrs[i] = minimum(certain, maximum(Cell(0) - certain, llr)) * Cell(T(kLog2E));
      });
      poison = poison + poison_of(team, messages.llrs, users.nodes * job.bits);
    } else {
      fill_cells(team, messages.llrs, users.nodes * job.bits, Cell(0));
    }
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      const int64_t first = int64_t{users.position[user]} * messages.width;
      rule.set_prior(messages.priors + first, messages.llrs + user * job.bits);
      for (int64_t i = first; i < first + messages.width; ++i) {
        messages.beliefs[i] = messages.priors[i] = messages.priors[i] + poison;
      }
    });
    fill_cells(team, messages.from_chips, job.graph.edges * messages.width, Cell(0));
  }
};

template <class Executor, class T, class Rule>
void run_bp(Executor& executor, const BpDetect<T>& job, const Rule& rule) {
  const BpTile<T, Rule> tile{job, rule};
  Carver<T> counter{nullptr};
  tile.lay_out(counter);
  executor.for_tiles(job.frames,
                     {counter.used, rule.scratch_cells(static_cast<int>(job.graph.max_chip_degree))}, tile);
}

template <class Executor, class T>
void execute(Executor& executor, const BpDetect<T>& job) {
  if (job.codewords) return run_bp(executor, job, CodewordRule<T>{job.values, job.bits});
  run_bp(executor, job, BinaryRule<T>{ChipTables<T>::make(executor, job.graph, job.values)});
}

}  // namespace scdma::SX_TARGET
