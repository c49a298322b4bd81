// L-BFGS with backtracking. A codebook search takes millions of steps of a few microseconds each, so the call
// overhead of SciPy's or torch's optimisers would dominate.
#pragma once

#include <cmath>
#include <deque>
#include <vector>

namespace scdma {

class Lbfgs {
 public:
  using Vector = std::vector<double>;

  // Moves x by at most `reach`, and updates the value and gradient, which f(x, gradient) gives. False if it is stuck.
  template <class F>
  bool step(Vector& x, double& value, Vector& gradient, double reach, const F& f) {
    Vector direction = descent(gradient), trial(x.size()), trial_gradient(x.size());
    const double slope = dot(direction, gradient), length = std::sqrt(dot(direction, direction));
    if (!(slope < 0)) return false;
    double size = length > reach ? reach / length : 1;
    for (int attempt = 0; attempt < kAttempts; ++attempt, size *= 0.4) {
      trial = x;
      add(trial, size, direction);
      const double trial_value = f(trial, trial_gradient);
      if (!(trial_value <= value + 1e-4 * size * slope)) continue;
      Change change{trial, trial_gradient, 0, 0};
      add(change.x, -1, x);
      add(change.gradient, -1, gradient);
      change.curvature = dot(change.x, change.gradient);
      if (change.curvature > 0) history_.push_back(std::move(change));
      if (history_.size() > kMemory) history_.pop_front();
      x.swap(trial);
      gradient.swap(trial_gradient);
      value = trial_value;
      return true;
    }
    return false;
  }

  static double dot(const Vector& a, const Vector& b) {
    double sum = 0;
    for (size_t i = 0; i < a.size(); ++i) sum += a[i] * b[i];
    return sum;
  }

 private:
  static constexpr size_t kMemory = 12;
  static constexpr int kAttempts = 25;

  struct Change {
    Vector x, gradient;
    double curvature, weight;
  };

  static void add(Vector& sum, double factor, const Vector& term) {
    for (size_t i = 0; i < sum.size(); ++i) sum[i] += factor * term[i];
  }

  Vector descent(Vector direction) {
    for (auto change = history_.rbegin(); change != history_.rend(); ++change) {
      change->weight = dot(change->x, direction) / change->curvature;
      add(direction, -change->weight, change->gradient);
    }
    const double scale = history_.empty() ? 0.01
                                          : history_.back().curvature /
                                                dot(history_.back().gradient, history_.back().gradient);
    for (double& entry : direction) entry *= scale;
    for (const Change& change : history_) {
      add(direction, change.weight - dot(change.gradient, direction) / change.curvature, change.x);
    }
    for (double& entry : direction) entry = -entry;
    return direction;
  }

  std::deque<Change> history_;
};

}  // namespace scdma
