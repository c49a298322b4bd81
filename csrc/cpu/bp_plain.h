// Converts between a cell of logarithms of type T and linear-domain numbers, which take kParts registers of
// type Number, `stride` apart.
//
//   from_log(log, shift, ...)   2^(log + shift), for log <= 0; or about the least normal number
//   is_below_one(...)           negative in the lanes that are below 1
//   log_ratio(a, b, stride)     of normal numbers
//   part_of(cell, i), join(...) convert numbers of any sign
#pragma once

#include "cpu/bp_pseudo_log.h"

namespace scdma::SX_TARGET {

template <class T, class Number>
struct Plain;

// The bits of 2^log in a format with `mantissa_bits` after the exponent, whose bias is `bias`.
template <int mantissa_bits>
SX_INLINE Format<float>::Bits exp2_bits(Pack<float, 1> log, int bias) {
  using Cell = Pack<float, 1>;
  using Words = Format<float>::Bits;
  const Cell rounder(Format<float>::kRounder + float(bias - 127));
  const Cell held = maximum(Cell(float(2 - bias)), log), shifted = held + rounder;
  const Cell fraction = held - (shifted - rounder),
             power = add_product(Cell(1), fraction, exp2_slope(fraction));
  return (Words(power.part[0]) >> (23 - mantissa_bits)) + (Words(shifted.part[0]) << mantissa_bits);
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
  SX_INLINE static void from_log(Cell log, int shift, Cell* part, int64_t) {
    part->part[0] = Cell::Register(exp2_bits<23>(log, 127 + shift));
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
  static constexpr uint64_t kUpper = ~uint64_t{0} << 32;

  SX_INLINE static void from_log(Cell log, int shift, Doubles* part, int64_t stride) {
    const auto pairs = Pairs(exp2_bits<20>(log, 1023 + shift));
    part[0].part[0] = Doubles::Register(pairs << 32);
    part[stride].part[0] = Doubles::Register(pairs & kUpper);
  }

  SX_INLINE static Cell is_below_one(const Doubles* part, int64_t stride) {
    return to_cell(upper_halves(part, stride) - (1023u << 20));
  }

  SX_INLINE static Cell log_ratio(const Doubles* a, const Doubles* b, int64_t stride) {
    const Words top = upper_halves(a, stride), bottom = upper_halves(b, stride);
    return to_cell((top >> 20) - (bottom >> 20)) + log2_ratio(mantissa(top), mantissa(bottom));
  }

  SX_INLINE static Doubles part_of(Cell cell, int part) {
    Doubles doubles(0);
    for (int lane = 0; lane < Doubles::kLanes; ++lane) doubles.set_lane(lane, cell.lane(2 * lane + part));
    return doubles;
  }

  SX_INLINE static Cell join(const Doubles* part, int64_t stride) {
    typedef float Half __attribute__((vector_size(native::kBytes / 2)));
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
  SX_INLINE static void from_log(Cell log, int shift, Cell* part, int64_t) {
    *part = exp2(log + Cell(shift));
  }
};

}  // namespace scdma::SX_TARGET
