// Increases the distances between superimposed codewords by minimising a penalty, called the energy as in the
// packing of soft spheres. A pair's overlap is o = target - distance^2, where that is positive, and the
// energy is the sum of o^2.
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
  InterruptCheck check_interrupt;
};

struct Packing {
  std::vector<double> parameters;  // [edges, rank, 2], at unit energy
  double energy;
  double least;  // the least squared distance, or the target if none is below it
  // The mean squared distance of the overlapping pairs, weighted by the slope of their penalties. It estimates
  // the best `least` within reach.
  double pressed;
  int64_t work;  // a cost in units of about a nanosecond, counted so that all machines agree
};

// Descends until a step gains less than `tolerance` of the energy. Throws if the problem is too large.
Packing relax(const PackingProblem& problem, std::span<const double> start, double target, double tolerance);

}  // namespace scdma
