// STPG's forward pass in 16-bit integers. stpg_scales.h says what they stand for.
#include "cpu/stpg_half.h"

#include "cpu/executor.h"
#include "cpu/node_team.h"
#include "cpu/stpg_scales.h"
#include "kernels/stpg_forward.h"

namespace scdma::SX_TARGET {
namespace {

template <class Value>
struct StpgShortStep {
  Value keep, gamma, stretch, z_limit, tanh[kTanhDegree + 1];

  StpgShortStep(const ShortScales& scales, const ShortStep& step)
      : keep(step.keep), gamma(step.gamma), stretch(step.stretch), z_limit(step.z_limit) {
    for (int power = 0; power <= kTanhDegree; ++power) tanh[power] = Value(scales.tanh[power]);
  }

  SX_INLINE Value kept(const Value& weighted_estimate) const { return keep * weighted_estimate; }

  template <class Node>
  SX_INLINE Value project(const Node&, const Value& z) const {
    const Value u = centred_multiple(minimum(times_sign(z, z), z_limit), stretch);
    Value size = tanh[kTanhDegree];
    SX_UNROLL
    for (int power = kTanhDegree - 1; power >= 0; --power) size = add_product(tanh[power], size, u);
    return times_sign(size, z);
  }
};

template <class Form>
struct StpgShortTile {
  StpgForward<float> job;
  ShortScales scales;
  bool* beyond_range;  // for each frame

  template <class Team>
  void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    const StpgProblem<float>& problem = job.problem;
    Carver<Cell> carver{team.cells};
    const StpgSystem<Team, Form> system{chips_of(problem.graph),
                                        users_of(problem.graph),
                                        {carver, problem},
                                        scales.constants,
                                        scales.constants.energy != nullptr};
    load(team, system.chips, system.cells.y);
    system.reset(team, Cell(0));
    for (int64_t t = 0; t < problem.gamma.count; ++t) {
      stpg_iteration(team, system, StpgShortStep<typename Team::Value>(scales, scales.steps[t]), t == 0);
      if (const int64_t offset = result_offset(problem, t); offset >= 0)
        store(team, system.users, system.cells.estimate, job.estimates + offset);
    }
  }

  // A frame that is beyond the range runs on clipped samples, and its result is replaced afterwards.
  template <class Team, int registers>
  void load(const Team& team, const Side& chips, Shorts<registers>* y) const {
    using Cell = Shorts<registers>;
    const Cell limit(scales.y_limit), negative_limit = Cell(0) - limit;
    Cell peak(0);
    read_rounded<Cell>(job.problem.y + team.first_frame * chips.nodes, team.frames, chips.nodes,
                       scales.sample,
                       [=, &peak, position = chips.position](int64_t chip, const Cell& sample) SX_LAMBDA {
                         peak = maximum(peak, magnitude(sample));
                         y[position[chip]] = minimum(maximum(sample, negative_limit), limit);
                       });
    for (int lane = 0; lane < team.frames; ++lane)
      beyond_range[team.first_frame + lane] = peak.lane(lane) > scales.y_limit;
  }

  void load(const NodeTeam<int16_t>& team, const Side& chips, int16_t* y) const {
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

  // Rounding can take an estimate just past 1.
  template <class Team, int registers>
  void store(const Team& team, const Side& users, const Shorts<registers>* estimate, float* rows) const {
    using Cell = Shorts<registers>;
    const Cell one(scales.symbol), minus_one = Cell(0) - one;
    write_scaled<Cell>(rows + team.first_frame * users.nodes, team.frames, users.nodes, symbol_quantum(),
                       [=, position = users.position](int64_t user)
                           SX_LAMBDA { return minimum(maximum(estimate[position[user]], minus_one), one); });
  }

  void store(const NodeTeam<int16_t>& team, const Side& users, const int16_t* estimate, float* rows) const {
    const float one = scales.symbol, quantum = symbol_quantum();
    for (int64_t user = 0; user < users.nodes; ++user) {
      const float symbol = estimate[users.position[user]];
      rows[team.first_frame * users.nodes + user] = minimum(maximum(symbol, -one), one) * quantum;
    }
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

template <class Executor>
bool try_with(Executor executor, const Host& host, const StpgForward<float>& job) {
  const StpgProblem<float>& problem = job.problem;
  ShortScales scales{};
  if (!ShortScaler(executor, job).choose(scales)) return false;
  bool* const beyond_range = executor.template allocate<bool>(problem.frames);
  with_form<StpgKind::kPlain>(problem, [&]<class Form>(Form) {
    Carver<int16_t> counter{nullptr};
    StpgCells<int16_t, Form>(counter, problem);
    executor.for_tiles(problem.frames, {counter.used}, StpgShortTile<Form>{job, scales, beyond_range});
  });
  redo_in_floats(host, executor, job, beyond_range);
  return true;
}

}  // namespace

bool try_in_shorts(const Host& host, const StpgForward<float>& job) {
  const StpgProblem<float>& problem = job.problem;
  if (kind_of(problem) != StpgKind::kPlain || job.tape || problem.gamma.per_frame || problem.alpha.per_frame)
    return false;
  if (problem.frames <= kFewFrames) return try_with(Executor<NodeTeam<int16_t>>(host), host, job);
  return try_with(LineExecutor<int16_t>(host), host, job);
}

}  // namespace scdma::SX_TARGET
