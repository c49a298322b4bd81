// Draws BPSK frames of a real signature in one pass, so that only bits and samples reach the memory. It gives
// the same numbers as RandomBits, Spread and RandomNormal would, and adds in the same order.
//
// A chip is in each lane. One word holds a user's bit in all frames of a tile, so a gather serves them all.
#pragma once

#include "cpu/executor.h"
#include "cpu/random_groups.h"

namespace scdma::SX_TARGET {

struct BitTeam : SoloTeam<native::Vector<uint32_t>> {
  using Real = float;
  static constexpr int kLanes = 32;
};

// The edges of each register's worth of chips, slot by slot. Chips with fewer edges are padded with weights of 0.
struct ChipGroups {
  static constexpr int kWidth = native::kWidth<float>;

  int64_t count;
  int64_t* first_slot;  // [count + 1]
  int32_t* users;       // [slots, kWidth]
  float* weights;       // likewise

  template <class Executor>
  ChipGroups(Executor& executor, const Graph& graph, const float* values)
      : count(divide_up(graph.chips, kWidth)), first_slot(executor.template allocate<int64_t>(count + 1)) {
    const Side chips = chips_of(graph);
    int32_t* const chip_at = executor.template allocate<int32_t>(graph.chips);
    for (int64_t chip = 0; chip < graph.chips; ++chip)
      chip_at[chips.position[chip]] = static_cast<int32_t>(chip);
    const auto for_chips = [&](const auto& f) SX_LAMBDA {
      SoloTeam<float>::for_runs<Order::kAny>(chips, [&](const Run run) SX_LAMBDA {
        for (int32_t i = 0; i < run.nodes; ++i)
          f(static_cast<uint32_t>(chip_at[run.first_node + i]), node_in(chips, run, run.degree, i));
      });
    };
    __builtin_memset(first_slot, 0, (count + 1) * sizeof(int64_t));
    for_chips([&](uint64_t chip, const Node<int>& node) SX_LAMBDA {
      int64_t& most = first_slot[chip / kWidth + 1];
      most = most > node.degree ? most : node.degree;
    });
    for (int64_t group = 0; group < count; ++group) first_slot[group + 1] += first_slot[group];
    users = executor.template allocate<int32_t>(slots() * kWidth);
    weights = executor.template allocate<float>(slots() * kWidth);
    __builtin_memset(users, 0, slots() * kWidth * sizeof(int32_t));
    __builtin_memset(weights, 0, slots() * kWidth * sizeof(float));
    int32_t* const user_at = executor.template allocate<int32_t>(graph.users);
    const int32_t* const user_position = users_of(graph).position;
    for (int64_t user = 0; user < graph.users; ++user)
      user_at[user_position[user]] = static_cast<int32_t>(user);
    for_chips([&](uint64_t chip, const Node<int>& node) SX_LAMBDA {
      const int64_t first = first_slot[chip / kWidth] * kWidth + chip % kWidth;
      for (int slot = 0; slot < node.degree; ++slot) {
        users[first + slot * kWidth] = user_at[node.neighbour(slot)];
        weights[first + slot * kWidth] = values[node.edge(slot)];
      }
    });
  }

  int64_t slots() const { return first_slot[count]; }
};

struct SendBpskTile {
  using Words = native::Vector<uint32_t>;
  using Floats = native::Vector<float>;
  static constexpr int kWidth = ChipGroups::kWidth;
  static constexpr int kFramesAtOnce = 4;  // which share the loads of an edge

  SendBpsk job;
  ChipGroups groups;

  int64_t noise_count() const { return divide_up(job.graph.chips, 4) * 4; }
  // Enough frames to fill the generator's lanes, and few enough for L1.
  int64_t noise_frames() const {
    return smaller(divide_up(1000, noise_count()) * kFramesAtOnce, BitTeam::kLanes);
  }
  int64_t noise_cells() const { return divide_up(noise_frames() * noise_count(), kWidth) + 1; }
  int64_t user_cells() const { return divide_up(job.graph.users, kWidth); }
  TileSpace space() const { return {groups.slots() + noise_cells() + 2 * user_cells()}; }

