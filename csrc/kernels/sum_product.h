// The exact sum-product rule of one chip, at about two operations for each combination of its users' symbols.
//
// The users are split into halves. Tables of each half's joint weight turn the sum over all combinations into
// two matrix-vector products with the chip's likelihood; each half's users are then peeled off one by one.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Weights as they are: fast, but the caller must keep them in range.
template <class Value>
struct LinearDomain {
  Value one;  // any scale will do

  SX_DEVICE static Value times(Value a, Value b) { return a * b; }

  template <class A, class B>
  SX_DEVICE Value dot(int count, const A& a, const B& b) const {
    Value sum = a(0) * b(0);
    for (int i = 1; i < count; ++i) sum = add_product(sum, a(i), b(i));
    return sum;
  }
};

// Base-2 logarithms of weights: any range.
template <class Value, class Array>
struct LogDomain {
  Array terms;  // room for the longest sum
  Value one = Value(0);

  SX_DEVICE static Value times(Value a, Value b) { return a + b; }

  template <class F>
  SX_DEVICE Value sum(int count, const F& term) const {
    Value largest = term(0);
    if (count == 1) return largest;
    terms[0] = largest;
    for (int i = 1; i < count; ++i) {
      const Value value = term(i);
      terms[i] = value;
      largest = maximum(largest, value);
    }
    Value total(0);
    for (int i = 0; i < count; ++i) total = total + exp2(terms[i] - largest);
    return largest + log2_ratio(total, Value(1));
  }

  template <class A, class B>
  SX_DEVICE Value dot(int count, const A& a, const B& b) const {
    return sum(count, [&](int i) SX_LAMBDA { return a(i) + b(i); });
  }
};

// Consecutive users of a chip. A combination of their symbols is a number whose lowest digit is the first
// user's.
struct Half {
  int first, users, bits;

  SX_INLINE int combinations() const { return 1 << (users * bits); }
};

SX_INLINE Half left_half(int degree, int bits) { return {0, degree / 2, bits}; }
SX_INLINE Half right_half(int degree, int bits) { return {degree / 2, degree - degree / 2, bits}; }

// joint[size + c] becomes the weight of combination c of the first users, for every size = symbols^users.
template <class Domain, class Array>
SX_DEVICE void build_joint(const Domain& domain, Half half, Array in, Array joint) {
  const int symbols = 1 << half.bits;
  joint[1] = domain.one;
  for (int user = 0; user < half.users; ++user) {
    const int size = 1 << (user * half.bits);
    for (int x = 0; x < symbols; ++x) {
      const auto weight = in[(half.first + user) * symbols + x];
      for (int c = 0; c < size; ++c) joint[(symbols + x) * size + c] = domain.times(joint[size + c], weight);
    }
  }
}

// rest[c] is the weight that everything outside the half gives its combination c. It is used up.
template <class Domain, class Array>
SX_DEVICE void peel_users(const Domain& domain, Half half, Array in, Array joint, Array rest, Array out) {
  const int symbols = 1 << half.bits;
  for (int user = half.users - 1; user >= 0; --user) {
    const int size = 1 << (user * half.bits), message = (half.first + user) * symbols;
    for (int x = 0; x < symbols; ++x) {
      out[message + x] = user == 0 ? rest[x]
                                   : domain.dot(
                                         size, [&](int c) SX_LAMBDA { return joint[size + c]; },
                                         [&](int c) SX_LAMBDA { return rest[x * size + c]; });
    }
    if (user == 0) break;
    for (int c = 0; c < size; ++c) {
      rest[c] = domain.dot(
          symbols, [&](int x) SX_LAMBDA { return in[message + x]; },
          [&](int x) SX_LAMBDA { return rest[x * size + c]; });
    }
  }
}

SX_INLINE constexpr int sum_product_cells(int degree, int bits) {
  return 3 * ((1 << (degree / 2 * bits)) + (1 << ((degree - degree / 2) * bits)));
}

// out[user][x] = the sum, over the other users' symbols, of their weights `in` times likelihood(left, right),
// up to a factor for each user. `work` holds sum_product_cells().
template <class Domain, class Array, class Likelihood>
SX_DEVICE void sum_product(const Domain& domain, int degree, int bits, Array in, Array out, Array work,
                           const Likelihood& likelihood) {
  const Half left = left_half(degree, bits), right = right_half(degree, bits);
  const int lefts = left.combinations(), rights = right.combinations();
  const Array left_joint = work, left_rest = work + 2 * lefts;
  const Array right_joint = work + 3 * lefts, right_rest = right_joint + 2 * rights;
  build_joint(domain, left, in, left_joint);
  build_joint(domain, right, in, right_joint);
  for (int l = 0; l < lefts && left.users > 0; ++l) {
    left_rest[l] = domain.dot(
        rights, [&](int r) SX_LAMBDA { return right_joint[rights + r]; },
        [&](int r) SX_LAMBDA { return likelihood(l, r); });
  }
  for (int r = 0; r < rights; ++r) {
    right_rest[r] = domain.dot(
        lefts, [&](int l) SX_LAMBDA { return left_joint[lefts + l]; },
        [&](int l) SX_LAMBDA { return likelihood(l, r); });
  }
  peel_users(domain, left, in, left_joint, left_rest, out);
  peel_users(domain, right, in, right_joint, right_rest, out);
}

}  // namespace scdma::SX_TARGET
