// Shortcuts for codebooks whose users have at most two chips, as in SCMA. They have no damping but that of a
// gentle start (kernels/bp_damping.h). They hold messages as plain numbers, as ratios, or with a wide exponent.
//
// A user then just forwards one chip's message to its other chip, so messages need not become logarithms between
// iterations. A shortcut's numbers have a limited range. Each frame is checked, and one that leaves the range takes
// the result of the general kernel instead. A shortcut offers:
//
//   cells()                     how many it needs
//   start(team, state, cells)   after the tile's inputs are loaded
//   advance(...)                runs some iterations and finds the LLRs; the result is negative in frames that failed
#pragma once

#include "cpu/bp_paired_plain.h"
#include "cpu/bp_paired_ratios.h"
#include "cpu/bp_paired_wide.h"

namespace scdma::SX_TARGET {

template <class T, class Shortcut>
void run_shortcut(RegisterExecutor<T>& executor, const BpTile<T>& general, const Shortcut& shortcut) {
  using Cell = Pack<T, 1>;
  const BpPasses<T>& passes = general.passes;
  const int64_t count = passes.llr_count(), rows = passes.llr_rows();
  TileSpace space = general.space();
  space.cells += rows * (count + 1) + shortcut.cells();
  executor.for_tiles(passes.problem.frames, space, [&](FrameTeam<T, 1>& team) {
    Carver<Cell> carver{team.cells};
    auto cells = passes.lay_out(carver);
    Cell *const llrs = carver.take(rows * count), *const margins = carver.take(rows),
                *const own = carver.take(0);
    const Cell nan_flag = passes.load(team, cells);
    shortcut.start(team, cells.state, own);
    bool failed = false;
    for (int64_t row = 0; row < rows; ++row) {
      const int64_t end = passes.problem.iterations - (rows - 1 - row);
      margins[row] = shortcut.advance(team, cells.state, own, row, end, nan_flag, llrs + row * count);
      failed = failed || any_negative(team, margins[row]);
    }

    if (failed) general(team);
    for (int64_t row = 0; row < rows; ++row) {
      T* const result = passes.llr + row * passes.llr_row_size();
      Cell* const ours = llrs + row * count;
      if (failed) load_rows(team, cells.llrs, result, count);
      for (int64_t i = 0; failed && i < count; ++i)
        ours[i] = if_negative(margins[row], cells.llrs[i], ours[i]);
      store_rows(team, result, ours, count);
    }
  });
}

template <class T>
bool has_scma_chips(const BpProblem<T>& problem) {
  const Graph& graph = problem.graph;
  return problem.bits == 2 && graph.max_chip_degree == 3 && graph.edges == 3 * graph.chips;
}

enum class PairedNumber { kNone, kFloat, kDouble, kRatios, kWide };

struct PairedChoice {
  PairedNumber number;
  Sharing sharing;
};

// The shortcut pays only if frames seldom underflow, which is predicted from the values and the SNR.
// Only plain numbers have a backward pass.
template <class T>
PairedChoice choose_paired(const BpProblem<T>& problem, bool for_gradients) {
  const Graph& graph = problem.graph;
  const bool small = graph.chips << (graph.max_chip_degree * problem.bits) <= kKeptCellsIfShared;
  const bool applies = small && problem.bits > 1 && graph.edges > 0 && !problem.max_log &&
                       problem.damping == 0 && !problem.dampings && largest_degree(users_of(graph)) <= 2;
  constexpr PairedChoice kGeneral{PairedNumber::kNone, Sharing::kUnlessSmall};
  if (!applies) return kGeneral;
  double strongest = 0;
  for (int64_t i = 0; i < graph.edges << problem.bits; ++i) {
    const auto value = Complex<double>::at(problem.values, i, problem.parts);
    strongest = maximum(value.dot(value), strongest) + 0 * value.dot(value);  // propagates NaN
  }
  // Fading makes some user of a tile much stronger than the mean.
  const double gain = problem.gains ? double(3 + problem.antennas) : 1;
  const double message_bits =
      4 * strongest * gain * problem.scale * problem.scale * kLog2E * problem.parts / 2;
  const bool is_usual = kWorthFixing<T> && !for_gradients && has_scma_chips(problem) && !problem.prior;
  // Floats begin to fail at 75 bits, but up to 90 they are still faster than plain doubles.
  if (is_usual && !problem.gains && message_bits > 75 && message_bits <= 455)
    return {PairedNumber::kRatios, Sharing::kNever};
  // Gains and priors are unbounded, so they need the range of doubles.
  if (kWorthFixing<T> && message_bits <= 90 && !problem.prior && !problem.gains)
    return {PairedNumber::kFloat, Sharing::kNever};
  if (is_usual && SX_HAS_WIDE_SHORTCUT && message_bits > (problem.gains ? 650 : 1250) &&
      message_bits <= 60000)
    return {PairedNumber::kWide, Sharing::kNever};
  if (!(message_bits <= 1250)) return kGeneral;
  // Sharing a table moves factors into the messages, which uses up more range the higher the degree.
  const bool shared = message_bits * double(graph.max_chip_degree * graph.max_chip_degree) <= 1700;
  return {PairedNumber::kDouble, shared ? Sharing::kWherePrecise : Sharing::kNever};
}

// More specialised than the execute() of kernels/bp.h, so a CPU takes this one.
template <class T>
void execute(RegisterExecutor<T>& executor, const BpDetect<T>& job) {
  if (job.problem.frames == 0) return;
  const auto [number, sharing] = choose_paired(job.problem, false);
  const BpTile<T> tile{BpPasses<T>::make(executor, job.problem, job.llr, sharing)};
  if constexpr (kWorthFixing<T>) {
    if (number == PairedNumber::kFloat)
      return run_shortcut(executor, tile, PlainShortcut<T, float>(executor, tile.passes));
    if (number == PairedNumber::kRatios) {
      if (const RatioShortcut ratios(executor, tile.passes); ratios.fits())
        return run_shortcut(executor, tile, ratios);
    }
#if SX_HAS_WIDE_SHORTCUT
    if (number == PairedNumber::kWide)
      return run_shortcut(executor, tile, WideShortcut(executor, tile.passes));
#endif
  }
  if (number != PairedNumber::kNone)
    return run_shortcut(executor, tile, PlainShortcut<T, double>(executor, tile.passes));
  executor.for_tiles(job.problem.frames, tile.space(), tile);
}

}  // namespace scdma::SX_TARGET
