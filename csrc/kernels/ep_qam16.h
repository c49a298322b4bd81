// ep_symbols.h for 16-QAM, in closed form.
#pragma once

#include "kernels/ep_levels.h"
#include "kernels/ep_symbols.h"

namespace scdma::SX_TARGET {

// A belief holds the terms of the log2 weight
//
//   (a u + b v + c u v) / 2,   plus an `outer` term for each axis whose level is +-3.
//
// They are a, b, the two outer terms and, if the axes are `correlated`, c. With a prior, the log2 priors of each axis's
// four labels follow. The labels 0 to 3 have the levels 1, 3, -1 and -3.
template <class T, bool correlated>
struct Qam16 {
  template <class Cell>
  using Message = Gaussian<Cell, 2, correlated>;
  static constexpr T kUnit = T(0.31622776601683793320);
  static constexpr int kOuter = 2, kCoupling = 4, kTerms = 4 + correlated, kPrefetchedCells = kTerms;

  bool has_prior;

  SX_INLINE int belief_cells() const { return kTerms + (has_prior ? 8 : 0); }
  SX_INLINE static int scratch_cells() { return 0; }

  template <class Cell>
  SX_DEVICE static void set_prior(Cell* belief, const Cell* llr) {
    for (int term = 0; term < kTerms; ++term) belief[term] = Cell(0);
    for (int i = 0; llr && i < 8; ++i) {
      const Cell of_axis[2] = {llr[i / 4], llr[2 + i / 4]};
      belief[kTerms + i] = label_weight(i % 4, 2, of_axis) * Cell(T(kLog2E));
    }
  }

  template <class Cell>
  SX_DEVICE static void add(Cell* belief, int64_t, const Message<Cell>& message, const Cell& power) {
    weigh(belief, belief, message, power);
  }

  template <class Array, class Cell>
  SX_DEVICE Message<Cell> moments(Array, const Cell* belief, int64_t, const Message<Cell>& message,
                                  T power) const {
    Cell terms[kTerms];
    weigh(terms, belief, message, Cell(power));
    return has_prior ? moments_of<true>(terms, belief + kTerms) : moments_of<false>(terms, belief + kTerms);
  }

  template <class Cell>
  SX_DEVICE void bit_llrs(const Cell* belief, Cell* llr, bool max_log) const {
    max_log ? llrs_of<true>(belief, llr) : llrs_of<false>(belief, llr);
  }

 private:
  SX_INLINE static constexpr T level(int label) { return T(gray_level(label, 2)); }

  template <class Cell>
  SX_DEVICE static void weigh(Cell* to, const Cell* from, const Message<Cell>& message, const Cell& power) {
    const Cell scale = power * Cell(T(2 * kLog2E));
    for (int p = 0; p < 2; ++p) {
      to[p] = add_product(from[p], scale, message.vector(p));
      to[kOuter + p] = subtract_product(from[kOuter + p], scale + scale, message.matrix(p, p));
    }
    if constexpr (correlated) to[kCoupling] = subtract_product(from[kCoupling], scale, message.matrix(0, 1));
  }

  // The part of the log2 weight that depends on axis p alone.
  template <class Cell>
  SX_DEVICE static Cell unmixed(const Cell* terms, int p, int label) {
    const Cell half_level(level(label) / 2);
    return label % 2 ? add_product(terms[kOuter + p], half_level, terms[p]) : half_level * terms[p];
  }

  template <bool max_log, class Cell>
  SX_DEVICE void llrs_of(const Cell* belief, Cell* llr) const {
    Cell of_axis[2][4];
    for (int p = 0; p < 2; ++p) {
      for (int label = 0; label < 4; ++label) {
        of_axis[p][label] = unmixed(belief, p, label);
        if (has_prior) of_axis[p][label] = of_axis[p][label] + belief[kTerms + 4 * p + label];
      }
    }
    for (int p = 0; p < 2; ++p) {
      Cell marginal[4], bits[2];
      for (int label = 0; label < 4; ++label) {
        marginal[label] = of_axis[p][label];
        if constexpr (correlated)
          marginal[label] = marginal[label] +
                            log_total(of_axis[1 - p], belief[kCoupling] * Cell(level(label) / 2), max_log);
      }
      llrs_of_labels<T>(+marginal, Fixed<2>{}, bits, max_log);
      llr[p] = bits[0], llr[2 + p] = bits[1];
    }
  }

  // The log2 of the total weight of four labels, whose log2 weights are `logs` plus slope times level.
  template <class Cell>
  SX_DEVICE static Cell log_total(const Cell* logs, const Cell& slope, bool max_log) {
    Cell weights[4];
    for (int label = 0; label < 4; ++label)
      weights[label] = add_product(logs[label], slope, Cell(level(label)));
    const Cell top = maximum(maximum(weights[0], weights[1]), maximum(weights[2], weights[3]));
    return max_log ? top : top + log_total_over(top, weights);
  }

  template <class Cell>
  SX_DEVICE_CALL static Cell log_total_over(const Cell& top, Cell (&weights)[4]) {
    for (Cell& weight : weights) weight = weight - top;
    raise_two_to(weights);
    return log2_ratio((weights[0] + weights[1]) + (weights[2] + weights[3]), Cell(1));
  }

  // Four points in a line, as an inner pair [0] with the levels +-1 and an outer pair [1].
  template <class Cell>
  struct Line {
    Cell tops[2], leads[2];  // the log2 weight of a pair's heavier point, and the lead of its positive one
  };

  // Sums over a line: of the weights, of weight times level, and of the outer pair's weights.
  template <class Cell>
  struct Sums {
    Cell total, levels, outer;
  };

