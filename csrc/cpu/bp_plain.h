// Converts between a cell of logarithms of type T and linear-domain numbers, which take kParts registers of
// type Number, `stride` apart.
//
//   from_logs(logs, shift, ...) 2^(log + shift) of four cells, for log <= 0; or about the least normal number
//   is_below_one(...)           negative in the lanes that are below 1
//   log_ratio(a, b, stride)     of normal numbers
//   part_of(cell, i), join(...) convert numbers of any sign
#pragma once

#include "cpu/bp_pseudo_log.h"

namespace scdma::SX_TARGET {

// Several cells as one pack. Arithmetic on it interleaves their chains of instructions, which hides their latency.
template <int count, class T>
SX_INLINE Pack<T, count> pack_of(const Pack<T, 1>* cells, int64_t stride = 1) {
  Pack<T, count> pack;
  SX_FOR_REGISTERS(count, pack.part[i] = cells[i * stride].part[0])
  return pack;
}

template <class T, int count>
SX_INLINE void put_pack(Pack<T, 1>* cells, const Pack<T, count>& pack) {
  SX_FOR_REGISTERS(count, cells[i].part[0] = pack.part[i])
}

// For a cell that is used twice. Compilers would load it for each use, and the loads would set the pace.
template <class T>
SX_INLINE Pack<T, 1> load_once(const Pack<T, 1>* cell) {
  Pack<T, 1> value;
  value.part[0] = *static_cast<const volatile native::Vector<T>*>(cell->part);
  return value;
}

SX_INLINE double load_once(const double* number) { return *number; }

template <class T, class Number>
struct Plain;

// The bits of 2^log in a format with `mantissa_bits` after the exponent, whose bias is `bias`.
template <int mantissa_bits>
SX_INLINE Pack<float, 4> exp2_bits(const Pack<float, 4>& log, int bias) {
  using Four = Pack<float, 4>;
  using Register = Four::Register;
  using Words = Format<float>::Bits;
  const Four rounder(Format<float>::kRounder + float(bias - 127));
  const Four held = maximum(Four(float(2 - bias)), log), shifted = held + rounder;
  const Four fraction = held - (shifted - rounder);
  return each_register(
      [](Register power, Register whole) SX_LAMBDA {
        return Register((Words(power) >> (23 - mantissa_bits)) + (Words(whole) << mantissa_bits));
      },
      add_product(Four(1), fraction, exp2_slope(fraction)), shifted);
}

template <class T>
struct PlainAlike {
  static constexpr int kParts = 1;
  using Cell = Pack<T, 1>;

  SX_INLINE static Cell is_below_one(const Cell* part, int64_t) { return *part - Cell(1); }
  SX_INLINE static Cell log_ratio(const Cell* a, const Cell* b, int64_t) { return log2_ratio(*a, *b); }
  SX_INLINE static Cell part_of(Cell cell, int) { return cell; }
  SX_INLINE static Cell join(const Cell* part, int64_t) { return *part; }
};

template <>
struct Plain<float, float> : PlainAlike<float> {
  SX_INLINE static void from_logs(const Pack<float, 4>& logs, int shift, Cell* part, int64_t) {
    put_pack(part, exp2_bits<23>(logs, 127 + shift));
  }
};

// The upper half of a double is precise enough, and as wide as a float. Even lanes form part 0.
template <>
struct Plain<float, double> {
  static constexpr int kParts = 2;
  using Cell = Pack<float, 1>;
  using Doubles = Pack<double, 1>;
  using Words = Format<float>::Bits;
  using Pairs = Format<double>::Bits;
  typedef float Half __attribute__((vector_size(native::kBytes / 2)));
  static constexpr uint64_t kUpper = ~uint64_t{0} << 32;

  SX_INLINE static void from_logs(const Pack<float, 4>& logs, int shift, Doubles* part, int64_t stride) {
    const auto pairs = exp2_bits<20>(logs, 1023 + shift);
    SX_FOR_REGISTERS(4, part[i].part[0] = Doubles::Register(Pairs(pairs.part[i]) << 32))
    SX_FOR_REGISTERS(4, part[stride + i].part[0] = Doubles::Register(Pairs(pairs.part[i]) & kUpper))
  }

  SX_INLINE static Cell is_below_one(const Doubles* part, int64_t stride) {
    return to_cell(upper_halves(part, stride) - (1023u << 20));
  }

  SX_INLINE static Cell log_ratio(const Doubles* a, const Doubles* b, int64_t stride) {
    const Words top = upper_halves(a, stride), bottom = upper_halves(b, stride);
    return to_cell((top >> 20) - (bottom >> 20)) + log2_ratio(mantissa(top), mantissa(bottom));
  }

  SX_INLINE static Doubles part_of(Cell cell, int part) {
    const Cell::Register all = Cell::Register(Pairs(cell.part[0]) >> 32 * part);
    const Half half = [&]<int... lane>(std::integer_sequence<int, lane...>) SX_LAMBDA {
      return Half{all[2 * lane]...};
    }(std::make_integer_sequence<int, Doubles::kLanes>{});
    Doubles doubles;
    doubles.part[0] = __builtin_convertvector(half, Doubles::Register);
    return doubles;
  }

  SX_INLINE static Cell join(const Doubles* part, int64_t stride) {
    const auto narrowed = [](const Doubles& doubles) SX_LAMBDA {
      const Half half = __builtin_convertvector(doubles.part[0], Half);
      return [&]<int... lane>(std::integer_sequence<int, lane...>)
                 SX_LAMBDA { return Cell::Register{half[lane % Doubles::kLanes]...}; }(kLanes);
    };
    Cell cell;
    cell.part[0] = native::interleave<0, float>(narrowed(part[0]), narrowed(part[stride]), kLanes);
    return cell;
  }

 private:
  static constexpr std::make_integer_sequence<int, Cell::kLanes> kLanes{};

  SX_INLINE static Words upper_halves(const Doubles* part, int64_t stride) {
    return Words(Pairs(part[0].part[0]) >> 32 | (Pairs(part[stride].part[0]) & kUpper));
  }

  SX_INLINE static Cell to_cell(Words whole) {
    Cell cell;
    cell.part[0] = __builtin_convertvector(native::Vector<int32_t>(whole), Cell::Register);
    return cell;
  }

  SX_INLINE static Cell mantissa(Words upper) {
    Cell cell;
    cell.part[0] = Cell::Register((upper << 12 >> 9) | (127u << 23));
    return cell;
  }
};

template <>
struct Plain<double, double> : PlainAlike<double> {
  SX_INLINE static void from_logs(const Pack<double, 4>& logs, int shift, Cell* part, int64_t) {
    put_pack(part, exp2(logs + Pack<double, 4>(shift)));
  }
};

}  // namespace scdma::SX_TARGET
