// The LDPC decoder's schedules. The update rules are in ldpc_rules.h.
//
// Frames need very different numbers of iterations. So a tile has a queue of frames, and a lane whose frame is
// done takes the next one at once. Lanes share no arithmetic, so a frame's result is the same in any lane.
#pragma once

#include "jobs/ldpc.h"
#include "kernels/cells.h"
#include "kernels/ldpc_rules.h"

namespace scdma::SX_TARGET {

template <class T, class Rule>
struct LdpcTile {
  LdpcDecode<T> job;
  Rule rule;
  int64_t queue;  // frames for each tile

  template <class Cell>
  struct Memory {
    Cell *beliefs, *messages, *channel;

    SX_INLINE Memory(Carver<Cell>& carver, const LdpcDecode<T>& job)
        : beliefs(carver.take(job.graph.users)),
          messages(carver.take(job.graph.edges)),
          channel(job.layered ? beliefs : carver.take(job.graph.users)) {}
  };

  struct Progress {
    int64_t frame = -1, iterations = 0;  // no frame: the lane is idle
    bool has_nan = false, has_huge_input = false;
  };

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    Carver<Cell> carver{team.cells};
    const Memory<Cell> memory(carver, job);
    fill_cells(team, team.cells, carver.used, Cell(0));
    using Format = LlrFormat<typename Team::Real>;
    Progress lanes[Team::kLanes];
    Cell ceiling(Format::kLargestMessage);
    int64_t next = team.tile * queue;
    const int64_t end = smaller(next + queue, job.frames);
    for (int64_t left = end - next; left > 0 && !team.is_interrupted(job.graph.edges + 1);) {
      Cell started(1);
      bool test = job.early_stop;
      for (int i = 0; i < Team::kLanes; ++i) {
        if (lanes[i].frame < 0 && next < end) {
          lanes[i] = load(team, memory, i, next++);
          Lane<Team>(&started, i)[0] = 0;
          Lane<Team>(&ceiling, i)[0] = Format::ceiling(lanes[i].has_huge_input);
        }
        test |= lanes[i].frame >= 0 && ++lanes[i].iterations == job.iterations;
      }
      iterate(team, memory, started, ceiling);
      if (!test) continue;
      Cell faults = find_unsolved(team, memory.beliefs);
      for (int i = 0; i < Team::kLanes; ++i) {
        const bool solved = Lane<Team>(&faults, i)[0] == 0;
        if (lanes[i].frame >= 0 && (lanes[i].iterations == job.iterations || (job.early_stop && solved))) {
          store(team, Lane<Team>(memory.beliefs, i), lanes[i], solved);
          lanes[i].frame = -1;
          --left;
        }
      }
    }
  }

 private:
  template <class Team, class Cell>
  SX_DEVICE Progress load(Team& team, const Memory<Cell>& memory, int lane, int64_t frame) const {
    using Real = typename Team::Real;
    const int32_t* const position = users_of(job.graph).position;
    const T* const llr = job.llr + frame * job.inputs;
    const int64_t inputs = job.inputs;
    const Lane<Team> beliefs(memory.beliefs, lane), channel(memory.channel, lane);
    const auto any_llr = [&](auto test) SX_LAMBDA {
      int found = 0;
      team.for_range(inputs, [&](int64_t i) SX_LAMBDA { found |= test(llr[i]); });
      Cell count = team.sum(Cell(static_cast<Real>(found)));
      return Lane<Team>(&count, 0)[0] != 0;
    };
    const auto set_beliefs = [&](auto convert) SX_LAMBDA {
      team.for_range(inputs, [=](int64_t i) SX_LAMBDA { beliefs[position[i]] = convert(llr[i]); });
    };
    Progress progress{frame};
    if (any_llr([](T x) SX_LAMBDA { return !(magnitude(x) <= T(kHugeLlr)); })) {
      progress.has_nan = any_llr([](T x) SX_LAMBDA { return x != x; });
      progress.has_huge_input =
          any_llr([](T x) SX_LAMBDA { return (magnitude(x) > T(kHugeLlr)) & (magnitude(x) < T(INFINITY)); });
      set_beliefs([](T x) SX_LAMBDA { return LlrFormat<Real>::from_llr(x); });
    } else {
      set_beliefs([](T x) SX_LAMBDA { return LlrFormat<Real>::from_usual_llr(x); });
    }
    team.for_range(job.graph.users - inputs, [=](int64_t i) SX_LAMBDA { beliefs[position[inputs + i]] = 0; });
    if (!job.layered) team.for_range(job.graph.users, [=](int64_t i) SX_LAMBDA { channel[i] = beliefs[i]; });
    return progress;
  }