  void operator()(const BitTeam& team) const {
    Words* const slot_bits = team.cells;
    float* const noise = reinterpret_cast<float*>(slot_bits + groups.slots());
    Words* const user_bits = slot_bits + groups.slots() + noise_cells();
    draw_bits(team, reinterpret_cast<uint8_t*>(user_bits + user_cells()),
              reinterpret_cast<uint32_t*>(user_bits));
    gather(reinterpret_cast<const uint32_t*>(user_bits), reinterpret_cast<uint32_t*>(slot_bits));
    for (int64_t first = 0; first < team.frames; first += noise_frames()) {
      const int64_t frames = smaller(team.frames - first, noise_frames());
      const DrawNormalGroup draw{
          {{job.noise_key, job.first_frame + team.first_frame + first, frames, noise_count()}, noise}};
      for (int64_t group = 0; group < draw.groups(); ++group) draw(group, 0);
      for (int64_t i = 0; i < frames; i += kFramesAtOnce)
        superimpose(slot_bits, static_cast<int>(first + i),
                    static_cast<int>(smaller(frames - i, kFramesAtOnce)), noise + i * noise_count(),
                    job.samples + (team.first_frame + first + i) * job.graph.chips);
    }
  }

 private:
  // Leaves frame f's bit in bit 31 - f of each user's word. Eight frames are first joined in bytes.
  void draw_bits(const BitTeam& team, uint8_t* __restrict bytes, uint32_t* __restrict words) const {
    const int64_t users = job.graph.users, first = team.first_frame * users;
    const DrawBitsGroup draw{{{job.bits_key, job.first_frame + team.first_frame, team.frames, users},
                              job.bits + first,
                              job.signs ? job.signs + first : nullptr}};
    for (int64_t group = 0; group < draw.groups(); ++group) draw(group, 0);
    __builtin_memset(words, 0, users * sizeof(uint32_t));
    for (int64_t start = 0; start < team.frames; start += 8) {
      const int64_t end = smaller(start + 8, team.frames);
      __builtin_memset(bytes, 0, users);
      for (int64_t frame = start; frame < end; ++frame) {
        const uint8_t* const bits = job.bits + first + frame * users;
        for (int64_t user = 0; user < users; ++user)
          bytes[user] = static_cast<uint8_t>(2 * bytes[user] + bits[user]);
      }
      const int shift = static_cast<int>(32 - end);
      for (int64_t user = 0; user < users; ++user) words[user] |= uint32_t{bytes[user]} << shift;
    }
  }

  void gather(const uint32_t* user_bits, uint32_t* slot_bits) const {
    const int32_t* const users = groups.users;
    for (int64_t first = 0, end = groups.slots() * kWidth; first < end; first += kWidth) {
      SX_UNROLL
      for (int i = 0; i < kWidth; ++i) slot_bits[first + i] = user_bits[users[first + i]];
    }
  }

  // Writes `frames` rows, the first of which is the tile's frame `first`.
  void superimpose(const Words* slot_bits, int first, int frames, const float* noise, float* samples) const {
    const ChipGroups own = groups;
    const int64_t chips = job.graph.chips, noise_stride = noise_count();
    const auto write = [&](int64_t group, auto columns) SX_LAMBDA {
      Floats sums[kFramesAtOnce] = {};
      for (int64_t slot = own.first_slot[group]; slot < own.first_slot[group + 1]; ++slot) {
        const Words weight = Words(native::load(own.weights + slot * kWidth)),
                    bits = slot_bits[slot] << first;
        SX_UNROLL
        for (int i = 0; i < kFramesAtOnce; ++i) sums[i] += Floats(weight ^ (bits << i & 0x80000000u));
      }
      SX_UNROLL
      for (int i = 0; i < kFramesAtOnce; ++i) {
        if (i == frames) break;
        const Floats received = sums[i] + native::load(noise + i * noise_stride + group * kWidth);
        float* const to = samples + i * chips + group * kWidth;
        native::fetch_ahead(to, 16 << 10);
        __builtin_memcpy(to, &received, columns * sizeof(float));
      }
    };
    for (int64_t group = 0; group < chips / kWidth; ++group) write(group, Fixed<kWidth>{});
    if (chips % kWidth) write(chips / kWidth, static_cast<int>(chips % kWidth));
  }
};

}  // namespace scdma::SX_TARGET
