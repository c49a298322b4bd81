// Weights that differ only in sign, as the paper's do. A node's sum is then
//
//   magnitude * (the sum over its positive arcs - the sum over its negative ones),
//
// which takes no product for each arc, and on a graph that is sorted by sign no load of a weight either. The
// rounding differs from that of the general form, so all teams of a target must agree on when to use it.
#pragma once

#include <type_traits>

#include "kernels/target.h"

namespace scdma::SX_TARGET {

// Code for signed nodes is built only where it was found to pay for its size.
#if defined(__AVX2__)
template <class Real>
constexpr bool kUsesSigns = std::is_same_v<Real, float>;
#else
template <class Real>
constexpr bool kUsesSigns = false;
#endif

// A walk on which a team may hand out signed nodes, unless `magnitude` is 0. Beside what any node has, they have
//
//   factor                        plus or minus the magnitude; an arc's sign is that of its weight over this
//   signed_sum(items)             the sum of sign * item over the neighbours
//   minus_signed(slot, x, y)      x - sign * y
template <Order order, bool unrolled, class Real>
struct SignWalk : Walk<order, unrolled> {
  Real magnitude;
  const Real* weights;  // by arc
};

template <class Node>
constexpr bool kIsSigned = requires(Node node) { node.factor; };

}  // namespace scdma::SX_TARGET