  template <class Team>
  SX_DEVICE void store(Team& team, const Lane<Team> beliefs, const Progress& progress, bool solved) const {
    const int32_t* const position = users_of(job.graph).position;
    T* const posterior = job.posterior + progress.frame * job.outputs;
    if (progress.has_nan) {
      team.for_range(job.outputs, [=](int64_t i) SX_LAMBDA { posterior[i] = T(NAN); });
    } else {
      team.for_range(job.outputs, [=](int64_t i) SX_LAMBDA {
        posterior[i] = LlrFormat<typename Team::Real>::to_llr(beliefs[position[i]]);
      });
    }
    team.write_once(job.solved + progress.frame,
                    static_cast<int32_t>(solved && !progress.has_nan ? progress.iterations : 0));
  }

  template <class Team, class Cell>
  SX_DEVICE void iterate(Team& team, const Memory<Cell>& memory, const Cell& started,
                         const Cell& ceiling) const {
    const CheckMessages<Cell> state{memory.beliefs, memory.messages, job.layered, started, ceiling};
    const auto update = [team, rule = rule, state](const auto& check)
                            SX_LAMBDA { rule.update(team, check, state); };
    if (job.layered) return team.for_nodes(chips_of(job.graph), Walk<Order::kLayers, false>{}, update);
    team.for_nodes(chips_of(job.graph), Walk<Order::kAny, false>{}, update);
    team.for_nodes(users_of(job.graph), Walk<Order::kAny, false>{}, [memory](const auto& bit) SX_LAMBDA {
      Cell belief = memory.channel[bit.self()];
      for (int slot = 0; slot < bit.degree; ++slot)
        belief = add_llrs(belief, memory.messages[bit.edge(slot)]);
      memory.beliefs[bit.self()] = belief;
    });
  }

  // Zero for a frame in which every bit is decided and every check holds.
  template <class Team, class Cell>
  SX_DEVICE Cell find_unsolved(Team& team, const Cell* beliefs) const {
    Cell worst(1);
    team.for_range(job.graph.users,
                   [&](int64_t i) SX_LAMBDA { worst = minimum(worst, magnitude(beliefs[i])); });
    team.for_nodes(chips_of(job.graph), Walk<Order::kAny, false>{},
                   [&worst, beliefs](const auto& check) SX_LAMBDA {
                     Cell sign(1);
                     for (int slot = 0; slot < check.degree; ++slot)
                       sign = sign_product(sign, beliefs[check.neighbour(slot)]);
                     worst = minimum(worst, flip_by(Cell(1), sign));
                   });
    return team.sum(if_less(Cell(0), worst, Cell(0), Cell(1)));
  }
};

template <class Executor, class T, class Rule>
void run_ldpc(Executor& executor, const LdpcDecode<T>& job, const Rule& rule, int64_t queue) {
  Carver<T> counter{nullptr};
  typename LdpcTile<T, Rule>::template Memory<T>(counter, job);
  executor.for_tiles(divide_up(job.frames, queue) * Executor::kLanes,
                     {counter.used, Rule::kScratchPerSlot * job.graph.max_chip_degree},
                     LdpcTile<T, Rule>{job, rule, queue});
}

// `scale` is the job's, as the executor's numbers have it.
template <class Executor, class T>
void execute(Executor& executor, const LdpcDecode<T>& job, typename Executor::Real scale, int64_t queue) {
  using Real = typename Executor::Real;
  if (job.min_sum) return run_ldpc(executor, job, MinSumRule<Real>{scale}, queue);
  run_ldpc(executor, job, SumProductRule<Real>{}, queue);
}

template <class Executor, class T>
void execute(Executor& executor, const LdpcDecode<T>& job) {
  execute(executor, job, job.scale, Executor::kLanes);
}

}  // namespace scdma::SX_TARGET
