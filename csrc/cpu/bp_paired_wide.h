// The shortcut of bp_paired.h beyond the range of doubles, for chips of ScmaShape without priors, in float32.
//
// A number is mantissa * 4^-depth, with a depth of 16 bits. A sum finds the least depth of its terms, and scales each
// term by its distance from that. The base is 4 because a float's top byte, without the sign, counts powers of 4. So
// the scaling is a move of one byte, and a lane holds the depths of two terms at once. A term then costs 3.5
// instructions with AVX-512, and messages need neither exponentials nor logarithms.
#pragma once

#include "cpu/bp_paired_graph.h"

#if !defined(__AVX2__)
#define SX_HAS_WIDE_SHORTCUT 0
#else
#define SX_HAS_WIDE_SHORTCUT 1

namespace scdma::SX_TARGET {

// Two depths in each lane. They saturate.
struct Depths {
  using Shorts = native::Vector<uint16_t>;
  using Integers = native::Vector<long long>;
  using Words = Format<float>::Bits;
  using Cell = Pack<float, 1>;

  Shorts pair;

  SX_INLINE static Depths all(uint16_t depth) { return {Shorts{} + depth}; }
  SX_INLINE static Depths in(const Cell& cell) { return {Shorts(cell.part[0])}; }
  SX_INLINE Cell as_cell() const { return cell_of(pair); }

  // The first depth of a, and the second of b.
  SX_INLINE static Depths mix(Depths a, Depths b) {
    return in(take_bits<0xffff0000>(a.as_cell(), b.as_cell()));
  }

  // The top byte of a number, twice.
  SX_INLINE static Depths top_byte(const Cell& number) { return in(number).bytes<0x80038003>(); }

  SX_INLINE Depths operator+(Depths other) const {
    return {Shorts(SX_X86(adds_epu16)(Integers(pair), Integers(other.pair)))};
  }
  SX_INLINE Depths operator-(Depths other) const {
    return {Shorts(SX_X86(subs_epu16)(Integers(pair), Integers(other.pair)))};
  }
  SX_INLINE friend Depths minimum(Depths a, Depths b) { return {native::minimum(a.pair, b.pair)}; }
  SX_INLINE friend Depths maximum(Depths a, Depths b) { return {native::maximum(a.pair, b.pair)}; }

  SX_INLINE Depths least_twice() const { return minimum(*this, bytes<0x01000302>()); }
  template <int which>
  SX_INLINE Depths twice() const {
    return bytes<which ? 0x03020302 : 0x01000100>();
  }
  SX_INLINE Cell first() const {
    return cell_of(__builtin_convertvector(native::Vector<int32_t>(Words(pair) & 0xffff), Cell::Register));
  }

  // The float that has one of the pair as its top byte, and otherwise zeros: 4^byte / 2^127.
  template <int which>
  SX_INLINE Cell power() const {
    return bytes<kToTopByte<which> >().as_cell();
  }

  // `base`, with the bits of `mask` taken from `other`.
  template <uint32_t mask>
  SX_INLINE static Cell take_bits(const Cell& base, const Cell& other) {
    const Words from_base = Words(base.part[0]), from_other = Words(other.part[0]);
#if defined(__AVX512BW__)
    return cell_of(
        _mm512_ternarylogic_epi32(Integers(from_base), Integers(from_other), Integers(Words{} + mask), 0xd8));
#else
    return cell_of((from_base & ~mask) | (from_other & mask));
#endif
  }

  // A number in the form that power_times takes.
  SX_INLINE static Cell as_mantissa(const Cell& number) {
#if defined(__AVX512BW__)
    return number;
#else
    return take_bits<0xff000000>(number, Cell(0));
#endif
  }

  // power(), with the lower three bytes of `mantissa`.
  template <int which>
  SX_INLINE Cell power_times(const Cell& mantissa) const {
#if defined(__AVX512BW__)
    return cell_of(_mm512_mask_shuffle_epi8(Integers(mantissa.part[0]), 0x8888888888888888, Integers(pair),
                                            control<kToTopByte<which> >()));
#else
    return cell_of(Words(mantissa.part[0]) | Words(power<which>().part[0]));
#endif
  }

  template <class Vector>
  SX_INLINE static Cell cell_of(Vector bits) {
    Cell cell;
    cell.part[0] = Cell::Register(bits);
    return cell;
  }

 private:
  template <int which>
  static constexpr uint32_t kToTopByte = which ? 0x02808080 : 0x00808080;

