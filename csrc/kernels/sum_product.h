// The exact sum-product rule of one chip, at about two terms for each combination of its users' symbols, and its
// derivative.
//
// The users are split into halves. Tables of each half's joint weight turn the sum over all combinations into
// two matrix-vector products with the chip's likelihood. Each half's users are then marginalised ("peeled
// off") one by one, with smaller products of the same kind. A combination is a number whose lowest digit is
// the first user's symbol.
//
// Sizes are ints, or Fixed for the shapes that deserve code of their own.
#pragma once

#include <type_traits>

#include "kernels/bp_domains.h"

namespace scdma::SX_TARGET {

// Passes a large struct by reference on a CPU and by value on a GPU, where a reference would force the caller
// to keep it in memory, not in registers.
template <class Struct>
using Passed = std::conditional_t<SX_LOCKSTEP == 1, const Struct&, const Struct>;

SX_INLINE constexpr int combinations(int users, int bits) { return 1 << (users * bits); }
template <int users, int bits>
SX_INLINE constexpr Fixed<(1 << (users * bits))> combinations(Fixed<users>, Fixed<bits>) {
  return {};
}

// f(i) for i from 1 to end - 1, or back.
template <bool back, class F>
SX_DEVICE void from_one_to(int end, const F& f) {
  for (int i = 1; i < end; ++i) f(back ? end - i : i);
}

template <bool back, int end, class F>
SX_DEVICE void from_one_to(Fixed<end>, const F& f) {
  if constexpr (end > 1) {
    if constexpr (back) f(Fixed<end - 1>{});
    from_one_to<back>(Fixed<end - 1>{}, f);
    if constexpr (!back) f(Fixed<end - 1>{});
  }
}

struct AnyShape {
  static constexpr bool kFixed = false;
  int degree, bits;

  SX_INLINE constexpr int left_users() const { return degree / 2; }
  SX_INLINE constexpr int right_users() const { return degree - degree / 2; }
};

template <int kDegree, int kBits>
struct FixedShape {
  static constexpr bool kFixed = true;
  Fixed<kDegree> degree;
  Fixed<kBits> bits;

  SX_INLINE constexpr Fixed<kDegree / 2> left_users() const { return {}; }
  SX_INLINE constexpr Fixed<kDegree - kDegree / 2> right_users() const { return {}; }
};

template <class Shape>
SX_INLINE constexpr int half_combinations(Shape shape) {
  return combinations(shape.left_users(), shape.bits) + combinations(shape.right_users(), shape.bits);
}

// The cells that SumProduct works in, in any domain, and those that its derivative needs besides.
template <class Shape>
SX_INLINE constexpr int sum_product_cells(Shape shape) {
  return 3 * (shape.degree << shape.bits) + 10 * half_combinations(shape);
}

template <class Shape>
SX_INLINE constexpr int derivative_cells(Shape shape) {
  return 2 * (shape.degree << shape.bits) + 4 * half_combinations(shape);
}

// Fill `in`, call run(), read `out`. Both are [user][symbol].
template <class Domain, class Value, class Shape, class Array>
struct SumProduct {
  using Weights = WeightArray<Value, Domain::kCells, Array>;

  // joint[size + c] is the weight of combination c of the half's first users, for every size = symbols^users.
  // rest[size + c] is what all the other users and the likelihood give that combination.
  template <class JointArray>
  struct Tables {
    JointArray in;
    Array out;
    JointArray joint;
    Array rest;
  };

  Shape shape;
  Weights in;
  Array out, room;
  Tables<Weights> left, right;

  SX_DEVICE SumProduct(Shape chip_shape, Array cells) : shape(chip_shape), in{cells} {
    const int messages = shape.degree << shape.bits;
    out = cells + 2 * messages;
    const Weights joint{out + messages};
    const Array rest = joint.array + 4 * half_combinations(shape);
    room = rest + 2 * half_combinations(shape);
    left = {in, out, joint, rest};
    right = right_of(left);
  }