  // Level x has the log2 weight offset + lead x / 2, plus `outer` if it is +-3, plus its prior.
  template <bool with_prior, class Cell>
  SX_DEVICE static Line<Cell> line(const Cell& offset, const Cell& lead, const Cell& outer,
                                   const Cell* priors) {
    Line<Cell> result{{offset, offset + outer}, {lead, lead}};
    for (int i = 0; i < 2; ++i) {
      const Cell half_level(level(i) / 2);
      if constexpr (with_prior) {
        const Cell plus = add_product(priors[i], half_level, lead),
                   minus = subtract_product(priors[i + 2], half_level, lead);
        result.tops[i] = result.tops[i] + maximum(plus, minus);
        result.leads[i] = plus - minus;
      } else {
        result.tops[i] = subtract_product(result.tops[i], half_level, minus_magnitude(lead));
      }
    }
    return result;
  }

  // From the weight of each pair's heavier point, and the ratio of the inner pair's lighter point to that. Without a
  // prior the outer pair has the same sign and the cube of that ratio, which saves an exponential.
  template <bool with_prior, class Cell>
  SX_DEVICE static Sums<Cell> sums_of(const Line<Cell>& line, const Cell& inner, const Cell& outer,
                                      const Cell& ratio) {
    const Cell outer_ratio = with_prior ? quick_exp2(minus_magnitude(line.leads[1])) : ratio * ratio * ratio;
    const Cell inner_excess = subtract_product(inner, inner, ratio),
               outer_excess = subtract_product(outer, outer, outer_ratio);
    const Cell both_outer = add_product(outer, outer, outer_ratio), three(3);
    const Cell levels = with_prior
                            ? add_product(times_sign(inner_excess, line.leads[0]), three,
                                          times_sign(outer_excess, line.leads[1]))
                            : times_sign(add_product(inner_excess, three, outer_excess), line.leads[0]);
    return {add_product(inner, inner, ratio) + both_outer, levels, both_outer};
  }

  // `share` is 1 over the total weight. A certain level has the weight 1, so its variance comes out as exactly 0.
  template <class Cell>
  SX_DEVICE static Gaussian<Cell, 1> axis_moments(const Cell& levels, const Cell& outer, const Cell& share) {
    const Cell mean = levels * share, square = add_product(Cell(1), outer * Cell(8), share);
    return {{mean, maximum(Cell(0), subtract_product(square, mean, mean))}};
  }

  template <bool with_prior, class Cell>
  SX_DEVICE static Message<Cell> moments_of(const Cell* terms, const Cell* priors) {
    if constexpr (correlated) {
      return joint_moments<with_prior>(terms, priors);
    } else {
      return separate_moments<with_prior>(terms, priors);
    }
  }

  template <bool with_prior, class Cell>
  SX_DEVICE static Message<Cell> separate_moments(const Cell* terms, const Cell* priors) {
    Message<Cell> result;
    SX_UNROLL
    for (int p = 0; p < 2; ++p) {
      const Line<Cell> axis = line<with_prior>(Cell(0), terms[p], terms[kOuter + p], priors + 4 * p);
      const TwoWeights<Cell> tops(axis.tops[0] - axis.tops[1]);
      const Sums<Cell> sums =
          sums_of<with_prior>(axis, tops.first, tops.second, quick_exp2(minus_magnitude(axis.leads[0])));
      result.set_axis(p, axis_moments(sums.levels, sums.outer, Cell(1) / sums.total));
    }
    return result;
  }

  // There is a line of points for each u.
  template <bool with_prior, class Cell>
  SX_DEVICE static Message<Cell> joint_moments(const Cell* terms, const Cell* priors) {
    Line<Cell> lines[4];
    Cell tops[4], ratios[4], inner[4], outer[4];
    SX_UNROLL
    for (int i = 0; i < 4; ++i) {
      const Cell offset = with_prior ? unmixed(terms, 0, i) + priors[i] : unmixed(terms, 0, i);
      const Cell lead = add_product(terms[1], Cell(level(i)), terms[kCoupling]);
      lines[i] = line<with_prior>(offset, lead, terms[kOuter + 1], priors + 4);
      tops[i] = maximum(lines[i].tops[0], lines[i].tops[1]);
      ratios[i] = minus_magnitude(lines[i].leads[0]);
    }
    const Cell top = maximum(maximum(tops[0], tops[1]), maximum(tops[2], tops[3]));
    raise_two_to(ratios);
    SX_UNROLL
    for (int i = 0; i < 4; ++i) inner[i] = lines[i].tops[0] - top, outer[i] = lines[i].tops[1] - top;
    raise_two_to(inner);
    raise_two_to(outer);
    Sums<Cell> sums[4];
    SX_UNROLL
    for (int i = 0; i < 4; ++i) sums[i] = sums_of<with_prior>(lines[i], inner[i], outer[i], ratios[i]);

    const auto over_lines = [&](Cell Sums<Cell>::* part) SX_LAMBDA {
      return (sums[0].*part + sums[2].*part) + (sums[1].*part + sums[3].*part);
    };
    const auto times_u = [&](Cell Sums<Cell>::* part) SX_LAMBDA {
      return add_product(sums[0].*part - sums[2].*part, Cell(3), sums[1].*part - sums[3].*part);
    };
    const Cell share = Cell(1) / over_lines(&Sums<Cell>::total);
    Message<Cell> result;
    result.set_axis(0, axis_moments(times_u(&Sums<Cell>::total), sums[1].total + sums[3].total, share));
    result.set_axis(1, axis_moments(over_lines(&Sums<Cell>::levels), over_lines(&Sums<Cell>::outer), share));
    result.matrix(0, 1) =
        subtract_product(times_u(&Sums<Cell>::levels) * share, result.vector(0), result.vector(1));
    return result;
  }
};

}  // namespace scdma::SX_TARGET
