// The linear MMSE estimate x = (H'H + ridge)^-1 H'y of the real equations, by conjugate gradients, and its LLRs.
//
// A frame stops changing once it has converged, so its result does not depend on the other frames of its
// tile.
#pragma once

#include "kernels/ep_chip.h"
#include "kernels/ep_symbols.h"

namespace scdma::SX_TARGET {

template <class Cell, class T>
struct LmmseCells {
  ReceivedEquations<Cell, T> received;
  Cell *estimate, *gradient, *direction;  // [user][axis]
  Cell *residual, *image;                 // [chip][row]: y - H estimate, and H direction
  Cell *scales, *precisions;              // [user]: 1 / the diagonal of H'H + ridge; 1 / the error's variance
  Cell *messages, *llrs;

  SX_INLINE LmmseCells(Carver<Cell>& carver, const Reception<T>& reception, bool with_messages)
      : received(carver, reception) {
    const Graph& graph = reception.graph;
    estimate = carver.take(graph.users * reception.axes);
    gradient = carver.take(graph.users * reception.axes);
    direction = carver.take(graph.users * reception.axes);
    residual = carver.take(graph.chips * received.kept.rows);
    image = carver.take(graph.chips * received.kept.rows);
    scales = carver.take(graph.users);
    precisions = carver.take(graph.users);
    messages = carver.take(with_messages ? graph.edges : 0);
    llrs = carver.take(graph.users * reception.bits);
  }
};

// Runs twice: first to find the precisions (for just one frame if there are no gains), then to detect.
template <class T, int axes, class Rows>
struct LmmseTile {
  LmmseDetect<T> job;
  Rows rows;
  T* precisions;  // [frames or 1, users], by the users' packed indices
  bool detecting;

  SX_INLINE bool passes_messages() const { return !detecting && !job.exact_variances; }

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    using Cell = typename Team::Cell;
    Carver<Cell> carver{team.cells};
    const LmmseCells<Cell, T> cells(carver, job.reception, passes_messages());
    const Cell nan_flag = cells.received.load(team, job.reception);
    const int64_t users = job.reception.graph.users;
    if (passes_messages()) {
      find_tree_precisions(team, cells);
    } else {
      find_scales(team, cells);
      // The error's covariance is noise * (H'H + ridge)^-1, of which each solve gives one column.
      for (int64_t user = 0; user < (detecting ? 1 : users) && !team.is_interrupted(1); ++user) {
        solve(team, cells, detecting ? -1 : user * axes);
        if (detecting) return write_llrs(team, cells, nan_flag);
        team.for_range(1, [&](int64_t) SX_LAMBDA {
          cells.precisions[user] = Cell(1 / noise()) / cells.estimate[user * axes];
        });
      }
    }
    store_cells(team, precisions, cells.precisions, users, nullptr);
  }

 private:
  SX_DEVICE T noise() const { return T(1) / job.reception.parts; }
  SX_DEVICE T ridge() const { return noise() * axes; }  // an axis of a symbol has variance 1 / axes

  // The limit on iterations is generous: in exact arithmetic, one for each unknown would do.
  template <class Team>
  SX_DEVICE bool goes_on(Team& team, int64_t iteration) const {
    const Graph& graph = job.reception.graph;
    return iteration < 100 + 10 * axes * graph.users && !team.is_interrupted(graph.edges);
  }

  template <class Team, class Cell>
  SX_DEVICE void find_scales(Team& team, const LmmseCells<Cell, T>& cells) const {
    team.for_nodes(users_of(job.reception.graph), Walk<Order::kAny, false>{},
                   [&](const auto& user) SX_LAMBDA {
                     Cell diagonal(ridge());
                     for (int slot = 0; slot < user.degree; ++slot) {
                       for (int row = 0; row < rows; ++row) {
                         const Cell entry = cells.received.kept.at(rows, user.edge(slot), row, 0);
                         diagonal = add_product(diagonal, entry, entry);
                       }
                     }
                     cells.scales[user.self()] = Cell(1) / diagonal;
                   });
  }

