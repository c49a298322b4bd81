// Moves numbers between rows in memory and registers: the entries of shared tables, and the frames of a tile. Unlike
// FrameTeam, this transposes a row's last columns in registers too. An SCMA system's rows consist of nothing else.
#pragma once

#include "cpu/bp_pseudo_log.h"
#include "cpu/executor.h"
#include "kernels/bp_model.h"

namespace scdma::SX_TARGET {

template <class T>
struct EntriesOf<RegisterExecutor<T>> {
  using Value = Pack<T, 1>;
  static constexpr int kCount = Value::kLanes;

  SX_INLINE static Value read(const T* numbers) {
    Value value;
    value.part[0] = native::load(numbers);
    return value;
  }
  SX_INLINE static void write(T* numbers, const Value& value) { native::store(numbers, value.part[0]); }
};

// Fetches the start of the next tile's rows. A short tile is done with its own before the processor sees a pattern.
template <class T>
SX_INLINE void fetch_next_rows(const T* rows, int64_t size) {
  const uintptr_t next = reinterpret_cast<uintptr_t>(rows + size);
  for (int64_t offset = 0; offset < smaller(size * int64_t{sizeof(T)}, 2048); offset += kTileBytes)
    __builtin_prefetch(reinterpret_cast<const void*>(next + offset), 0, 2);
}

// Unused lanes become zero.
template <class T>
SX_DEVICE_CALL void load_rows(FrameTeam<T, 1>& team, Pack<T, 1>* cells, const T* matrix, int64_t count) {
  constexpr int kWidth = native::kWidth<T>;
  const T* const rows = matrix + team.first_frame * count;
  const int64_t size = team.frames * count;
  // A load may run on into the next rows. Those that would pass the tile's end read this padded copy instead.
  const int64_t ending = size - smaller(size, kWidth);
  T padded[2 * kWidth] = {};
  if (size >= kWidth) native::store(padded, native::load(rows + ending));
  for (int64_t i = 0; i < size && size < kWidth; ++i) padded[i] = rows[i];
  for (int64_t column = 0; column < count; column += kWidth) {
    native::Vector<T> square[kWidth];
    SX_UNROLL
    for (int frame = 0; frame < kWidth; ++frame) {
      const int64_t i = frame * count + column;
      square[frame] = native::load(i + kWidth <= size ? rows + i : padded + (smaller(i, size) - ending));
    }
    native::transpose<T>(square);
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i) {
      if (column + i < count) cells[column + i].part[0] = square[i];
    }
  }
  fetch_next_rows(rows, size);
}

template <class T>
SX_DEVICE_CALL void store_rows(FrameTeam<T, 1>& team, T* matrix, const Pack<T, 1>* cells, int64_t count) {
  constexpr int kWidth = native::kWidth<T>;
  T* const rows = matrix + team.first_frame * count;
  const int64_t size = team.frames * count;
  // A store of the last columns runs on into the next rows, so it comes before those that belong there.
  for (int64_t column = (divide_up(count, kWidth) - 1) * kWidth; column >= 0; column -= kWidth) {
    native::Vector<T> square[kWidth];
    SX_UNROLL
    for (int i = 0; i < kWidth; ++i) square[i] = cells[smaller(column + i, count - 1)].part[0];
    native::transpose<T>(square);
    T spare[kWidth][kWidth];  // for the stores that would pass the tile's end
    SX_UNROLL
    for (int frame = 0; frame < kWidth; ++frame) {
      const int64_t i = frame * count + column;
      native::store(i + kWidth <= size ? rows + i : spare[frame], square[frame]);
    }
    for (int64_t frame = team.frames - 1; frame >= 0 && frame * count + column + kWidth > size; --frame) {
      for (int64_t i = column; i < count; ++i) rows[frame * count + i] = spare[frame][i - column];
    }
  }
  fetch_next_rows(rows, size);
}

}  // namespace scdma::SX_TARGET
