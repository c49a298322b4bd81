// ep_rule.h's iteration, specialised for BPSK, real values that all frames share, the layered schedule and no
// damping. Every matrix is then a scalar, and much can be precomputed for all frames.
#pragma once

#include "kernels/ep_chip.h"
#include "kernels/ep_rule.h"

namespace scdma::SX_TARGET {

template <class T>
struct PlainEdge {
  T value, energy, inverse;
  T least_variance;  // the noise variance, or more if the precision would exceed kMaxPrecision
};

// By arc.
template <class T>
struct PreparePlainEdges {
  Graph graph;
  const T* values;
  PlainEdge<T>* edges;

  SX_DEVICE void operator()(int64_t, int64_t arc) const {
    const T value = values[chips_of(graph).edge[arc]], energy = value * value;
    edges[arc] = {value, energy, energy < T(1e-30) ? 0 : 1 / value, maximum(T(1), energy / T(kMaxPrecision))};
  }
};

// The first iteration reads no messages, and the `last` writes none. Only some iterations give a result.
template <bool first, bool gives_result, class Cell, class T, class Exchange, class Node, class Array>
SX_DEVICE void update_plain_chip(const EpRule<Cell, T, Antipodal<T>, Exchange>& rule,
                                 const PlainEdge<T>* edges, const Node& chip, Array slots, bool last) {
  using Message = Gaussian<Cell, 1>;
  for (int slot = 0; slot < chip.degree; ++slot) {
    slots[2 * slot] =
        first ? tanh(*rule.of_user(rule.beliefs, chip, slot)) : rule.tilted(chip, slot, slots).vector(0);
  }

  Cell residual = rule.exchange.equations.samples[chip.self()], total(1);
  for (int slot = 0; slot < chip.degree; ++slot) {
    const PlainEdge<T>& edge = edges[chip.arc(slot)];
    rule.fetch_next_chips_user(chip, slot);
    const Message tilted = Antipodal<T>::with_mean(slots[2 * slot]);
    const Message symbol = first ? tilted : cavity<T>(tilted, rule.sent(chip, slot));
    const Cell variance = Cell(edge.energy) * symbol.matrix(0, 0);
    residual = subtract_product(residual, Cell(edge.value), symbol.vector(0));
    total = total + variance;
    Message{{symbol.vector(0), variance}}.store(slots, slot);
  }

  for (int slot = 0; slot < chip.degree; ++slot) {
    const PlainEdge<T>& edge = edges[chip.arc(slot)];
    const Message own = Message::load(slots, slot);
    const Cell variance = total - own.matrix(0, 0);
    Cell precision = Cell(edge.energy) / maximum(Cell(edge.least_variance), variance);
    Cell& belief = *rule.of_user(rule.beliefs, chip, slot);
    Cell others = belief;
    if constexpr (!first) {
      const Message old = rule.sent(chip, slot);
      precision =
          minimum(precision, maximum(Cell(T(kMinPrecisionLimit)), old.matrix(0, 0) * Cell(T(kMaxGrowth))));
      others = others - old.vector(0);
    }
    const Cell information = precision * add_product(own.vector(0), residual, Cell(edge.inverse));
    if constexpr (gives_result) {
      const Cell rest = add_product(residual, Cell(edge.value), own.vector(0));
      Cell& result = *rule.of_user(rule.results, chip, slot);
      result = add_product(result, Cell(edge.value) / maximum(Cell(1), variance), rest);
    }
    if (!gives_result || !last) Message{{information, precision}}.store(rule.messages, chip.arc(slot));
    belief = others + information;
  }
}

}  // namespace scdma::SX_TARGET
