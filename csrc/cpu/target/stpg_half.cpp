// STPG's forward pass in 16-bit integers. stpg_scales.h chooses their scales.
#include "cpu/stpg_half.h"

#include "cpu/arc_list_team.h"
#include "cpu/node_team.h"
#include "cpu/stpg_scales.h"
#include "cpu/stpg_tiles.h"
#include "kernels/stpg_forward.h"

namespace scdma::SX_TARGET {
namespace {

template <int registers>
using ShortTeam = ArcListTeam<int16_t, registers>;

// z, and the v of kTanhFit that belongs to it.
template <class Value>
struct ShortArgument {
  Value z, v;
};

struct StpgShortStep : ShortStep {
  // It also begins the projection, so that the team's two stages have chains of equal length.
  template <class System, class Node, class Value>
  SX_INLINE ShortArgument<Value> descend(const System& system, const Node& user,
                                         const Value& estimate) const {
    const Value correlation = system.correlate(user, system.cells.residual);
    const Value z = add_product(system.times_energy(user, Value(keep)) * estimate, Value(gamma), correlation);
    Value v = integer_product(excess(Value(z_limit), wrapped_magnitude(z)), Value(stretch));
    SX_UNROLL
    for (int i = 0; i < 3; ++i) v = v * v;
    return {z, v};
  }

  template <class Node, class Value>
  SX_INLINE Value project(const Node&, const ShortArgument<Value>& argument) const {
    const auto& [z, v] = argument;
    Value slope(tanh_fit[kTanhDegree - 1]);
    SX_UNROLL
    for (int i = kTanhDegree - 2; i >= 0; --i) slope = add_product(Value(tanh_fit[i]), v, slope);
    return times_sign(subtract_product(Value(one), v, slope), z);
  }
};

struct StpgShortTile {
  StpgForward<float> job;
  ShortScales scales;
  Side chips, users;
  bool* beyond_range;  // for each frame

  template <class Team>
  SX_OUTLINED void operator()(Team& team) const {
    with_form<StpgKind::kPlain>(job.problem, false, [&]<class Form>(Form) { run<Form>(team); });
  }

  template <class Form, class Team>
  void run(Team& team) const {
    using Cell = typename Team::Cell;
    const StpgProblem<float>& problem = job.problem;
    Carver<Cell> carver{team.cells};
    const StpgSystem<Team, Form> system{
        chips, users, {carver, problem}, scales.constants, scales.constants.energy != nullptr};
    load(team, system.cells.y);
    system.reset(team, Cell(0));
    for (int64_t t = 0; t < problem.gamma.count; ++t) {
      stpg_iteration(team, system, StpgShortStep{scales.steps[t]}, t == 0);
      if (const int64_t offset = result_offset(problem, t); offset >= 0)
        store(team, system.cells.estimate, job.estimates + offset);
    }
  }

  // Takes one register's frames at a time, since the hardware prefetcher can follow only so many rows at
  // once.
  template <class Team, class F>
  static void for_registers(const Team& team, const F& f) {
    constexpr int kLanes = Shorts<1>::kLanes;
    for (int part = 0; part * kLanes < team.frames; ++part)
      f(part, team.first_frame + part * kLanes, smaller(team.frames - part * kLanes, kLanes));
  }

  // A frame with a sample beyond y_limit runs on clipped samples, and is computed again in floats afterwards.
  template <int registers>
  SX_OUTLINED void load(ShortTeam<registers>& team, Shorts<registers>* y) const {
    if (team.frames < team.kLanes) fill_items(team, y, chips.nodes, Shorts<registers>(0));
    for_registers(team, [&](int part, int64_t first, int64_t frames) {
      const Shorts<1> limit(scales.y_limit), negative_limit = Shorts<1>(0) - limit;
      Shorts<1> peak(0);
      read_rounded(job.problem.y + first * chips.nodes, frames, chips.nodes, scales.sample,
                   [=, &peak, position = chips.position](int64_t chip, const Shorts<1>& sample) SX_LAMBDA {
                     peak = maximum(peak, magnitude(sample));
                     y[position[chip]].part[part] = minimum(maximum(sample, negative_limit), limit).part[0];
                   });
      for (int lane = 0; lane < frames; ++lane) beyond_range[first + lane] = peak.lane(lane) > scales.y_limit;
    });
  }

  SX_OUTLINED void load(const NodeTeam<int16_t>& team, int16_t* y) const {
    bool beyond = false;
    for (int64_t chip = 0; chip < chips.nodes; ++chip) {
      const float scaled = job.problem.y[team.first_frame * chips.nodes + chip] * scales.sample;
      const float sample = (scaled + native::kRounder) - native::kRounder;
      const bool fits = magnitude(sample) <= scales.y_limit;
      y[chips.position[chip]] = static_cast<int16_t>(fits ? sample : 0);
      beyond |= !fits;
    }
    beyond_range[team.first_frame] = beyond;
  }

