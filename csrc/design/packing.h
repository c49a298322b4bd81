// Pushes superimposed codewords apart, as soft spheres. A pair's overlap is o = target - distance^2, where that is
// positive, and the energy is the sum of o^2.
//
// With a sharpness s the energy is the sum of exp(s o) - 1 - s o, and o gains ln(the pair's expected bit errors) / s.
// That is in proportion to the union bound on the BER, for codewords in which each bit adds or subtracts a vector.
#pragma once

#include "design/close_pairs.h"

namespace scdma {

// A user's codewords are fixed combinations of `rank` vectors, whose entries on the edges are the parameters.
struct PackingProblem {
  Mask mask;
  int64_t rank;
  std::span<const double>
      combinations;   // [differences up to sign, rank]: of the vectors, for each difference
  bool equal_powers;  // else only the mean over the users is one
  double sharpness;
};

struct Packing {
  std::vector<double> parameters;  // [edges, rank, 2], at unit energy
  double energy;
  double least;  // the least squared distance, or the target if none is below it
  double
      pressed;  // the mean squared distance of the pairs that overlap, by their force: about the best in reach
  int64_t work;  // about a nanosecond each, but the same on every machine
};

// Descends until a step gains less than `tolerance` of the energy. Throws if the problem is too large.
Packing relax(const PackingProblem& problem, std::span<const double> start, double target, double tolerance);

}  // namespace scdma
