#include "design/packing.h"

#include <algorithm>
#include <stdexcept>

#include "design/lbfgs.h"

namespace scdma {
namespace {

using Vector = Lbfgs::Vector;

constexpr int kMostIterations = 3000;
constexpr int64_t kMostSearchSteps = 1'000'000'000;
constexpr size_t kMostListed = size_t{1} << 25;

class SoftSpheres {
 public:
  SoftSpheres(const PackingProblem& problem, double target)
      : problem_(problem),
        mask_(problem.mask),
        edges_(mask_.chip.size()),
        width_(2 * problem.rank),
        half_(problem.combinations.size() / problem.rank),
        target_(target),
        finder_(mask_, problem.check_interrupt),
        rows_(edges_, std::vector<Complex>(2 * half_ + 1)),
        table_(edges_ * (2 * half_ + 1)),
        forces_(table_.size()),
        chip_end_(mask_.chips),
        sums_(mask_.chips),
        scales_(mask_.users),
        along_(mask_.users) {
    for (size_t edge = 0; edge < edges_; ++edge) ++chip_end_[mask_.chip[edge]];
    for (int64_t chip = 1; chip < mask_.chips; ++chip) chip_end_[chip] += chip_end_[chip - 1];
  }

  // Lists the pairs that overlap, or would with a target larger by the fraction `skin`. energy() sums over
  // only those until the next call.
  void list_pairs(const Vector& x, double skin) {
    set(x);
    const size_t count = 2 * half_ + 1;
    for (size_t edge = 0; edge < edges_; ++edge)
      std::copy_n(&table_[edge * count], count, rows_[edge].begin());
    listed_.clear();
    targets_.clear();
    const double limit = target_ * (1 + skin);
    const bool whole = finder_.search(rows_, limit, kMostSearchSteps, [&](auto choice, double squared) {
      const double target = problem_.sharpness ? target_for(choice) : target_;
      if (squared > target * (1 + skin)) return limit;
      targets_.push_back(target);
      for (size_t edge = 0; edge < edges_; ++edge) {
        listed_.push_back(static_cast<uint32_t>(edge * count + choice[mask_.user[edge]]));
      }
      return listed_.size() < kMostListed ? limit : 0;
    });
    work += 3 * (kMostSearchSteps - finder_.steps_left());
    if (!whole || listed_.size() >= kMostListed) {
      throw std::length_error("the codebook has too many close pairs of superimposed codewords");
    }
  }

  double energy(const Vector& x, Vector& gradient) {
    problem_.check_interrupt();
    set(x);
    std::fill(forces_.begin(), forces_.end(), Complex());
    double total = 0, force = 0, moment = 0;
    least = target_;
    for (size_t index = 0; index < targets_.size(); ++index) {
      const uint32_t* const pair = &listed_[index * edges_];
      double squared = 0;
      for (size_t chip = 0, edge = 0; chip < sums_.size(); ++chip) {
        Complex sum;
        for (; edge < chip_end_[chip]; ++edge) sum += table_[pair[edge]];
        sums_[chip] = sum;
        squared += sum.real() * sum.real() + sum.imag() * sum.imag();
      }
      const double overlap = targets_[index] - squared, sharpness = problem_.sharpness;
      if (overlap <= 0) continue;
      const double growth = sharpness ? std::exp(sharpness * overlap) - 1 : 0;
      const double push = sharpness ? sharpness * growth : 2 * overlap;
      least = std::min(least, squared);
      total += sharpness ? growth - sharpness * overlap : overlap * overlap;
      force += push;
      moment += push * squared;
      for (size_t edge = 0; edge < edges_; ++edge) forces_[pair[edge]] -= 2 * push * sums_[mask_.chip[edge]];
    }
    pressed = force > 0 ? moment / force : target_;
    work += static_cast<int64_t>(listed_.size() + 50 * table_.size()) + 5000;
    backpropagate(gradient);
    return total;
  }

  Vector unit;  // the last parameters, at unit energy
  double least = 0, pressed = 0;
  int64_t work = 0;

 private:
  int64_t group_of(size_t entry) const { return problem_.equal_powers ? mask_.user[entry / width_] : 0; }
  double group_energy() const { return problem_.equal_powers ? 1.0 : static_cast<double>(mask_.users); }

  // A pair that differs in w bits costs w errors, and one sent word in 2^(w - 1) has it as a neighbour.
  double target_for(std::span<const int32_t> choice) const {
    int bits = 0;
    for (const int32_t k : choice) {
      for (int64_t r = 0; k > 0 && r < problem_.rank; ++r) {
        bits += problem_.combinations[(k - 1) % half_ * problem_.rank + r] != 0;
      }
    }
    return target_ + std::log(std::ldexp(bits, 1 - bits)) / problem_.sharpness;
  }

