// The packed graph: one array of 32-bit words that every kernel, on every device, reads.
//
// Each side (chips, users) sorts its nodes by layer, then by degree, which gives their packed indices. Nodes
// of a layer share no neighbour, so a layered schedule may update them together. A run is a stretch of nodes
// of one layer and one degree. An arc is an edge as seen from one of its nodes, and its slot is its place
// among that node's arcs. A run's arcs are stored slot by slot (every node's first, then every node's second,
// ...), so neighbouring lanes or CUDA threads read neighbouring words and nothing is padded.
//
//   header | chips: position, neighbour, edge | users: position, neighbour, edge | chip runs | user runs
//
// The layout never reaches a file, so it may change freely.
#pragma once

#include <cstdint>

namespace scdma {

enum HeaderWord { kChecksum, kUsers, kChips, kEdges, kMaxChipDegree, kChipRuns, kUserRuns, kHeaderWords };

struct Run {
  int32_t first_node, nodes, degree, first_arc;
};

// The words may be in device memory, so what the host needs is repeated here; CheckGraph compares the two.
struct Graph {
  const int32_t* words;
  int64_t word_count;
  int64_t users, chips, edges;
  int64_t max_chip_degree;  // an upper bound
};

// What a word adds to the checksum. It is one-to-one in the word, so no change of a single word goes unseen.
#ifdef __CUDACC__
__host__ __device__
#endif
    static inline uint32_t checksum_term(int32_t word, int64_t index) {
  const uint32_t mixed =
      (static_cast<uint32_t>(word) ^ static_cast<uint32_t>(index) * 0x9E3779B1u) * 0x85EBCA6Bu;
  return mixed ^ (mixed >> 15);
}

}  // namespace scdma
