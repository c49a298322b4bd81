// The three ways in which BP holds the numbers of a chip's sum. Logarithms are to base 2.
//
// A domain has two kinds of number. A Weight comes from a message and multiplies; an entry is a likelihood or
// a sum. Each domain offers:
//
//   kHoldsLogs              whether a Weight is its logarithm, so that weight() costs nothing
//   weight(log), one()      the Weight with that logarithm, which is at most 0
//   first(w), times(w, v)   a product of Weights starts with first() and goes on with times()
//   entry(log)              the entry with that logarithm, up to a common factor
//   log_ratio(a, b)         of two entries
//   to_logs(sums, count)    turns entries into their logarithms, up to a common constant
//   contract(...)           the products of a matrix of entries with a vector of Weights on either side
//   terms(...)              the terms of one sum in plain numbers, at any scale, and their total
#pragma once

#include <type_traits>

#include "kernels/bp_pseudo_log.h"

#ifdef __CUDACC__
#define SX_ROLLED _Pragma("unroll 1")
#elif defined(__OPTIMIZE__)
#define SX_ROLLED _Pragma("GCC unroll 1")
#else
#define SX_ROLLED
#endif

namespace scdma::SX_TARGET {

template <class T>
constexpr T kLeastNormal = T(sizeof(T) == 4 ? 0x1p-126 : 0x1p-1022);

template <class Value, int cells>
struct Weight {
  Value part[cells];
};

// Weights in an array of cells.
template <class Value, int cells, class Array>
struct WeightArray {
  Array array;

  SX_DEVICE WeightArray operator+(int i) const { return {array + i * cells}; }

  SX_DEVICE Weight<Value, cells> operator[](int i) const {
    Weight<Value, cells> weight;
    for (int cell = 0; cell < cells; ++cell) weight.part[cell] = array[i * cells + cell];
    return weight;
  }

  SX_DEVICE void set(int i, const Weight<Value, cells>& weight) const {
    for (int cell = 0; cell < cells; ++cell) array[i * cells + cell] = weight.part[cell];
  }
};

// With the largest at 0, the logarithms that matter keep their precision however small the rest are.
template <class Array, class Count>
SX_DEVICE void subtract_largest(Array logs, Count count) {
  auto largest = logs[0];
  for (int i = 1; i < count; ++i) largest = maximum(largest, logs[i]);
  for (int i = 0; i < count; ++i) logs[i] = logs[i] - largest;
}

// Calls f(Fixed<block>, start) for blocks that cover a power of two. A block's sums hide each other's latency.
template <bool rolled, class F>
SX_DEVICE void in_blocks(int count, const F& f) {
  if (count == 2) return f(Fixed<2>{}, 0);
  for (int start = 0; start < count; start += 4) f(Fixed<4>{}, start);
}

template <bool rolled, int count, class F>
SX_DEVICE void in_blocks(Fixed<count>, const F& f) {
  if constexpr (count <= 4) {
    f(Fixed<count>{}, 0);
  } else if constexpr (rolled) {
    SX_ROLLED
    for (int start = 0; start < count; start += 4) f(Fixed<4>{}, start);
  } else {
    for (int start = 0; start < count; start += 4) f(Fixed<4>{}, start);
  }
}

// The operands of contract(): left_sums[l] is to become the sum of matrix[l + r * lefts] * right[r] over r, and
// right_sums[r] the sum of matrix[l + r * lefts] * left[l] over l.
template <class Lefts, class Rights, class Matrix, class Weights, class Array>
struct Contraction {
  Lefts lefts;
  Rights rights;
  Matrix matrix;
  Weights left, right;
  Array left_sums, right_sums;
};

// A large system's shared tables exceed the caches, and are read in order of memory, but too slowly for the
// processor to fetch ahead by itself.
template <class Matrix>
SX_DEVICE void fetch_shared_ahead([[maybe_unused]] Matrix matrix, [[maybe_unused]] int64_t entry) {
#if SX_LOCKSTEP == 1
  if constexpr (!std::is_pointer_v<Matrix>)
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(&matrix[entry]) + 4096));
#endif
}