  void set(const Vector& x) {
    std::fill(scales_.begin(), scales_.end(), 0);
    for (size_t i = 0; i < x.size(); ++i) scales_[group_of(i)] += x[i] * x[i];
    for (double& scale : scales_) scale = scale > 0 ? std::sqrt(group_energy() / scale) : 0;
    unit = x;
    for (size_t i = 0; i < x.size(); ++i) unit[i] *= scales_[group_of(i)];
    for (size_t edge = 0; edge < edges_; ++edge) {
      Complex* const row = &table_[edge * (2 * half_ + 1)];
      for (size_t k = 0; k < half_; ++k) {
        Complex sum;
        for (int64_t r = 0; r < problem_.rank; ++r) {
          const double* entry = &unit[edge * width_ + 2 * r];
          sum += problem_.combinations[k * problem_.rank + r] * Complex(entry[0], entry[1]);
        }
        row[1 + k] = sum;
        row[1 + half_ + k] = -sum;
      }
    }
  }

  // The adjoint of set().
  void backpropagate(Vector& gradient) {
    for (size_t edge = 0; edge < edges_; ++edge) {
      const Complex* const row = &forces_[edge * (2 * half_ + 1)];
      for (int64_t r = 0; r < problem_.rank; ++r) {
        Complex sum;
        for (size_t k = 0; k < half_; ++k) {
          sum += problem_.combinations[k * problem_.rank + r] * (row[1 + k] - row[1 + half_ + k]);
        }
        gradient[edge * width_ + 2 * r] = sum.real();
        gradient[edge * width_ + 2 * r + 1] = sum.imag();
      }
    }
    std::fill(along_.begin(), along_.end(), 0);
    for (size_t i = 0; i < unit.size(); ++i) along_[group_of(i)] += gradient[i] * unit[i] / group_energy();
    for (size_t i = 0; i < unit.size(); ++i) {
      gradient[i] = (gradient[i] - along_[group_of(i)] * unit[i]) * scales_[group_of(i)];
    }
  }

  const PackingProblem& problem_;
  const Mask& mask_;
  size_t edges_, width_, half_;
  double target_;
  ClosePairs finder_;
  Differences rows_;
  std::vector<Complex> table_, forces_;  // [edges, differences]
  std::vector<uint32_t> listed_;         // [pairs, edges]: places in the table
  std::vector<size_t> chip_end_;
  std::vector<Complex> sums_;
  Vector targets_, scales_, along_;
};

double distance(Vector a, const Vector& b) {
  for (size_t i = 0; i < a.size(); ++i) a[i] -= b[i];
  return std::sqrt(Lbfgs::dot(a, a));
}

}  // namespace

Packing relax(const PackingProblem& problem, std::span<const double> start, double target, double tolerance) {
  if (problem.rank < 1 || problem.combinations.size() % problem.rank != 0 ||
      start.size() != problem.mask.chip.size() * 2 * problem.rank) {
    throw std::invalid_argument("the parameters do not fit the mask");
  }
  // The list is renewed after a move that could bring many unlisted pairs to overlap, and checked at the end.
  constexpr double kSkin = 0.25;
  const double reach = 0.12 * std::sqrt(target);
  SoftSpheres spheres(problem, target);
  const auto energy = [&](const Vector& x, Vector& gradient) { return spheres.energy(x, gradient); };
  Vector x(start.begin(), start.end()), gradient(x.size());
  spheres.list_pairs(x, kSkin);
  x = spheres.unit;
  double value = energy(x, gradient);
  Lbfgs optimiser;
  Vector listed_at = x;
  for (int iteration = 0, small_steps = 0; value > 0 && iteration < kMostIterations; ++iteration) {
    const double before = value;
    const bool moved = optimiser.step(x, value, gradient, reach, energy);
    small_steps = before - value <= tolerance * value ? small_steps + 1 : 0;
    const bool settled = !moved || small_steps >= 3 || value == 0 || iteration + 1 == kMostIterations;
    if (!settled && distance(x, listed_at) < reach) continue;
    const double by_old_list = value;
    spheres.list_pairs(listed_at = x, kSkin);
    value = energy(x, gradient);
    if (settled && value <= by_old_list * (1 + tolerance)) break;
  }
  return {spheres.unit, value, spheres.least, spheres.pressed, spheres.work};
}

}  // namespace scdma
