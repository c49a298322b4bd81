// The usual CPU team: one thread, with a frame in each lane. See kernels/target.h for what a team offers.
#pragma once

#include "cpu/elementary.h"
#include "cpu/interruption.h"
#include "kernels/graph.h"

namespace scdma::SX_TARGET {

// A tape is larger than the caches, where it would only push out the tile's state.
template <class T, int registers>
SX_INLINE void put_tape(Pack<T, registers>* array, int64_t index, const Pack<T, registers>& value) {
  SX_FOR_REGISTERS(registers, native::stream<T>(&array[index].part[i], value.part[i]))
}

// The base of the CPU teams, all of which have a single worker.
template <class CellType>
struct SoloTeam {
  using Cell = CellType;

  int64_t tile, first_frame, frames;  // frames: how many lanes are in use
  Cell* cells;
  Cell* own_cells;
  Interruption* interruption;

  SX_INLINE bool is_interrupted(int64_t work) const { return interruption->after(work); }
  SX_INLINE Cell* scratch() const { return own_cells; }
  SX_INLINE static Cell sum(const Cell& value) { return value; }

  template <class T>
  SX_INLINE static void write_once(T* address, T number) {
    *address = number;
  }

  template <class F>
  SX_INLINE static void for_range(int64_t count, const F& f) {
    for (int64_t i = 0; i < count; ++i) f(i);
  }

  template <Order order, class F>
  SX_INLINE static void for_runs(const Side& side, const F& f) {
    for (int32_t i = 0; i < side.run_count; ++i)
      f(side.runs[order == Order::kLayersReversed ? side.run_count - 1 - i : i]);
  }
};

template <class Number, int registers>
struct FrameTeam : SoloTeam<Pack<Number, registers>> {
  using Real = Number;
  using Value = Pack<Number, registers>;
  using Cell = Value;
  using Partial = Value;
  static constexpr int kLanes = Value::kLanes;

  SX_INLINE static Real sum_frames(const Cell& cell) { return sum_lanes(cell); }

  // The gathers between these loads defeat the hardware prefetcher.
  SX_INLINE static Cell read_tape(const Cell* address, int64_t ahead) {
    native::fetch_ahead(address, 4096 + ahead);
    return *address;
  }

  // Unused lanes read as zero.
  template <class T, class F>
  void read_frames(const T* matrix, int64_t count, const F f) const {
    const T* rows = matrix + this->first_frame * count;
    constexpr int kWidth = native::kWidth<T>;
    int64_t column = 0;
    for (; column + kWidth <= count; column += kWidth) {
      Cell block[kWidth];
      for (int group = 0; group < kLanes / kWidth; ++group) {
        native::Vector<T> square[kWidth];
        SX_UNROLL
        for (int i = 0; i < kWidth; ++i) {
          const int frame = group * kWidth + i;
          if (frame < this->frames) native::fetch_ahead(rows + frame * count + column);
          square[i] =
              frame < this->frames ? native::load(rows + frame * count + column) : native::Vector<T>{};
        }
        native::transpose<T>(square);
        SX_UNROLL
        for (int i = 0; i < kWidth; ++i) block[i].part[group] = square[i];
      }
      for (int i = 0; i < kWidth; ++i) f(column + i, block[i]);
    }
    for (; column < count; ++column) {
      Cell cell(0);
      for (int frame = 0; frame < this->frames; ++frame)
        cell.set_lane(frame, static_cast<Real>(rows[frame * count + column]));
      f(column, cell);
    }
  }

  template <class T, class F>
  void write_frames(T* matrix, int64_t count, const F f) const {
    T* rows = matrix + this->first_frame * count;
    constexpr int kWidth = native::kWidth<T>;
    const int64_t used_lanes = this->frames;
    int64_t column = 0;
    for (; column + kWidth <= count; column += kWidth) {
      Cell block[kWidth];
      for (int i = 0; i < kWidth; ++i) block[i] = f(column + i);
      for (int group = 0; group < kLanes / kWidth; ++group) {
        native::Vector<T> square[kWidth];
        SX_UNROLL
        for (int i = 0; i < kWidth; ++i) square[i] = block[i].part[group];
        native::transpose<T>(square);
        SX_UNROLL
        for (int i = 0; i < kWidth; ++i) {
          const int frame = group * kWidth + i;
          if (frame >= used_lanes) continue;
          native::fetch_ahead(rows + frame * count + column);
          native::store(rows + frame * count + column, square[i]);
        }
      }
    }
    for (; column < count; ++column) {
      const Cell cell = f(column);
      for (int frame = 0; frame < used_lanes; ++frame)
        rows[frame * count + column] = static_cast<T>(cell.lane(frame));
    }
  }

  template <Order order, bool unrolled, class F>
  SX_INLINE static void for_nodes(const Side& side, Walk<order, unrolled>, const F& f) {
    SoloTeam<Cell>::template for_runs<order>(side, [&](const Run& run) SX_LAMBDA {
      with_degree<(unrolled && kWorthUnrolling)>(run.degree,
                                                 [&](auto degree) SX_LAMBDA { visit(side, run, degree, f); });
    });
  }

  template <Order order, bool unrolled, class First, class Second>
  SX_INLINE static void for_nodes(const Side& side, Walk<order, unrolled>, const First& first,
                                  const Second& second) {
    SoloTeam<Cell>::template for_runs<order>(side, [&](const Run& run) SX_LAMBDA {
      with_degree<(unrolled && kWorthUnrolling)>(
          run.degree, [&](auto degree) SX_LAMBDA { visit(side, run, degree, first, second); });
    });
  }

 private:
  static constexpr bool kWorthUnrolling = sizeof(Real) < 8;

  // Each loop is a function of its own that copies what it needs, so that all of it stays in registers.
  template <class Degree, class F>
  SX_DEVICE_CALL static void visit(const Side& given_side, const Run run, Degree degree, const F& given_f) {
    const Side side = given_side;
    const F f = given_f;
    for (int64_t i = 0; i < run.nodes; ++i) f(node_in(side, run, degree, i));
  }

  // Gathers two nodes ahead of the arithmetic, to hide the latency of the loads. That is safe because the
  // nodes of a run are independent.
  template <class Degree, class First, class Second>
  SX_DEVICE_CALL static void visit(const Side& given_side, const Run run, Degree degree,
                                   const First& given_first, const Second& given_second) {
    const Side side = given_side;
    const First first = given_first;
    const Second second = given_second;
    auto current = first(node_in(side, run, degree, 0)), next = current;
    if (run.nodes > 1) next = first(node_in(side, run, degree, 1));
    for (int64_t i = 0; i < run.nodes; ++i) {
      const auto ready = current;
      current = next;
      if (i + 2 < run.nodes) next = first(node_in(side, run, degree, i + 2));
      second(node_in(side, run, degree, i), ready);
    }
  }
};

}  // namespace scdma::SX_TARGET