// Holds a block of one side's weights and sums in registers while it loops over the other side.
template <class Domain, class Value, class Matrix, class Held, class HeldStride, class Passing, class Stride,
          class Weights, class Array>
SX_DEVICE void contract_by_blocks(Matrix matrix, Held held, HeldStride held_stride, Weights held_weights,
                                  Array held_sums, Passing passing, Stride stride, Weights passing_weights,
                                  Array passing_sums) {
  // In unrolled loops it costs nothing to begin each sum with its first term.
  constexpr bool kUnrolled = !std::is_same_v<Passing, int>;
  const auto add_term = [](bool is_first, const Value& sum, Value w, Value entry) SX_LAMBDA {
    return kUnrolled && is_first ? Domain::term(w, entry) : Domain::add_term(sum, w, entry);
  };
  for (int i = 0; i < passing; ++i) passing_sums[i] = Domain::zero();
  in_blocks<false>(held, [&]<int kBlock>(Fixed<kBlock>, int first) SX_LAMBDA {
    // A sum that may be long uses two accumulators, to hide the latency of the additions.
    constexpr int kHalves = kUnrolled ? 1 : 2;
    Value weights[kBlock], sums[kHalves][kBlock];
    for (int j = 0; j < kBlock; ++j) {
      weights[j] = held_weights[first + j].part[0];
      for (int half = 0; half < kHalves; ++half) sums[half][j] = Domain::zero();
    }
    const Matrix block = matrix + first * held_stride;
    for (int64_t start = 0; start < passing; start += kHalves) {
      if constexpr (!kUnrolled) fetch_shared_ahead(block, start * kBlock);
      SX_UNROLL
      for (int half = 0; half < kHalves; ++half) {
        const int64_t i = start + half;
        const Value weight = passing_weights.array[i];
        Value sum = passing_sums[i];
        SX_UNROLL
        for (int j = 0; j < kBlock; ++j) {
          const Value entry(block[int64_t{j} * held_stride + i * stride]);
          sums[half][j] = add_term(i == 0, sums[half][j], weight, entry);
          sum = add_term(first + j == 0, sum, weights[j], entry);
        }
        passing_sums[i] = sum;
      }
    }
    for (int j = 0; j < kBlock; ++j)
      held_sums[first + j] = kHalves == 1 ? sums[0][j] : Domain::add(sums[0][j], sums[kHalves - 1][j]);
  });
}

// For a domain that adds a term in one step: each entry is loaded once for both of its sums. The matrix is read
// in the order of memory, unless its rows fit in registers.
template <class Domain, class Value, class Operands>
SX_DEVICE void contract_in_one_pass(const Operands& c) {
  if constexpr (std::is_same_v<decltype(c.lefts), Fixed<4>>) {
    contract_by_blocks<Domain, Value>(c.matrix, c.lefts, Fixed<1>{}, c.left, c.left_sums, c.rights, c.lefts,
                                      c.right, c.right_sums);
  } else {
    contract_by_blocks<Domain, Value>(c.matrix, c.rights, c.lefts, c.right, c.right_sums, c.lefts, Fixed<1>{},
                                      c.left, c.left_sums);
  }
}

// The linear domain: one multiply-add a term, but the caller must ensure that nothing overflows or
// underflows.
template <class T, class Value>
struct LinearDomain {
  static constexpr bool kHoldsLogs = false;
  static constexpr int kCells = 1;
  using Real = T;
  using W = Weight<Value, kCells>;

  // Entries and products of Weights are scaled by 2^kHeadroom, to use the range above 1 as well.
  static constexpr int kHeadroom = 36;

