// Which tiles STPG's forward and backward passes use on a CPU. They must agree, since they share a tape.
#pragma once

#include "cpu/arc_list_team.h"
#include "kernels/stpg_system.h"

namespace scdma::SX_TARGET {

// The magnitude that all weights have, or else 0.
inline float common_magnitude(const float* weights, int64_t edges) {
  if (edges == 0) return 0;
  const float magnitude = __builtin_fabsf(weights[0]);
  int differs = 0;
  for (int64_t i = 0; i < edges; ++i) differs |= __builtin_fabsf(weights[i]) != magnitude;
  return differs ? 0 : magnitude;
}

template <class T>
StpgShortcuts<T> shortcuts_of(const StpgProblem<T>& problem) {
  StpgShortcuts<T> found;
  if (kind_of(problem) != StpgKind::kPlain) return found;
  if constexpr (kUsesSigns<T>)
    found.sign_magnitude = common_magnitude(problem.values.data, problem.graph.edges);
  if (const T* const energy = problem.energy.data) {
    int differs = 0;
    for (int64_t i = 0; i < problem.graph.users; ++i) differs |= energy[i] != energy[0];
    found.common_energy = differs ? 0 : energy[0];
  }
  return found;
}

// On tiles that are so many cache lines wide.
template <int lines, StpgKind... kinds, template <class> class Job, class T>
void run_on_arc_lists(const Host& host, Job<T> job) {
  StpgProblem<T>& problem = job.problem;
  const StpgShortcuts<T> shortcuts = shortcuts_of(problem);
  ArcListOptions options{lines * kTileBytes, nullptr, problem.layered,
                         walks_chips(problem, std::is_same_v<Job<T>, StpgBackward<T>>)};
  if constexpr (kUsesSigns<T>) options.signs = shortcuts.sign_magnitude != 0 ? problem.values.data : nullptr;
  problem.graph = make_arc_lists(host, problem.graph, options);
  Executor<ArcListTeam<T, lines * kTileBytes / native::kBytes>> executor(host);
  execute_kinds<kinds...>(executor, job, shortcuts);
}

template <template <class> class Job, class T>
void run_in_tiles(const Host& host, const Job<T>& job) {
  using enum StpgKind;
  if (!job.problem.gains) return run_on_arc_lists<1, kPlain, kReal>(host, job);
  // A complex number already takes two registers, and a wider tile's weights would overflow the cache.
  RegisterExecutor<T> executor(host);
  execute_kinds<kFaded, kFadedComplex>(executor, job);
}

// Wide tiles share each index and weight among twice the frames. That saves about one part in `saving`,
// which must be more than their unused lanes cost on all threads.
inline bool fills_wide_tiles(const Host& host, int64_t frames, int wide_lanes, int saving) {
  const auto lanes_used = [&](int lanes) { return divide_up(frames, lanes * host.threads) * lanes; };
  return saving * lanes_used(wide_lanes) <= (saving + 1) * lanes_used(wide_lanes / 2);
}

}  // namespace scdma::SX_TARGET
