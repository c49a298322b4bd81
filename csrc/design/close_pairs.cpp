#include "design/close_pairs.h"

#include <stdexcept>

namespace scdma {

ClosePairs::ClosePairs(const Mask& mask, InterruptCheck check_interrupt)
    : check_interrupt_(check_interrupt), choice_(mask.users) {
  std::vector<int64_t> waiting(mask.chips);  // users of each chip that have no level yet
  for (size_t edge = 0; edge < mask.chip.size(); ++edge) {
    if (mask.user[edge] < 0 || mask.user[edge] >= mask.users) throw std::invalid_argument("no such user");
    ++waiting.at(mask.chip[edge]);
  }
  std::vector<bool> placed(mask.users);
  while (std::ssize(levels_) < mask.users) {
    int64_t next = -1;  // an edge on the chip that is nearest to complete
    for (int64_t edge = 0; edge < std::ssize(mask.chip); ++edge) {
      if (placed[mask.user[edge]]) continue;
      if (next < 0 || waiting[mask.chip[edge]] < waiting[mask.chip[next]]) next = edge;
    }
    if (next < 0) throw std::invalid_argument("a user is on no chip");
    Level level{mask.user[next], {}, {}, {}, std::vector<Complex>(mask.chips)};
    placed[level.user] = true;
    for (int64_t edge = 0; edge < std::ssize(mask.chip); ++edge) {
      if (mask.user[edge] != level.user) continue;
      (--waiting[mask.chip[edge]] ? level.open : level.completing).push_back({edge, mask.chip[edge]});
    }
    levels_.push_back(std::move(level));
  }
}

bool ClosePairs::search(const Differences& differences, double limit, int64_t steps, const Visit& visit) {
  differences_ = &differences;
  visit_ = &visit;
  limit_ = limit;
  steps_ = steps;
  for (Level& level : levels_) {
    level.squared.resize(differences[(level.open.empty() ? level.completing : level.open)[0].edge].size());
  }
  descend(0, 0, true);
  return steps_ >= 0;
}

void ClosePairs::descend(size_t depth, double so_far, bool all_zero) {
  if (++descents_ == 0) check_interrupt_();
  Level& level = levels_[depth];
  const bool last = depth + 1 == levels_.size();
  // A pair and its negative have the same distance, so the first non-zero difference takes only one sign.
  const size_t count = all_zero ? level.squared.size() / 2 + 1 : level.squared.size();
  if ((steps_ -= static_cast<int64_t>(count)) < 0) return;
  double* const squared = level.squared.data();
  for (size_t k = 0; k < count; ++k) squared[k] = so_far;
  for (const Arc& arc : level.completing) {
    const Complex sum = level.sums[arc.chip], *row = (*differences_)[arc.edge].data();
    for (size_t k = 0; k < count; ++k) {
      const double re = sum.real() + row[k].real(), im = sum.imag() + row[k].imag();
      squared[k] += re * re + im * im;
    }
  }
  bool copied = false;
  for (size_t k = all_zero && last; k < count && steps_ >= 0; ++k) {
    if (!(squared[k] < limit_)) continue;
    choice_[level.user] = static_cast<int32_t>(k);
    if (last) {
      limit_ = (*visit_)(choice_, squared[k]);
      continue;
    }
    std::vector<Complex>& sums = levels_[depth + 1].sums;
    for (size_t chip = 0; !copied && chip < sums.size(); ++chip) sums[chip] = level.sums[chip];
    copied = true;
    for (const Arc& arc : level.open) sums[arc.chip] = level.sums[arc.chip] + (*differences_)[arc.edge][k];
    descend(depth + 1, squared[k], all_zero && k == 0);
  }
}

}  // namespace scdma