  // Each byte of `sources` names a byte of the same lane, or is 0x80 for zero.
  template <uint32_t sources>
  SX_INLINE Depths bytes() const {
    return {Shorts(SX_X86(shuffle_epi8)(Integers(pair), control<sources>()))};
  }

  template <uint32_t sources>
  SX_INLINE static Integers control() {
    return []<uint32_t... lane>(std::integer_sequence<uint32_t, lane...>) SX_LAMBDA {
      return Integers(Words{(sources + lane % 4 * 0x04040404)...});
    }(std::make_integer_sequence<uint32_t, Cell::kLanes>{});
  }
};

class WideShortcut {
 public:
  using Cell = Pack<float, 1>;

  WideShortcut(RegisterExecutor<float>& executor, const BpPasses<float>& passes)
      : graph_(PairedGraph::make(executor, passes.problem, kMessageCells)) {}

  // The messages, the tables, and the greatest depth so far.
  int64_t cells() const { return table_start(graph_.chip_count) + 1; }

  template <class Team>
  void start(Team& team, const BpState<float, Cell>& state, Cell* cells) const {
    const auto make_uniform = [](Cell* message) SX_LAMBDA {
      for (int x = 0; x < 4; ++x) put(message, x, {as_message(Cell(1)), Depths::all(0)});
    };
    for (int64_t i = 0; i < graph_.set_cells; i += kMessageCells) make_uniform(cells + i);
    make_uniform(cells + 2 * graph_.set_cells - kMessageCells);
    for (int64_t i = 0; i < graph_.chip_count; ++i) {
      Cell* const table = cells + table_start(i);
      tabulate_logs(state, graph_.chips[i].node, team.scratch(), table);
      split_logs(table);
    }
  }

  template <class Team>
  SX_DEVICE_CALL Cell advance(Team& team, const BpState<float, Cell>&, Cell* cells, int64_t first,
                              int64_t end, Cell nan_flag, Cell* llrs) const {
    const PairedGraph graph = graph_;
    Cell& kept = cells[this->cells() - 1];
    Depths deepest = first ? Depths::in(kept) : Depths::all(0);
    graph.iterate(
        *team.interruption, first, end, cells,
        [&](int64_t i, const Cell* received, Cell* sent) SX_LAMBDA {
          deepest = maximum(deepest, update(graph.chips[i].arcs, cells + table_start(i), received, sent));
        },
        [&](int64_t i, const Cell* old, Cell* sent) SX_LAMBDA { damp(graph.chips[i].arcs, old, sent); });
    kept = deepest.as_cell();
    const Cell* const messages = cells + graph.set_after(end);
    for (int64_t i = 0; i < graph.user_count; ++i) {
      const auto& user = graph.users[i];
      deepest =
          maximum(deepest, find_llrs(messages + user.first, messages + user.second, nan_flag, llrs + 2 * i));
    }
    return Cell(kGreatestDepth) - deepest.first();
  }

 private:
  using Words = Depths::Words;

  // A message holds four mantissas and then their depths, each one twice. A table holds 64 mantissas and then their
  // depths, paired by the third user's symbols 0 and 1, and 2 and 3.
  static constexpr int kMessageCells = 8, kTableCells = 96;
  // The top byte of a sum's largest term. A term so many powers of 4 below it is dropped.
  static constexpr uint16_t kTop = 64;
  // Saturated terms are negligible in a sum that is no deeper than this.
  static constexpr float kGreatestDepth = 65535 - 2 * kTop;

  struct Number {
    Cell mantissa;
    Depths depth;
  };

  SX_INLINE int64_t table_start(int64_t chip) const { return 2 * graph_.set_cells + chip * kTableCells; }
  SX_INLINE static Depths depth(const Cell* message, int x) { return Depths::in(message[4 + x]); }

  SX_INLINE static void put(Cell* message, int x, const Number& number) {
    message[x] = number.mantissa;
    message[4 + x] = number.depth.as_cell();
  }

  // Replaces the top byte, so that the mantissa is in [2^-9, 2^-7). No sum's top byte then exceeds kTop.
  SX_INLINE static Cell as_message(const Cell& number) {
    return Depths::take_bits<0xff000000>(number, Cell(0x1p-9f));
  }