  SX_DEVICE static W weight(Value log) { return {exp2(log)}; }
  SX_DEVICE static W one() { return {Value(1)}; }
  SX_DEVICE static W first(W w) { return {w.part[0] * Value(T(int64_t{1} << kHeadroom))}; }
  SX_DEVICE static W times(W a, W b) { return {a.part[0] * b.part[0]}; }
  SX_DEVICE static Value entry(Value log) { return exp2(log + Value(kHeadroom)); }
  SX_DEVICE static Value log_ratio(Value a, Value b) { return log2_ratio(a, b); }
  SX_DEVICE static Value zero() { return Value(0); }
  SX_DEVICE static Value add(Value a, Value b) { return a + b; }
  SX_DEVICE static Value term(Value w, Value entry) { return w * entry; }
  SX_DEVICE static Value add_term(Value sum, Value w, Value entry) { return add_product(sum, w, entry); }

  // Normalises to the first sum, not the largest: this domain's range is too small for that to cost
  // precision.
  template <class Array, class Count>
  SX_DEVICE static void to_logs(Array sums, Count count) {
    const Value first = sums[0];
    for (int i = 1; i < count; ++i) sums[i] = log2_ratio(sums[i], first);
    sums[0] = Value(0);
  }

  template <class Operands, class Array>
  SX_DEVICE static void contract(const Operands& operands, Array) {
    contract_in_one_pass<LinearDomain, Value>(operands);
  }

  template <class Count, class Weights, class Entry, class Array>
  SX_DEVICE static Value terms(Count count, Weights weights, const Entry& entry, Value sum, Array out) {
    for (int i = 0; i < count; ++i) out[i] = weights[i].part[0] * entry(i);
    return sum;
  }
};

// out[i] becomes the sum of a Weight's first cell and an entry. Returns the largest.
template <class Value, class Count, class Weights, class Entry, class Array>
SX_DEVICE Value add_logs(Count count, Weights weights, const Entry& entry, Array out) {
  Value largest = out[0] = weights[0].part[0] + entry(0);
  for (int i = 1; i < count; ++i) largest = maximum(largest, out[i] = weights[i].part[0] + entry(i));
  return largest;
}

// Max-log: logarithms, and the largest term stands for a sum.
template <class T, class Value>
struct MaxDomain {
  static constexpr bool kHoldsLogs = true;
  static constexpr int kCells = 1;
  using Real = T;
  using W = Weight<Value, kCells>;

  SX_DEVICE static W weight(Value log) { return {log}; }
  SX_DEVICE static W one() { return {Value(0)}; }
  SX_DEVICE static W first(W w) { return w; }
  SX_DEVICE static W times(W a, W b) { return {a.part[0] + b.part[0]}; }
  SX_DEVICE static Value entry(Value log) { return maximum(Value(PseudoLog<T>::kLeast), log); }
  SX_DEVICE static Value log_ratio(Value a, Value b) { return a - b; }
  SX_DEVICE static Value zero() { return Value(T(-INFINITY)); }
  SX_DEVICE static Value add(Value a, Value b) { return maximum(a, b); }
  // w + entry, on the multipliers. On some processors the maxima alone keep the adders busy.
  SX_DEVICE static Value term(Value w, Value entry) { return add_product(entry, w, Value(1)); }
  SX_DEVICE static Value add_term(Value sum, Value w, Value entry) { return maximum(sum, term(w, entry)); }

  template <class Array, class Count>
  SX_DEVICE static void to_logs(Array sums, Count count) {
    subtract_largest(sums, count);
  }

  template <class Operands, class Array>
  SX_DEVICE static void contract(const Operands& operands, Array) {
    contract_in_one_pass<MaxDomain, Value>(operands);
  }

  template <class Count, class Weights, class Entry, class Array>
  SX_DEVICE static Value terms(Count count, Weights weights, const Entry& entry, Value, Array out) {
    const Value largest = add_logs<Value>(count, weights, entry, out);
    Value total(0);
    for (int i = 0; i < count; ++i) {
      out[i] = if_negative(out[i] - largest, Value(0), Value(1));
      total = total + out[i];
    }
    return total;
  }
};

