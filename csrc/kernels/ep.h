// Chooses the kinds of symbols and of chips for a job of expectation propagation. Only float32 has special ones.
#pragma once

#include "kernels/ep_qam16.h"
#include "kernels/ep_qpsk.h"
#include "kernels/ep_sample.h"
#include "kernels/ep_tile.h"

namespace scdma::SX_TARGET {

template <class Executor, class T>
const PlainEdge<T>* plain_edges_of(Executor& executor, const EpDetect<T>& job) {
  const Reception<T>& reception = job.reception;
  if (reception.gains || !job.layered || job.damping != 0 || job.stop_when_settled) return nullptr;
  auto* const edges = executor.template allocate<PlainEdge<T>>(reception.graph.edges);
  executor.map(1, reception.graph.edges, PreparePlainEdges<T>{reception.graph, reception.values, edges});
  return edges;
}

template <class Executor, class T, class Symbols>
void run_on_one_sample(Executor& executor, const EpDetect<T>& job, const Symbols& symbols) {
  const Reception<T>& reception = job.reception;
  SampleEdge<T>* shared = nullptr;
  if (!reception.gains) {
    shared = executor.template allocate<SampleEdge<T>>(reception.graph.edges);
    executor.map(1, reception.graph.chips,
                 PrepareSampleEdges<T>{reception.graph, reception.values, job.real_values ? 1 : 2,
                                       Symbols::kUnit, shared});
  }
  run_ep(executor, job, symbols,
         SampleChips<T, Symbols::template Message<T>::kCorrelated>{shared, Symbols::kUnit});
}

template <bool correlated, class Executor, class T>
void run_qam(Executor& executor, const EpDetect<T>& job) {
  if (job.reception.bits == 2) return run_on_one_sample(executor, job, Qpsk<T, correlated>{});
  run_on_one_sample(executor, job, Qam16<T, correlated>{job.prior != nullptr});
}

template <class T>
struct MakeComplex {
  const T* real;
  T* pairs;

  SX_DEVICE void operator()(int64_t, int64_t i) const { Complex<T>::at(real, i, 1).put(pairs, i); }
};

// Real BPSK has so little arithmetic that on a CPU it gains from `wide` tiles.
template <class Wide, class Executor, class T>
void execute(Wide& wide, Executor& executor, EpDetect<T> job) {
  Reception<T>& reception = job.reception;
  const int rows = rows_kept(reception);
  const T noise = T(1) / reception.parts;
  const bool antipodal = !reception.points && reception.bits == 1 && reception.axes == 1;
  [[maybe_unused]] const bool in_closed_form = job.is_qam && reception.bits <= 4 && rows == 2;
  if constexpr (sizeof(T) == 4) {
    if (antipodal && rows == 1)
      return run_ep(wide, job, Antipodal<T>{}, AnyChips<T, 1, Fixed<1>>{{}, noise},
                    plain_edges_of(wide, job));
    if (antipodal && rows == 2)
      return run_ep(executor, job, Antipodal<T>{}, AnyChips<T, 1, Fixed<2>>{{}, noise});
    if (in_closed_form && job.real_values && !reception.gains) return run_qam<false>(executor, job);
  }
  if (job.real_values) {
    T* const pairs = executor.template allocate<T>(2 * reception.graph.edges);
    executor.map(1, reception.graph.edges, MakeComplex<T>{reception.values, pairs});
    reception.values = pairs;
    job.real_values = false;
  }
  if constexpr (sizeof(T) == 4) {
    if (in_closed_form) return run_qam<true>(executor, job);
  }
  if (job.is_qam) {
    T* const points = executor.template allocate<T>(2 << reception.bits);
    executor.map(1 << reception.bits, 2, ListQamPoints<T>{reception.bits / 2, points});
    reception.points = points;
  }
  if constexpr (sizeof(T) == 4) {
    if (reception.axes == 2 && rows == 2)
      return run_on_one_sample(executor, job, Constellation<T, 2>(reception));
  }
  if (antipodal) return run_ep(executor, job, Antipodal<T>{}, AnyChips<T, 1, int>{rows, noise});
  if (reception.axes == 1)
    return run_ep(executor, job, Constellation<T, 1>(reception), AnyChips<T, 1, int>{rows, noise});
  run_ep(executor, job, Constellation<T, 2>(reception), AnyChips<T, 2, int>{rows, noise});
}

template <class Executor, class T>
void execute(Executor& executor, const EpDetect<T>& job) {
  execute(executor, executor, job);
}

}  // namespace scdma::SX_TARGET