  template <int registers>
  SX_OUTLINED void store(const ShortTeam<registers>& team, const Shorts<registers>* estimate,
                         float* rows) const {
    for_registers(team, [&](int part, int64_t first, int64_t frames) {
      write_scaled(rows + first * users.nodes, frames, users.nodes, symbol_quantum(),
                   [=, position = users.position](int64_t user) SX_LAMBDA {
                     Shorts<1> symbol;
                     symbol.part[0] = estimate[position[user]].part[part];
                     return symbol;
                   });
    });
  }

  SX_OUTLINED void store(const NodeTeam<int16_t>& team, const int16_t* estimate, float* rows) const {
    const float quantum = symbol_quantum();
    for (int64_t user = 0; user < users.nodes; ++user)
      rows[team.first_frame * users.nodes + user] = estimate[users.position[user]] * quantum;
  }

  // x * (1 / x) never rounds to more than 1.
  float symbol_quantum() const { return 1.f / scales.symbol; }
};

template <class Executor>
void redo_in_floats(const Host& host, Executor& executor, const StpgForward<float>& job, const bool* chosen) {
  const int64_t frames = job.problem.frames, chips = job.problem.graph.chips, users = job.problem.graph.users;
  const int64_t results = job.problem.all_iterations ? job.problem.gamma.count : 1;
  int64_t count = 0;
  for (int64_t frame = 0; frame < frames; ++frame) count += chosen[frame];
  if (count == 0) return;
  if (count == frames) return run_in_floats(host, job);

  const auto for_chosen = [&](const auto& f) {
    for (int64_t frame = 0, index = 0; frame < frames; ++frame) {
      if (chosen[frame]) f(frame, index++);
    }
  };
  float* const y = executor.template allocate<float>(count * chips);
  for_chosen([&](int64_t frame, int64_t index) {
    __builtin_memcpy(y + index * chips, job.problem.y + frame * chips, chips * sizeof(float));
  });
  StpgForward<float> rest = job;
  rest.problem.frames = count;
  rest.problem.y = y;
  rest.estimates = executor.template allocate<float>(results * count * users);
  run_in_floats(host, rest);
  for (int64_t t = 0; t < results; ++t) {
    for_chosen([&](int64_t frame, int64_t index) {
      __builtin_memcpy(job.estimates + (t * frames + frame) * users,
                       rest.estimates + (t * count + index) * users, users * sizeof(float));
    });
  }
}

template <class Team>
bool try_with(const Host& host, const StpgForward<float>& job) {
  Executor<Team> executor(host);
  const StpgProblem<float>& problem = job.problem;
  ShortScales scales{};
  ShortScaler scaler(executor, job);
  if (!scaler.choose(scales)) return false;
  Graph graph = problem.graph;
  if constexpr (Team::kLanes > 1)
    graph = make_arc_lists(host, graph,
                           {sizeof(typename Team::Cell), nullptr, problem.layered, !problem.layered});
  const Side chips = chips_of(graph), users = users_of(graph);
  constexpr int kCopies = Team::kLanes > 1 ? 2 : 1;  // see DoubledArc
  scales.constants.user_weights = scaler.rounded_weights(users, kCopies);
  if (!problem.layered) scales.constants.chip_weights = scaler.rounded_weights(chips, kCopies);
  bool* const beyond_range = executor.template allocate<bool>(problem.frames);
  Carver<int16_t> counter{nullptr};
  StpgCells<int16_t, StpgForm<StpgKind::kPlain, false>>(counter, problem);  // flooding needs more
  executor.for_tiles(problem.frames, {counter.used}, StpgShortTile{job, scales, chips, users, beyond_range});
  redo_in_floats(host, executor, job, beyond_range);
  return true;
}

}  // namespace

bool try_in_shorts(const Host& host, const StpgForward<float>& job) {
  const StpgProblem<float>& problem = job.problem;
  if (kind_of(problem) != StpgKind::kPlain || job.tape || problem.gamma.per_frame || problem.alpha.per_frame)
    return false;
  if (problem.initial || problem.momentum || problem.user_steps) return false;
  using WideTeam = ShortTeam < native::kBytes<64 ? 4 : 2>;
  using NarrowTeam = ShortTeam < native::kBytes<64 ? 2 : 1>;
  if (problem.frames <= kFewFrames) return try_with<NodeTeam<int16_t>>(host, job);
  if (fills_wide_tiles(host, problem.frames, WideTeam::kLanes, 8)) return try_with<WideTeam>(host, job);
  return try_with<NarrowTeam>(host, job);
}

}  // namespace scdma::SX_TARGET
