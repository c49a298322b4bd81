// Which iterations a tile's frames get: when a frame stops, and when it is detected again. reference/_ep.py has the same
// constants. Nothing here depends on the kind of symbols or chips, so it is compiled once.
#pragma once

#include "jobs/ep.h"
#include "kernels/oscillation.h"

namespace scdma::SX_TARGET {

// No frame stops after fewer iterations.
constexpr int kLeastIterationsToSettle = 6;
// An LLR L has moved by its change over 2 + |L|. A frame has settled once the root mean square of that is at most
// this, times the share of the new message.
constexpr double kSettledMove = 0.01;
// The mean divides by no more bits than this, so that the few that still move are not lost in a large frame.
constexpr int kMostAveragedBits = 2048;

// Undamped sweeps leave a few bits of a small system swinging, and damping does not mend those.
constexpr int kLayeredSwings = 8;

template <class T>
SX_INLINE bool may_retry(const EpDetect<T>& job) {
  return job.adapt_damping && job.iterations >= kLeastWatchedIterations;
}

// How frames that oscillate are detected again. A step is one use of damping_for_retry.
struct Retries {
  int count, first_steps;
};

// Flooding overshoots by up to the number of a user's chips, so it is safe once the share of the new message is
// below 1 over that. It goes there at once if it may add iterations, and otherwise no further than it must.
template <class T>
SX_DEVICE Retries retries_for(const EpDetect<T>& job) {
  constexpr int kMostSteps = 10;
  const int most_chips = may_retry(job) ? largest_degree(users_of(job.reception.graph)) : 0;
  if (most_chips < 3) return {0, 0};
  int steps = 1;
  T overshoot = (1 - job.damping) * T(most_chips);
  while (!job.layered && steps < kMostSteps && (overshoot *= T(kRetryShare)) > T(0.99)) ++steps;
  if (job.adapt_iterations) return {kUsualRetries, steps};
  return {steps > kUsualRetries ? steps : kUsualRetries, 1};
}

template <class Cell, class T>
class EpProgress {
 public:
  SX_INLINE static int64_t cells(const EpDetect<T>& job) {
    return bits_of(job) * (2 * may_retry(job) + job.stop_when_settled);
  }

  // `memory` has room for cells(job).
  SX_DEVICE_CALL EpProgress(const EpDetect<T>& job, Cell* memory)
      : pending_(-1),
        job_(job),
        memory_(memory),
        retries_(retries_for(job)),
        iterations_(job.iterations),
        damping_(job.damping) {
    begin_attempt();
  }

  SX_DEVICE bool is_retry() const { return retry_ > 0; }
  SX_DEVICE bool is_first() const { return t_ == 0; }
  SX_DEVICE bool is_last() const { return t_ == iterations_ - 1; }

  // Negative for the frames that take this attempt's results.
  SX_DEVICE const Cell& pending() const { return pending_; }

  // Of the new message, or 0 for a frame that has stopped.
  SX_DEVICE Cell share() const { return if_negative(moving_, Cell(1 - damping_), Cell(0)); }

  // A retry may have more iterations than the result has rows. The last row is always that of the last iteration.
  SX_DEVICE bool gives_result() const { return is_last() || t_ < last_row(); }
  SX_DEVICE int64_t row() const { return is_last() ? last_row() : t_; }

  SX_DEVICE bool wants_llrs() const { return is_watching() || is_settling(); }

  // If it wants_llrs, it must be shown this iteration's, in max-log.
  template <class Team>
  SX_DEVICE_CALL void look(Team& team, const Cell* llrs) {
    const int64_t bits = bits_of(job_);
    if (is_watching()) {
      Cell* const stored = memory_ + (job_.stop_when_settled ? bits : 0);
      const OscillationWatch<T, Cell> watch{stored, stored + bits, bits, 1,
                                            1,      T(1)};  // each bit counts as a user
      swings_ = watch.look(team, llrs, iterations_ - 1 - t_);
    }
    if (!is_settling()) return;
    const bool has_earlier = t_ >= kLeastIterationsToSettle - 1;
    Cell squares(0), *const earlier = memory_;
    team.for_range(bits, [&](int64_t i) SX_LAMBDA {
      if (has_earlier) {
        const Cell move = (llrs[i] - earlier[i]) / (Cell(2) + magnitude(llrs[i]));
        squares = add_product(squares, move, move);
      }
      earlier[i] = llrs[i];
    });
    if (!has_earlier) return;
    const T allowed = T(kSettledMove) * (1 - damping_);
    moving_ = if_negative(Cell(allowed * allowed * T(smaller(bits, kMostAveragedBits))) - team.sum(squares),
                          moving_, Cell(0));
  }

  // Goes on to the next iteration, which may be the first of another attempt. Returns whether there is one.
  template <class Team>
  SX_DEVICE_CALL bool advance(Team& team) {
    if (team.is_interrupted(job_.reception.graph.edges + 1)) return false;
    if (!is_last()) {
      // A frame that has stopped gives the same result in any later iteration, and does not swing.
      const bool skips =
          is_settling() && !is_watching() && t_ + 1 >= last_row() && !any_negative(team, moving_);
      t_ = skips ? iterations_ - 1 : t_ + 1;
      watches_ = watches_ && !skips;
      return true;
    }
    pending_ = if_negative(Cell(job_.layered ? kLayeredSwings : kFewSwings) - swings_, pending_, Cell(0));
    if (!any_negative(team, pending_)) return false;
    for (int step = 0; step < (is_retry() ? 1 : retries_.first_steps); ++step) {
      if (job_.adapt_iterations) iterations_ = divide_up(3 * iterations_, 2);
      damping_ = damping_for_retry<T>(damping_);
    }
    ++retry_;
    begin_attempt();
    return true;
  }

 private:
  SX_INLINE static int64_t bits_of(const EpDetect<T>& job) {
    return job.reception.graph.users * job.reception.bits;
  }

  SX_DEVICE int64_t last_row() const { return job_.all_iterations ? job_.iterations - 1 : 0; }
  SX_DEVICE bool is_watching() const { return watches_ && t_ >= iterations_ - 3; }
  SX_DEVICE bool is_settling() const {
    return job_.stop_when_settled && t_ >= kLeastIterationsToSettle - 2 && !is_last();
  }

  SX_DEVICE void begin_attempt() {
    moving_ = pending_;
    swings_ = Cell(0);
    t_ = 0;
    watches_ = retry_ < retries_.count;
  }

  Cell pending_, moving_, swings_;  // `moving_` is negative for the frames whose messages still change
  const EpDetect<T>& job_;
  Cell* memory_;  // the LLRs of the iteration before, if frames may stop; then the watch's
  Retries retries_;
  int retry_ = 0;
  int64_t iterations_, t_;  // of this attempt
  T damping_;
  bool watches_;
};

}  // namespace scdma::SX_TARGET