  // The right-hand side is the vector with a one at `unit`, or H'y if that is negative. The residual is kept at
  // the chips, which rounds far better than forming H'H does. A preconditioner would lead out of the range of
  // H', where an overloaded system converges slowly.
  template <class Team, class Cell>
  SX_DEVICE void solve(Team& team, const LmmseCells<Cell, T>& cells, int64_t unit) const {
    const int64_t unknowns = job.reception.graph.users * axes, samples = job.reception.graph.chips * rows;
    const Cell zero(0);
    fill_cells(team, cells.estimate, unknowns, zero);
    fill_cells(team, cells.direction, unknowns, zero);
    team.for_range(samples, [&](int64_t i) SX_LAMBDA {
      cells.residual[i] = unit < 0 ? cells.received.kept.samples[i] : zero;
    });

    Cell goal = zero, last_norm(1);
    for (int64_t t = 0; goes_on(team, t); ++t) {
      renew_gradient(team, cells, unit);
      Cell norm = zero, error = zero, slope = zero, length = zero;
      // The error is in units of symbols, so that strong users do not hide weak ones.
      team.for_range(unknowns, [&](int64_t i) SX_LAMBDA {
        const Cell step = cells.gradient[i] * cells.scales[i / axes];
        norm = add_product(norm, cells.gradient[i], cells.gradient[i]);
        error = add_product(error, step, step);
      });
      norm = team.sum(norm);
      error = team.sum(error);
      if (t == 0) goal = error * Cell(job.tolerance * job.tolerance);
      const auto if_active = [&](Cell value) SX_LAMBDA { return if_negative(goal - error, value, zero); };
      if (team.sum_frames(if_active(Cell(1))) == 0) return;

      const Cell momentum = if_active(norm / last_norm);
      last_norm = norm;
      team.for_range(unknowns, [&](int64_t i) SX_LAMBDA {
        const Cell direction = cells.direction[i] =
            add_product(cells.gradient[i], momentum, cells.direction[i]);
        slope = add_product(slope, direction, cells.gradient[i]);
        length = add_product(length, direction, direction);
      });
      renew_image(team, cells);
      Cell curvature = length * Cell(ridge());
      team.for_range(samples, [&](int64_t i) SX_LAMBDA {
        curvature = add_product(curvature, cells.image[i], cells.image[i]);
      });
      slope = team.sum(slope);
      const Cell step = if_active(slope / team.sum(curvature));
      team.for_range(unknowns, [&](int64_t i) SX_LAMBDA {
        cells.estimate[i] = add_product(cells.estimate[i], step, cells.direction[i]);
      });
      team.for_range(samples, [&](int64_t i) SX_LAMBDA {
        cells.residual[i] = subtract_product(cells.residual[i], step, cells.image[i]);
      });
    }
  }

  template <class Team, class Cell>
  SX_DEVICE void renew_gradient(Team& team, const LmmseCells<Cell, T>& cells, int64_t unit) const {
    const auto correlate = [cells, unit, rows = rows, ridge = ridge()](const auto& user) SX_LAMBDA {
      for (int p = 0; p < axes; ++p) {
        const int64_t i = user.self() * axes + p;
        Cell sum = subtract_product(Cell(T(i == unit)), Cell(ridge), cells.estimate[i]);
        for (int slot = 0; slot < user.degree; ++slot) {
          const Cell* residual = cells.residual + user.neighbour(slot) * rows;
          for (int row = 0; row < rows; ++row)
            sum = add_product(sum, cells.received.kept.at(rows, user.edge(slot), row, p), residual[row]);
        }
        cells.gradient[i] = sum;
      }
    };
    team.for_nodes(users_of(job.reception.graph), Walk<Order::kAny, false>{}, correlate);
  }

  template <class Team, class Cell>
  SX_DEVICE void renew_image(Team& team, const LmmseCells<Cell, T>& cells) const {
    const auto spread = [cells, rows = rows](const auto& chip) SX_LAMBDA {
      for (int row = 0; row < rows; ++row) {
        Cell sum(0);
        for (int slot = 0; slot < chip.degree; ++slot) {
          const Cell* direction = cells.direction + chip.neighbour(slot) * axes;
          for (int p = 0; p < axes; ++p)
            sum = add_product(sum, cells.received.kept.at(rows, chip.edge(slot), row, p), direction[p]);
        }
        cells.image[chip.self() * rows + row] = sum;
      }
    };
    team.for_nodes(chips_of(job.reception.graph), Walk<Order::kAny, false>{}, spread);
  }