  SX_DEVICE_CALL static void split_logs(Cell* table) {
    using Four = Pack<float, 4>;
    const Four rounder(
        2 * Format<float>::kRounder);  // rounds to even numbers, and leaves half of them in the low bits
    SX_ROLLED
    for (int i = 0; i < 16; ++i) {
      const Four log = maximum(pack_of<4>(table + i, 16), Four(-2 * 65535));  // and so for NaN
      const Four depth = rounder - log, rest = (depth - rounder) + log;
      // 2^rest within 4e-7, and never outside [1/2, 2), where all numbers have the same top byte.
      const Four mantissa = polynomial(rest, 1.00000012, 0.693148613, 0.240224138, 0.0554916002,
                                       0.00962381437, 0.00135947915, 0.000151738481);
      for (int z = 0; z < 4; ++z) table[i + 16 * z] = Depths::as_mantissa(Depths::cell_of(mantissa.part[z]));
      for (int z = 0; z < 4; z += 2)
        table[64 + i + 8 * z] = Depths::take_bits<0xffff0000>(
            Depths::cell_of(depth.part[z]), Depths::cell_of(Words(depth.part[z + 1]) << 16));
    }
  }

  template <int count, class Term>
  SX_INLINE static Depths least_of(Depths (&depths)[count], const Term& term) {
    Depths least[2];
    SX_UNROLL
    for (int i = 0; i < count; ++i) {
      depths[i] = term(i);
      least[i % 2] = i < 2 ? depths[i] : minimum(least[i % 2], depths[i]);
    }
    return minimum(least[0], least[1]);
  }

  SX_INLINE static void add_term(Cell& sum, bool is_first, const Cell& a, const Cell& b) {
    sum = is_first ? a * b : add_product(sum, a, b);
  }

  // SumProduct for the users x, y and z. Returns the greatest depth of a sum.
  SX_INLINE static Depths update(const PairedGraph::Arc* arcs, const Cell* table, const Cell* received,
                                 Cell* sent) {
    const Cell *const from_x = received + arcs[0].received, *const from_y = received + arcs[1].received,
                      *const from_z = received + arcs[2].received;
    const Depths top = Depths::all(kTop);
    const Depths z_depths[2] = {Depths::mix(depth(from_z, 0), depth(from_z, 1)),
                                Depths::mix(depth(from_z, 2), depth(from_z, 3))};
    const auto entry = [&](int x, int y, int z) SX_LAMBDA { return table[x + 4 * y + 16 * z]; };
    const auto entry_depths = [&](int x, int y, int pair)
                                  SX_LAMBDA { return Depths::in(table[64 + x + 4 * y + 16 * pair]); };

    Depths joint_depths[8];
    SX_UNROLL
    for (int y = 0; y < 4; ++y) {
      for (int pair = 0; pair < 2; ++pair) joint_depths[4 * pair + y] = depth(from_y, y) + z_depths[pair];
    }
    Number to_x[4];
    SX_ROLLED
    for (int x = 0; x < 4; ++x) {
      Depths terms[8];
      const Depths level =
          least_of(terms, [&](int i) SX_LAMBDA { return joint_depths[i] + entry_depths(x, i % 4, i / 4); })
              .least_twice() +
          top;
      Cell sums[4];
      SX_UNROLL
      for (int i = 0; i < 8; ++i) {
        const int y = i % 4, z = i / 4 * 2;
        const Depths height = level - terms[i];
        add_term(sums[z], y == 0, height.power_times<0>(entry(x, y, z)), from_y[y]);
        add_term(sums[z + 1], y == 0, height.power_times<1>(entry(x, y, z + 1)), from_y[y]);
      }
      Cell total;
      for (int z = 0; z < 4; ++z) add_term(total, z == 0, sums[z], from_z[z]);
      to_x[x] = {total, level};
    }

    // The sums over x.
    Depths rest_depths[4][2];
    Cell rest[4][4];
    SX_ROLLED
    for (int y = 0; y < 4; ++y) {
      SX_UNROLL
      for (int pair = 0; pair < 2; ++pair) {
        Depths terms[4];
        rest_depths[y][pair] =
            least_of(terms, [&](int x) SX_LAMBDA { return depth(from_x, x) + entry_depths(x, y, pair); });
        const Depths level = rest_depths[y][pair] + top;
        Cell sums[2];
        SX_UNROLL
        for (int x = 0; x < 4; ++x) {
          const Depths height = level - terms[x];
          add_term(sums[0], x == 0, height.power_times<0>(entry(x, y, 2 * pair)), from_x[x]);
          add_term(sums[1], x == 0, height.power_times<1>(entry(x, y, 2 * pair + 1)), from_x[x]);
        }
        for (int half = 0; half < 2; ++half) rest[y][2 * pair + half] = sums[half];
      }
    }
    const Depths x_deepest = send(to_x, sent + arcs[0].sent);

    Number to_y[4], to_z[4];
    SX_UNROLL
    for (int y = 0; y < 4; ++y) {
      Depths terms[2];
      to_y[y].depth =
          least_of(terms, [&](int pair) SX_LAMBDA { return rest_depths[y][pair] + z_depths[pair]; })
              .least_twice() +
          top;
      SX_UNROLL
      for (int z = 0; z < 4; z += 2) {
        const Depths height = to_y[y].depth - terms[z / 2];
        add_term(to_y[y].mantissa, z == 0, height.power<0>(), rest[y][z] * from_z[z]);
        add_term(to_y[y].mantissa, false, height.power<1>(), rest[y][z + 1] * from_z[z + 1]);
      }
    }
    SX_UNROLL
    for (int z = 0; z < 4; z += 2) {
      Depths terms[4];
      const Depths level =
          least_of(terms, [&](int y) SX_LAMBDA { return rest_depths[y][z / 2] + depth(from_y, y); }) + top;
      SX_UNROLL
      for (int y = 0; y < 4; ++y) {
        const Depths height = level - terms[y];
        add_term(to_z[z].mantissa, y == 0, height.power<0>(), rest[y][z] * from_y[y]);
        add_term(to_z[z + 1].mantissa, y == 0, height.power<1>(), rest[y][z + 1] * from_y[y]);
      }
      to_z[z].depth = level.twice<0>();
      to_z[z + 1].depth = level.twice<1>();
    }
    return maximum(x_deepest, maximum(send(to_y, sent + arcs[1].sent), send(to_z, sent + arcs[2].sent)));
  }