// The exact sum over any range, at five instructions a term. An entry is a pseudo-logarithm (bp_pseudo_log.h)
// and a Weight is an integer exponent and a mantissa, so a term is scaled relative to the largest of its sum
// without an exponential.
template <class T, class Value>
struct WideDomain {
  static constexpr bool kHoldsLogs = false;
  static constexpr int kCells = 2;
  using Real = T;
  using W = Weight<Value, kCells>;
  using P = PseudoLog<T>;

  SX_DEVICE static W weight(Value log) {
    const Value whole = round_down(log);
    return {whole * Value(P::kUnit), exp2_minus_one(log - whole, P::kWeight, Value(P::kWeight))};
  }
  SX_DEVICE static W one() { return {Value(0), Value(P::kWeight)}; }
  SX_DEVICE static W first(W w) { return w; }
  SX_DEVICE static W times(W a, W b) {
    return {a.part[0] + b.part[0], a.part[1] * (b.part[1] * Value(1 / P::kWeight))};
  }

  SX_DEVICE static Value entry(Value log) {
    const Value held = maximum(Value(P::kLeast), log), whole = round_down(held);
    return exp2_minus_one(held - whole, P::kUnit, whole * Value(P::kUnit));
  }

  // The float32 fit of log2(1 + f) is within 4e-7.
  SX_DEVICE static Value log_of(Value entry) {
    const Value pseudo = entry * Value(1 / P::kUnit), whole = round_down(pseudo), f = pseudo - whole;
    if constexpr (sizeof(T) == 4) {
      return series(f, whole, 1, 1.442667829f, -7.205854654e-1f, 4.735533887e-1f, -3.259019063e-1f,
                    1.942942206e-1f, -7.955765535e-2f, 1.552989537e-2f);
    } else {
      return whole + log2_ratio(f + Value(1), Value(1));
    }
  }

  SX_DEVICE static Value log_ratio(Value a, Value b) {
    const Value top = a * Value(1 / P::kUnit), bottom = b * Value(1 / P::kUnit);
    const Value top_whole = round_down(top), bottom_whole = round_down(bottom);
    return (top_whole - bottom_whole) + log2_of_mantissas(top - top_whole, bottom - bottom_whole);
  }

  template <class Array, class Count>
  SX_DEVICE static void to_logs(Array sums, Count count) {
    for (int i = 0; i < count; ++i) sums[i] = log_of(sums[i]);
    subtract_largest(sums, count);
  }

  // `room` is scratch for the terms of four sums of the greatest length.
  template <class Operands, class Array>
  SX_DEVICE static void contract(const Operands& c, Array room) {
    const auto both_ways = [&](auto stages, auto left_room, auto right_room) SX_LAMBDA {
      sums_along(stages, c.matrix, c.lefts, Fixed<1>{}, c.rights, c.lefts, c.right, c.left_sums, left_room);
      sums_along(stages, c.matrix, c.rights, c.lefts, c.lefts, Fixed<1>{}, c.left, c.right_sums, right_room);
    };
    if constexpr (!std::is_same_v<decltype(c.lefts), Fixed<4>>) {
      both_ways(Fixed<kBoth>{}, room, room);
    } else {
      // Short sums would stall while their largest terms are found, so all the maxima are found first.
      constexpr int kSize = decltype(c.lefts){} * decltype(c.rights){};
      Value terms[2 * kSize];
      both_ways(Fixed<kAlign>{}, +terms, terms + kSize);
      both_ways(Fixed<kAdd>{}, +terms, terms + kSize);
    }
  }

  template <class Count, class Weights, class Entry, class Array>
  SX_DEVICE static Value terms(Count count, Weights weights, const Entry& entry, Value, Array out) {
    const Value largest = add_logs<Value>(count, weights, entry, out);
    // kTop is added last, since it would be lost in rounding if it were added to a huge `whole`.
    const Value whole = round_down(largest * Value(1 / P::kUnit)) * Value(P::kUnit);
    Value total(0);
    for (int i = 0; i < count; ++i) {
      out[i] = weights[i].part[1] * pseudo_exp2((out[i] - whole) + Value(P::kTop * P::kUnit));
      total = total + out[i];
    }
    return total;
  }