  // Belief propagation for Gaussian symbols, of which only the precisions are needed. They rise
  // monotonically.
  template <class Team, class Cell>
  SX_DEVICE void find_tree_precisions(Team& team, const LmmseCells<Cell, T>& cells) const {
    using Message = Gaussian<Cell, axes>;
    const Graph& graph = job.reception.graph;
    const GaussianExchange<Cell, T, axes, Rows> exchange{cells.received.kept, rows, noise()};
    const Cell zero(0), prior(axes), goal(square_root(job.tolerance));
    fill_cells(team, cells.messages, graph.edges, zero);
    fill_cells(team, cells.precisions, graph.users, prior);
    Cell active(-1);
    for (int64_t t = 0; goes_on(team, t) && team.sum_frames(active) < 0; ++t) {
      Cell change = zero;
      team.for_nodes(chips_of(graph), Walk<Order::kLayers, false>{}, [&](const auto& chip) SX_LAMBDA {
        for (int slot = 0; slot < chip.degree; ++slot) {
          const Cell others = cells.precisions[chip.neighbour(slot)] - cells.messages[chip.edge(slot)];
          Message symbol = Message::of([&](int) SX_LAMBDA { return zero; });
          symbol.matrix(0, 0) = symbol.matrix(axes - 1, axes - 1) = Cell(1) / maximum(prior, others);
          symbol.store(team.scratch(), slot);
        }
        exchange(chip, team.scratch());
        for (int slot = 0; slot < chip.degree; ++slot) {
          const Message fresh = Message::load(team.scratch(), slot);
          Cell &message = cells.messages[chip.edge(slot)],
               &precision = cells.precisions[chip.neighbour(slot)];
          const Cell rise = if_negative(active, maximum(zero, fresh.matrix(0, 0) - message), zero);
          message = message + rise;
          precision = precision + rise;
          change = change + rise / precision;
        }
      });
      active = if_negative(goal * Cell(T(graph.users)) - team.sum(change), active, zero);
    }
  }

  // A symbol's likelihood is its Gaussian posterior divided by its Gaussian prior.
  template <class Team, class Cell>
  SX_DEVICE void write_llrs(Team& team, const LmmseCells<Cell, T>& cells, Cell nan_flag) const {
    const Reception<T>& reception = job.reception;
    const Side users = users_of(reception.graph);
    const Constellation<T, axes> symbols(reception);
    if (reception.gains) load_cells(team, cells.precisions, precisions, users.nodes, nullptr);
    team.for_range(users.nodes, [&](int64_t user) SX_LAMBDA {
      const int64_t ours = users.position[user];
      const Cell precision = reception.gains ? cells.precisions[ours] : Cell(precisions[ours]);
      auto message = Gaussian<Cell, axes>::of([](int) SX_LAMBDA { return Cell(0); });
      for (int p = 0; p < axes; ++p) {
        message.vector(p) = cells.estimate[ours * axes + p] * precision;
        message.matrix(p, p) = precision - Cell(axes);
      }
      const auto belief = team.scratch();
      for (int x = 0; x < symbols.belief_cells(); ++x) belief[x] = nan_flag;
      symbols.add(belief, 0, message, Cell(1));
      symbols.bit_llrs(belief, cells.llrs + user * reception.bits, false);
    });
    store_cells(team, job.llr, cells.llrs, users.nodes * reception.bits, nullptr);
  }
};

template <int axes, class Executor, class T, class Rows>
void run_lmmse(Executor& executor, const LmmseDetect<T>& job, Rows rows) {
  const Reception<T>& reception = job.reception;
  const int64_t channels = reception.gains ? reception.frames : smaller(reception.frames, 1);
  T* const precisions = executor.template allocate<T>(channels * reception.graph.users);
  const int64_t exchange =
      GaussianExchange<T, T, axes, Rows>::scratch_cells(reception.graph.max_chip_degree, rows);
  for (int pass = 0; pass < 2; ++pass) {
    const LmmseTile<T, axes, Rows> tile{job, rows, precisions, pass == 1};
    Carver<T> counter{nullptr};
    LmmseCells<T, T>(counter, reception, tile.passes_messages());
    executor.for_tiles(tile.detecting ? reception.frames : channels,
                       {counter.used, tile.passes_messages() ? exchange : 1 << reception.bits}, tile);
  }
}

template <class Executor, class T>
void execute(Executor& executor, const LmmseDetect<T>& job) {
  const int rows = rows_kept(job.reception);
  if (job.reception.axes == 2) return run_lmmse<2>(executor, job, rows);
  if (rows == 1) return run_lmmse<1>(executor, job, Fixed<1>{});
  run_lmmse<1>(executor, job, rows);
}

}  // namespace scdma::SX_TARGET
