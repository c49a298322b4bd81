// Which tiles STPG's forward and backward passes use on a CPU. They must agree, since they share a tape.
#pragma once

#include "cpu/arc_list_team.h"
#include "kernels/stpg_system.h"

namespace scdma::SX_TARGET {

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

template <template <class> class Job, class T>
void run_in_tiles(const Host& host, Job<T> job) {
  using enum StpgKind;
  if (job.problem.gains) {
    // A complex number already takes two registers, and a wider tile's weights would overflow the cache.
    RegisterExecutor<T> executor(host);
    execute_kinds<kFaded, kFadedComplex>(executor, job);
  } else {
    using Team = ArcListTeam<T, kTileBytes / native::kBytes>;
    Executor<Team> executor(host);
    const StpgShortcuts<T> shortcuts = shortcuts_of(job.problem);
    const float* signs = nullptr;
    if constexpr (kUsesSigns<T>) signs = shortcuts.sign_magnitude != 0 ? job.problem.values.data : nullptr;
    job.problem.graph = Team::arrange(executor, job.problem.graph, signs, job.problem.layered);
    execute_kinds<kPlain, kReal>(executor, job, shortcuts);
  }
}

}  // namespace scdma::SX_TARGET