 private:
  enum Stage { kAlign, kAdd, kBoth };

  // kAlign stores the terms' pseudo-logarithms, and for each sum the offset that brings its largest term to
  // kTop.
  template <int stages, class Matrix, class Sums, class SumStride, class Count, class Stride, class Weights,
            class Array, class Room>
  SX_DEVICE static void sums_along(Fixed<stages>, Matrix matrix, Sums sum_count, SumStride sum_stride,
                                   Count count, Stride stride, Weights weights, Array sums, Room room) {
    in_blocks<true>(sum_count, [&]<int kSums>(Fixed<kSums>, int first) SX_LAMBDA {
      const Room terms = stages == kBoth ? room : room + first * count;
      Value offsets[kSums];
      if constexpr (stages != kAdd) {
        const auto block = matrix + first * sum_stride;
        const auto term = [&](int64_t i, int64_t j) SX_LAMBDA {
          return terms[i * kSums + j] = weights.array[i * kCells] + Value(block[j * sum_stride + i * stride]);
        };
        for (int j = 0; j < kSums; ++j) offsets[j] = term(0, j);
        for (int64_t i = 1; i < count; ++i) {
          for (int j = 0; j < kSums; ++j) offsets[j] = maximum(offsets[j], term(i, j));
        }
        // The factor keeps rounding from putting a hugely negative term above kTop.
        const Value factor((1 - 2 * P::kEpsilon) / P::kUnit);
        for (int j = 0; j < kSums; ++j)
          sums[first + j] = round_down(add_product(Value(-P::kTop), offsets[j], factor)) * Value(P::kUnit);
      }
      if constexpr (stages != kAlign) {
        Value totals[kSums];
        for (int j = 0; j < kSums; ++j) {
          offsets[j] = sums[first + j];
          totals[j] = Value(0);
        }
        for (int64_t i = 0; i < count; ++i) {
          const Value mantissa = weights.array[i * kCells + 1];
          for (int j = 0; j < kSums; ++j)
            totals[j] = add_product(totals[j], mantissa, pseudo_exp2(terms[i * kSums + j] - offsets[j]));
        }
        for (int j = 0; j < kSums; ++j) sums[first + j] = offsets[j] + pseudo_log2(totals[j]);
      }
    });
  }

  // start + scale * (2^f - 1) for f in [0, 1]. The float32 fit is within 1e-7.
  SX_DEVICE static Value exp2_minus_one(Value f, T scale, Value start) {
    if constexpr (sizeof(T) == 4) {
      return series(f, start, scale, 6.931513118e-1f, 2.401644501e-1f, 5.579991321e-2f, 9.017030217e-3f,
                    1.867130108e-3f);
    } else {
      return add_product(start, Value(scale), exp2(f) - Value(1));
    }
  }

  // log2((1 + f) / (1 + g)) = 2 atanh(z) / ln 2, for f and g in [0, 1].
  SX_DEVICE static Value log2_of_mantissas(Value f, Value g) {
    if constexpr (sizeof(T) == 8) return log2_ratio(f + Value(1), g + Value(1));
    const Value z = (f - g) / ((f + g) + Value(2));
    return z *
           series(z * z, Value(T(2.885387873)), 1, T(9.620560388e-1), T(5.689135175e-1), T(5.052992834e-1));
  }

  // start + scale * (next x + ...)
  template <class... Rest>
  SX_DEVICE static Value series(Value x, Value start, T scale, T next, Rest... rest) {
    if constexpr (sizeof...(rest) == 0) {
      return add_product(start, x, Value(scale * next));
    } else {
      return add_product(start, x, series(x, Value(scale * next), scale, rest...));
    }
  }
};

}  // namespace scdma::SX_TARGET