  // out[user][x] becomes the sum, over the other users' symbols, of their weights times the likelihood.
  template <class Likelihood>
  SX_DEVICE void run(Likelihood likelihood) const {
    if (shape.degree == 1) {
      for (int x = 0; x < symbols(); ++x) out[x] = Value(likelihood[x]);
      return;
    }
    build_joint(left, shape.left_users());
    build_joint(right, shape.right_users());
    contract(across_halves(likelihood, left, right));
    peel_users(left, shape.left_users());
    peel_users(right, shape.right_users());
  }

  // After run(). `cells` starts with the gradient of the logarithms of `out`. That of the logarithms of `in`
  // is put after it, and that of the log-likelihood is added to d_likelihood.
  template <class Likelihood, class Gradient>
  SX_DEVICE void differentiate(Likelihood likelihood, Array cells, Gradient d_likelihood) const {
    const int messages = shape.degree << shape.bits;
    for (int i = messages; i < derivative_cells(shape); ++i) cells[i] = Value(0);
    if (shape.degree == 1) {
      for (int x = 0; x < symbols(); ++x) d_likelihood[x] = d_likelihood[x] + cells[x];
      return;
    }
    const Array d_joint = cells + 2 * messages;
    const Tables<Array> d_left{cells + messages, cells, d_joint, d_joint + 2 * half_combinations(shape)};
    const Tables<Array> d_right = right_of(d_left);
    unpeel_users(left, d_left, shape.left_users());
    unpeel_users(right, d_right, shape.right_users());
    uncontract(across_halves(likelihood, left, right), across_halves(d_likelihood, d_left, d_right));
    unbuild_joint(d_left, shape.left_users());
    unbuild_joint(d_right, shape.right_users());
  }

 private:
  static constexpr int kMostUnrolled = 64;  // entries of a matrix

  SX_DEVICE auto symbols() const { return combinations(Fixed<1>{}, shape.bits); }

  template <class Half>
  SX_DEVICE Half right_of(const Half& half) const {
    const int messages = shape.left_users() << shape.bits, cells = 2 * size_of(shape.left_users());
    return {half.in + messages, half.out + messages, half.joint + cells, half.rest + cells};
  }

  template <class Users>
  SX_DEVICE auto size_of(Users users) const {
    return combinations(users, shape.bits);
  }

  template <class Matrix, class Half>
  SX_DEVICE auto across_halves(Matrix matrix, const Half& l, const Half& r) const {
    auto lefts = size_of(shape.left_users());
    auto rights = size_of(shape.right_users());
    return Contraction<decltype(lefts), decltype(rights), Matrix, decltype(l.joint), Array>{
        lefts, rights, matrix, l.joint + lefts, r.joint + rights, l.rest + lefts, r.rest + rights};
  }

  // The contraction between one user and the users before it in its half.
  template <class Half, class User>
  SX_DEVICE auto across_user(const Half& half, User user) const {
    auto size = size_of(user);
    const int message = user * symbols();
    return Contraction<decltype(size), decltype(symbols()), Array, decltype(half.joint), Array>{
        size,
        symbols(),
        half.rest + size * symbols(),
        half.joint + size,
        half.in + message,
        half.rest + size,
        half.out + message};
  }

  template <class Users>
  SX_DEVICE void build_joint(const Tables<Weights>& half, Users users) const {
    for (int x = 0; x < symbols(); ++x) half.joint.set(symbols() + x, Domain::first(half.in[x]));
    from_one_to<false>(users, [&](auto user) SX_LAMBDA {
      const int size = size_of(user);
      for (int x = 0; x < symbols(); ++x) {
        const auto weight = half.in[user * symbols() + x];
        for (int c = 0; c < size; ++c)
          half.joint.set((symbols() + x) * size + c, Domain::times(half.joint[size + c], weight));
      }
    });
  }

  template <class Users>
  SX_DEVICE void unbuild_joint(const Tables<Array>& d, Users users) const {
    from_one_to<true>(users, [&](auto user) SX_LAMBDA {
      const int size = size_of(user);
      for (int x = 0; x < symbols(); ++x) {
        Value sum = d.in[user * symbols() + x];
        for (int c = 0; c < size; ++c) {
          const Value gradient = d.joint[(symbols() + x) * size + c];
          d.joint[size + c] = d.joint[size + c] + gradient;
          sum = sum + gradient;
        }
        d.in[user * symbols() + x] = sum;
      }
    });
    for (int x = 0; x < symbols(); ++x) d.in[x] = d.in[x] + d.joint[symbols() + x];
  }