  // Normalises four sums to a least depth of 0. Returns their greatest depth before that.
  SX_INLINE static Depths send(const Number (&sums)[4], Cell* message) {
    Depths depths[4];
    const Depths least =
        least_of(depths, [&](int x) SX_LAMBDA { return sums[x].depth - Depths::top_byte(sums[x].mantissa); });
    SX_UNROLL
    for (int x = 0; x < 4; ++x) put(message, x, {as_message(sums[x].mantissa), depths[x] - least});
    return maximum(maximum(sums[0].depth, sums[1].depth), maximum(sums[2].depth, sums[3].depth));
  }

  // The geometric mean. Where the mean depth is rounded up, the mantissa makes up for it.
  SX_DEVICE_CALL static void damp(const PairedGraph::Arc* arcs, const Cell* old_set, Cell* sent) {
    for (int slot = 0; slot < 3; ++slot) {
      const Cell* const old = old_set + arcs[slot].sent;
      Cell* const message = sent + arcs[slot].sent;
      for (int x = 0; x < 4; ++x) {
        const auto a = depth(old, x).pair, b = depth(message, x).pair;
        const Words square = Words((old[x] * message[x]).part[0]) + ((Words(a ^ b) & 1) << 24);
        put(message, x, {square_root(Depths::cell_of(square)), {(a | b) - ((a ^ b) >> 1)}});
      }
    }
  }

  // From a user's two messages. Returns the greatest depth of a sum.
  SX_INLINE static Depths find_llrs(const Cell* first, const Cell* second, const Cell& nan_flag, Cell* llrs) {
    Depths deepest = Depths::all(0);
    SX_UNROLL
    for (int bit = 0; bit < 2; ++bit) {
      Number sums[2];
      SX_UNROLL
      for (int value = 0; value < 2; ++value) {
        const SymbolsWith<Fixed<2> > symbols{{}, bit, value};
        Depths terms[2];
        sums[value].depth =
            least_of(terms,
                     [&](int i) SX_LAMBDA { return depth(first, symbols[i]) + depth(second, symbols[i]); }) +
            Depths::all(kTop);
        for (int i = 0; i < 2; ++i)
          add_term(sums[value].mantissa, i == 0, (sums[value].depth - terms[i]).power<0>(),
                   first[symbols[i]] * second[symbols[i]]);
        deepest = maximum(deepest, sums[value].depth);
      }
      const Cell in_bits = add_product(log2_ratio(sums[0].mantissa, sums[1].mantissa),
                                       sums[1].depth.first() - sums[0].depth.first(), Cell(2));
      llrs[bit] = add_product(nan_flag, in_bits, Cell(float(kLn2)));
    }
    return deepest;
  }

  PairedGraph graph_;
};

}  // namespace scdma::SX_TARGET
#endif
