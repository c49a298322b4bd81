// ep_rule.h's iteration, specialised for BPSK, real values that all frames share, the layered schedule and no
// damping. Every matrix is then a scalar, and much can be precomputed for all frames.
#pragma once

#include "kernels/ep_rule.h"

namespace scdma::SX_TARGET {

template <class T>
struct PlainEdge {
  T value, energy, inverse;
  T least_variance;  // the noise variance, or more if the precision would exceed kMaxPrecision
};

template <class T>
struct PreparePlainEdges {
  const T* values;
  PlainEdge<T>* edges;

  SX_DEVICE void operator()(int64_t, int64_t edge) const {
    const T value = values[edge], energy = value * value;
    edges[edge] = {value, energy, energy < T(1e-30) ? 0 : 1 / value,
                   maximum(T(1), energy / T(kMaxPrecision))};
  }
};

// Prefetches a belief for the next chip, whose arc follows this one's in the run. After the last chip the
// prefetch is useless but harmless.
template <class Cell, class Node>
SX_DEVICE void fetch_next_chips_user([[maybe_unused]] const Cell* beliefs, [[maybe_unused]] const Node& chip,
                                     [[maybe_unused]] int slot) {
#if SX_LOCKSTEP == 1
  __builtin_prefetch(beliefs + chip.neighbours[chip.arc(slot) + 1]);
#endif
}

// The first iteration reads no messages, and the last one writes none.
enum class Stage { kFirst, kMiddle, kLast };

template <Stage stage, class Cell, class T, class Node, class Array>
SX_DEVICE void update_plain_chip(const EpRule<Cell, T, Antipodal<T>, Fixed<1>>& rule,
                                 const PlainEdge<T>* edges, const Node& chip, Array slots) {
  using Message = Gaussian<Cell, 1>;
  constexpr bool kFirst = stage == Stage::kFirst;
  for (int slot = 0; slot < chip.degree; ++slot) {
    slots[2 * slot] =
        kFirst ? tanh(*rule.of_user(rule.beliefs, chip, slot)) : rule.tilted(chip, slot, slots).vector(0);
  }

  Cell residual = rule.exchange.equations.samples[chip.self()], total(1);
  for (int slot = 0; slot < chip.degree; ++slot) {
    const PlainEdge<T>& edge = edges[chip.edge(slot)];
    fetch_next_chips_user(rule.beliefs, chip, slot);
    const Message tilted = Antipodal<T>::with_mean(slots[2 * slot]);
    const Message symbol = kFirst ? tilted : cavity<T>(tilted, rule.sent(chip, slot));
    const Cell variance = Cell(edge.energy) * symbol.matrix(0, 0);
    residual = subtract_product(residual, Cell(edge.value), symbol.vector(0));
    total = total + variance;
    Message{{symbol.vector(0), variance}}.store(slots, slot);
  }

  for (int slot = 0; slot < chip.degree; ++slot) {
    const PlainEdge<T>& edge = edges[chip.edge(slot)];
    const Message own = Message::load(slots, slot);
    const Cell variance = total - own.matrix(0, 0);
    Cell precision = Cell(edge.energy) / maximum(Cell(edge.least_variance), variance);
    Cell& belief = *rule.of_user(rule.beliefs, chip, slot);
    Cell others = belief;
    if constexpr (!kFirst) {
      const Message old = rule.sent(chip, slot);
      precision =
          minimum(precision, maximum(Cell(T(kMinPrecisionLimit)), old.matrix(0, 0) * Cell(T(kMaxGrowth))));
      others = others - old.vector(0);
    }
    const Cell information = precision * add_product(own.vector(0), residual, Cell(edge.inverse));
    if constexpr (stage == Stage::kLast) {
      const Cell rest = add_product(residual, Cell(edge.value), own.vector(0));
      Cell& result = *rule.of_user(rule.next_beliefs, chip, slot);
      result = add_product(result, Cell(edge.value) / maximum(Cell(1), variance), rest);
    } else {
      Message{{information, precision}}.store(rule.messages, chip.edge(slot));
    }
    belief = others + information;
  }
}

}  // namespace scdma::SX_TARGET