  template <class Users>
  SX_DEVICE void peel_users(const Tables<Weights>& half, Users users) const {
    from_one_to<true>(users, [&](auto user) SX_LAMBDA { contract(across_user(half, user)); });
    for (int x = 0; x < symbols(); ++x) half.out[x] = half.rest[symbols() + x];
  }

  template <class Users>
  SX_DEVICE void unpeel_users(const Tables<Weights>& half, const Tables<Array>& d, Users users) const {
    for (int x = 0; x < symbols(); ++x) d.rest[symbols() + x] = d.out[x];
    from_one_to<false>(
        users, [&](auto user) SX_LAMBDA { uncontract(across_user(half, user), across_user(d, user)); });
  }

  template <class Operands>
  SX_DEVICE void contract(const Operands& operands) const {
    if constexpr (!Shape::kFixed) {
      contract_any_size<Operands>(operands, room);
    } else if constexpr (decltype(operands.lefts){} * decltype(operands.rights){} <= kMostUnrolled) {
      Domain::contract(operands, room);
    } else {
      using Loose = Contraction<int, int, decltype(operands.matrix), Weights, Array>;
      const auto& [lefts, rights, matrix, to_left, to_right, left_sums, right_sums] = operands;
      contract_any_size<Loose>({lefts, rights, matrix, to_left, to_right, left_sums, right_sums}, room);
    }
  }

  template <class Operands>
  SX_DEVICE_CALL static void contract_any_size(Passed<Operands> operands, Array room) {
    Domain::contract(Operands(operands), room);
  }

  template <class Operands, class Gradients>
  SX_DEVICE void uncontract(const Operands& c, const Gradients& d) const {
    if constexpr (Shape::kFixed) {
      share_both_ways(c, d, room);
    } else {
      uncontract_any_size<Operands, Gradients>(c, d, room);
    }
  }

  template <class Operands, class Gradients>
  SX_DEVICE_CALL static void uncontract_any_size(Passed<Operands> c, Passed<Gradients> d, Array room) {
    share_both_ways(c, d, room);
  }

  template <class Operands, class Gradients>
  SX_DEVICE static void share_both_ways(const Operands& c, const Gradients& d, Array room) {
    share_out(c.matrix, d.matrix, c.lefts, Fixed<1>{}, c.rights, c.lefts, c.right, d.right, c.left_sums,
              d.left_sums, room);
    share_out(c.matrix, d.matrix, c.rights, c.lefts, c.lefts, Fixed<1>{}, c.left, d.left, c.right_sums,
              d.right_sums, room);
  }

  // The gradient of a sum's logarithm goes to both factors of each term, by the term's share of the sum.
  template <class Matrix, class Gradient, class Sums, class SumStride, class Count, class Stride>
  SX_DEVICE static void share_out(Matrix matrix, Gradient d_matrix, Sums sum_count, SumStride sum_stride,
                                  Count count, Stride stride, Weights weights, Array d_weights, Array sums,
                                  Array d_sums, Array room) {
    SX_ROLLED
    for (int j = 0, end = sum_count; j < end; ++j) {
      const auto index = [&](int i) SX_LAMBDA { return j * sum_stride + i * stride; };
      const Value total = Domain::terms(
          count, weights, [&](int i) SX_LAMBDA { return Value(matrix[index(i)]); }, sums[j], room);
      const Value gradient = d_sums[j],
                  inverse = Value(1) / maximum(Value(kLeastNormal<typename Domain::Real>), total);
      for (int i = 0; i < count; ++i) {
        const Value share = room[i] * inverse;
        d_matrix[index(i)] = add_product(d_matrix[index(i)], gradient, share);
        d_weights[i] = add_product(d_weights[i], gradient, share);
      }
    }
  }
};

}  // namespace scdma::SX_TARGET
