// Bit LLRs from soft symbols s. The other users are cancelled, and what is left of them counts as Gaussian noise.
// For user i, with v the variance that an estimate implies and p = |a|^2:
//
// clang-format off
//   energy        E_i = sum_j p_ji
//   matched       m_i = E_i s_i + sum_j conj(a_ji) (y - A s)_j
//   interference  I_i = sum_j p_ji sum_(k != i) p_jk v_k / E_i
//   level x has the log-weight x (m_i - E_i x / 2) / (noise_var + I_i), doubled for complex samples
// clang-format on
//
// The LLRs of those weights then pass through the calibration, and the prior is added.
#pragma once

#include "jobs/soft_output.h"
#include "kernels/axis_weights.h"
#include "kernels/cells.h"
#include "kernels/graph.h"
#include "kernels/samples.h"

namespace scdma::SX_TARGET {

template <class T, int parts>
struct ArrangeSamplesByArc {
  Graph graph;
  const T* by_edge;
  T* by_arc;  // the chips' arcs, then the users'

  SX_DEVICE void operator()(int64_t, int64_t index) const {
    const bool users = index >= graph.edges;
    const int64_t edge = side_of(graph, users).edge[users ? index - graph.edges : index];
    for (int part = 0; part < parts; ++part) by_arc[parts * index + part] = by_edge[parts * edge + part];
  }
};

// The plain case is real BPSK without gains or priors. It has code of its own, and one cell for each user.
template <class T>
bool is_plain(const SoftOutput<T>& job) {
  return !job.complex_samples && job.axis_bits == 1 && !job.gains && !job.prior;
}

template <class Cell, int parts, bool plain>
struct SoftOutputCells {
  // A chip holds y, then the residual and the variance on it. A user holds its estimate and variance, then its
  // matched filter's output, E and I.
  static constexpr int kChip = parts + 1, kUser = plain ? 1 : parts + 2;
  Cell *settings, *chips, *users, *gains, *llr;  // an LLR starts as its prior

  template <class T>
  SX_INLINE SoftOutputCells(Carver<Cell>& carver, const SoftOutput<T>& job) {
    settings = carver.take(kSettings);
    chips = carver.take(job.graph.chips * kChip);
    users = carver.take(job.graph.users * kUser);
    gains = carver.take(job.gains ? job.graph.edges * parts : 0);
    llr = plain ? users : carver.take(job.graph.users * job.axes * job.axis_bits);
  }
};

// An odd, piecewise linear map, with a separate slope after each breakpoint.
template <class Real, class Value>
SX_DEVICE_CALL Value calibrated(const Value& llr, const Value* slopes) {
  constexpr Real kBreakpoints[kSlopes] = {0, 1, 2, 4, 6, 9, 13, 20};
  const Value size = magnitude(llr);
  Value below = minimum(Value(kBreakpoints[1]), size), result = slopes[0] * below;
  SX_UNROLL
  for (int i = 1; i < kSlopes; ++i) {
    const Value above = i + 1 < kSlopes ? minimum(Value(kBreakpoints[(i + 1) % kSlopes]), size) : size;
    result = add_product(result, slopes[i], above - below);
    below = above;
  }
  return if_negative(llr, Value(0) - result, result);
}

template <class T, int parts, bool plain>
struct SoftOutputTile {
  SoftOutput<T> job;
  const T* by_arc;  // null if there are gains

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    Carver<typename Team::Cell> carver{team.cells};
    const SoftOutputCells<typename Team::Cell, parts, plain> cells(carver, job);
    load(team, cells);
    cancel(team, cells);
    match(team, cells);
    if (!plain && job.prior) remove_prior_feedback(team, cells);
    store(team, cells);
  }

 private:
  template <class Team, class Cells>
  SX_DEVICE void load(Team& team, const Cells& cells) const {
    using Value = typename Team::Value;
    const Side chips = chips_of(job.graph), users = users_of(job.graph);
    if (job.settings_per_frame) {
      load_records(team, cells.settings, 1, job.settings, kSettings, 1, nullptr);
    } else {
      team.for_range(kSettings, [&](int64_t i) SX_LAMBDA { cells.settings[i] = Value(job.settings[i]); });
    }
    load_records(team, cells.chips, Cells::kChip, job.y, chips.nodes, parts, chips.position);
    load_records(team, cells.users, Cells::kUser, job.estimates, users.nodes, job.axes, users.position);
    if constexpr (!plain) {
      team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
        Value* const own = cells.users + user * Cells::kUser;
        if (parts > job.axes) own[1] = Value(0);
        Value variance(0);
        for (int axis = 0; axis < job.axes; ++axis)
          variance = variance + variance_between_levels(own[axis], job.axis_bits, static_cast<T>(job.unit));
        own[parts] = variance;
      });
      if (job.prior)
        load_records(team, cells.llr, 1, job.prior, users.nodes * job.axes * job.axis_bits, 1, nullptr);
      if (job.gains) load_faded<parts>(team, cells.gains, job.values, job.gains, job.graph.edges);
    }
  }

  template <class Value, class Node>
  SX_DEVICE static WithAxes<Value, parts> weight(const T* shared, const Value* faded, const Node& node,
                                                 int slot) {
    if (!plain && !shared) return sample_at<Value, parts>(faded, node.edge(slot) * parts);
    return sample_at<Value, parts>(shared, node.arc(slot) * parts);
  }

  template <class Value>
  SX_DEVICE static Value variance_of(const Value* user) {
    if constexpr (plain) {
      return subtract_product(Value(1), user[0], user[0]);
    } else {
      return user[parts];
    }
  }

  // Variances are stored divided by the mean energy, so that fourth powers of the values do not overflow or
  // underflow.
  template <class Team, class Cells>
  SX_DEVICE void cancel(Team& team, const Cells& cells) const {
    using Value = typename Team::Value;
    using Number = WithAxes<Value, parts>;
    const Value shrink = Value(1) / cells.settings[kMeanEnergy];
    const T* const shared = by_arc;
    team.for_nodes(chips_of(job.graph), Walk<Order::kAny, false>{}, [=](const auto& chip) SX_LAMBDA {
      Value* const own = cells.chips + chip.self() * Cells::kChip;
      Number residual = sample_at<Value, parts>(own, 0);
      Value variance(0);
      for (int slot = 0; slot < chip.degree; ++slot) {
        const Value* const user = cells.users + chip.neighbour(slot) * Cells::kUser;
        const Number a = weight(shared, cells.gains, chip, slot);
        residual = minus_product(residual, a, sample_at<Value, parts>(user, 0));
        variance = add_product(variance, power_of(a), variance_of(user));
      }
      put_sample(own, residual);
      own[parts] = variance * shrink;
    });
  }

  template <class Team, class Cells>
  SX_DEVICE void match(Team& team, const Cells& cells) const {
    using Value = typename Team::Value;
    using Number = WithAxes<Value, parts>;
    const Value mean_energy = cells.settings[kMeanEnergy], shrink = Value(1) / mean_energy;
    const Value least_energy =
        maximum(Value(static_cast<T>(1e-37)), mean_energy * Value(static_cast<T>(1e-18)));
    const T* const shared = by_arc ? by_arc + job.graph.edges * parts : nullptr;
    team.for_nodes(users_of(job.graph), Walk<Order::kAny, false>{}, [=](const auto& user) SX_LAMBDA {
      Value* const own = cells.users + user.self() * Cells::kUser;
      const Value own_variance = variance_of(own) * shrink;
      Number matched = on_all_axes<Number>(Value(0));
      Value energy(0), others(0);
      for (int slot = 0; slot < user.degree; ++slot) {
        const Value* const chip = cells.chips + user.neighbour(slot) * Cells::kChip;
        const Number a = weight(shared, cells.gains, user, slot);
        const Value power = power_of(a);
        matched = plus_conjugate_product(matched, a, sample_at<Value, parts>(chip, 0));
        energy = energy + power;
        others = add_product(others, power, subtract_product(chip[parts], power, own_variance));
      }
      matched = plus_product(matched, energy, sample_at<Value, parts>(own, 0));
      const Value interference = maximum(Value(0), others) / maximum(least_energy, energy) * mean_energy;
      if constexpr (plain) {
        own[0] = (matched + matched) / (cells.settings[kNoiseVar] + interference);
      } else {
        put_sample(own, matched);
        own[parts] = energy;
        own[parts + 1] = interference;
      }
    });
  }

  template <class Cells, class Value>
  SX_DEVICE AxisWeights<T, Value> weights_of(const Cells& cells, const Value* own, int64_t user,
                                             int axis) const {
    const Value unit(static_cast<T>(job.unit));
    const Value factor =
        Value(static_cast<T>(parts * job.unit)) / (cells.settings[kNoiseVar] + own[parts + 1]);
    return {factor * own[axis], factor * own[parts] * unit * Value(static_cast<T>(0.5)),
            job.prior ? cells.llr + user * job.axes * job.axis_bits + axis : nullptr, job.axes,
            job.axis_bits};
  }

  // A prior shifts its user's estimate, and the users on the same chips adapt to that shift. So a fraction I
  // / (noise_var + I) of it feeds back through the residual. An extrinsic LLR must not include that.
  template <class Team, class Cells>
  SX_DEVICE void remove_prior_feedback(Team& team, const Cells& cells) const {
    using Value = typename Team::Value;
    const Side users = users_of(job.graph);
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      Value* const own = cells.users + users.position[user] * int64_t{Cells::kUser};
      const Value share = own[parts + 1] / (cells.settings[kNoiseVar] + own[parts + 1]);
      const Value feedback = share * own[parts] * Value(static_cast<T>(job.unit));
      for (int axis = 0; axis < job.axes; ++axis)
        own[axis] =
            subtract_product(own[axis], feedback, weights_of(cells, own, user, axis).mean_shift_by_prior());
    });
  }

  template <class Team, class Cells>
  SX_DEVICE void store(Team& team, const Cells& cells) const {
    using Value = typename Team::Value;
    const Side users = users_of(job.graph);
    const Value* const slopes = cells.settings + kFirstSlope;
    const int bits = job.axes * job.axis_bits;
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      if constexpr (plain) {
        cells.llr[user] = calibrated<T>(cells.users[user], slopes);
      } else {
        const Value* const own = cells.users + users.position[user] * int64_t{Cells::kUser};
        for (int axis = 0; axis < job.axes; ++axis) {
          const auto weights = weights_of(cells, own, user, axis);
          Value extrinsic[kMostAxisBits];  // each needs the other bits' priors
          for (int bit = 0; bit < job.axis_bits; ++bit)
            extrinsic[bit] = calibrated<T>(weights.llr(bit), slopes);
          for (int bit = 0; bit < job.axis_bits; ++bit) {
            Value& llr =
                cells.llr[user * bits + bit * job.axes + axis];  // the bits alternate between the axes
            llr = job.prior ? llr + extrinsic[bit] : extrinsic[bit];
          }
        }
      }
    });
    store_cells(team, job.llr, cells.llr, users.nodes * bits, plain ? users.position : nullptr);
  }
};

template <int parts, bool plain, class Executor, class T>
void run_soft_output(Executor& executor, const SoftOutput<T>& job) {
  T* by_arc = nullptr;
  if (!job.gains) {
    by_arc = executor.template allocate<T>(2 * job.graph.edges * parts);
    executor.map(1, 2 * job.graph.edges, ArrangeSamplesByArc<T, parts>{job.graph, job.values, by_arc});
  }
  Carver<T> counter{nullptr};
  SoftOutputCells<T, parts, plain>(counter, job);
  executor.for_tiles(job.frames, {counter.used}, SoftOutputTile<T, parts, plain>{job, by_arc});
}

template <class Executor, class T>
void execute(Executor& executor, const SoftOutput<T>& job) {
  if constexpr (sizeof(T) < 8) {
    if (is_plain(job)) return run_soft_output<1, true>(executor, job);
  }
  if (job.complex_samples) return run_soft_output<2, false>(executor, job);
  run_soft_output<1, false>(executor, job);
}

}  // namespace scdma::SX_TARGET
