// What all frames of a BP call share: the signals, and how each chip's likelihood is held.
//
// Signals and samples are scaled so that the likelihood of s, the sum of a chip's signals, is 2^(-|y - s|^2).
// That factors as 2^(-|y|^2) * prod 2^(2 Re(y* s_i)) * 2^(-|s|^2). Without gains the last factor is the same in
// every frame, so it is tabulated once, and the middle one is folded into the messages. Otherwise each frame has
// its own table (bp_likelihood.h).
//
// The values and the SNR alone choose a chip's form. So no sample, prior or neighbouring frame can change the
// speed of an iteration or the way in which a frame is rounded.
#pragma once

#include "jobs/bp.h"
#include "kernels/cells.h"
#include "kernels/complex.h"
#include "kernels/graph.h"
#include "kernels/sum_product.h"

namespace scdma::SX_TARGET {

enum class Form : uint8_t {
  kLinear,     // the shared table, in LinearDomain
  kShared,     // the shared table, in WideDomain or MaxDomain
  kOwn,        // the frame's table, likewise
  kNotFinite,  // as kOwn, but a value is NaN or infinite, which makes every frame NaN
};

// The commonest chip shapes get specialised code in float32. An x86 without AVX2 is too rare for that,
// and a GPU has too few registers for all but ScmaShape's linear form.
using ScmaShape = FixedShape<3, 2>;
using PaperShape = FixedShape<6, 1>;
using PaperQpskShape = FixedShape<6, 2>;

#if SX_LOCKSTEP > 1 || (defined(__SSE2__) && !defined(__AVX2__))
constexpr bool kUsualTarget = false;
#else
constexpr bool kUsualTarget = true;
#endif

template <class T>
constexpr bool kWorthFixing = kUsualTarget && sizeof(T) == 4;

// Whether chips without gains share their tables. Outside LinearDomain, a small table that a tile keeps is nearly
// as fast as a shared one, and more precise.
enum class Sharing { kNever, kUnlessSmall, kWherePrecise };

SX_INLINE bool is_shared(Form form) { return form == Form::kLinear || form == Form::kShared; }

// A binary message is one LLR. Any other is the log weight of each symbol.
SX_INLINE constexpr int message_cells(int bits) { return bits == 1 ? 1 : 1 << bits; }

template <class T>
struct BpModel {
  int64_t chips, edges, antennas;
  int bits, parts, gain_parts;
  bool max_log;
  T scale;              // of samples and values
  T* signals;           // [edges, symbols, 2]
  int32_t* given_chip;  // a chip's packed index -> the caller's index
  Form* forms;
  T* shared_tables;
  int shared_size;  // the entries reserved for each chip's shared table
  int kept_size;    // the largest per-frame table that a tile keeps; larger ones are recomputed

  template <class Executor>
  static BpModel make(Executor& executor, const BpProblem<T>& problem, Sharing sharing);

  template <class Value>
  SX_DEVICE Complex<Value> signal(int64_t edge, int x) const {
    return Complex<Value>::at(signals, (edge << bits) + x);
  }

  SX_DEVICE Interleaved<T> shared_table(int64_t chip) const {
    return Interleaved<T>::among(shared_tables, shared_size, chip);
  }
};

template <class T>
struct ScaleSignals {
  BpModel<T> model;
  const T* values;
  bool antipodal;

  SX_DEVICE void operator()(int64_t, int64_t i) const {
    const T factor = antipodal && i % 2 ? -model.scale : model.scale;
    (Complex<T>::at(values, antipodal ? i / 2 : i, model.parts) * factor).put(model.signals, i);
  }
};

// Neighbouring entries of a shared table that are computed at once. On a CPU, those of cpu/bp_rows.h fill a register.
template <class T>
struct OneEntry {
  using Value = T;
  static constexpr int kCount = 1;

  SX_DEVICE static T read(const T* number) { return *number; }
  SX_DEVICE static void write(T* number, T value) { *number = value; }
};

template <class Executor>
struct EntriesOf : OneEntry<typename Executor::Real> {};

// Chooses each chip's form, and fills its shared table.
template <class T, class ManyEntries>
struct PrepareChips {
  BpModel<T> model;
  Graph graph;
  int small_size;

  SX_DEVICE void operator()(int64_t row, int64_t column) const {
    const Side chips = chips_of(graph);
    const int64_t given = row + column, index = chips.position[given];
    model.given_chip[index] = static_cast<int32_t>(given);
    model.forms[index] = prepare(node_at(chips, index));
  }

 private:
  static constexpr int kUnderflow = sizeof(T) == 4 ? 126 : 1022, kPrecision = sizeof(T) == 4 ? 24 : 53;
  // The logarithms of the factors cancel, so rounding errors grow with their size. This limits it.
  static constexpr T kLargestShared = sizeof(T) == 4 ? 0x1p10 : 0x1p16;
  static constexpr int kBlockBits = SX_LOCKSTEP == 1 ? 6 : 4;

  SX_DEVICE Form prepare(const Node<int>& chip) const {
    const int symbols = 1 << model.bits, size = combinations(chip.degree, model.bits);
    T strongest = 0, nan_flag = 0;
    for (int slot = 0; slot < chip.degree; ++slot) {
      for (int x = 0; x < symbols; ++x) {
        const Complex<T> s = signal(chip, slot, x);
        strongest = maximum(strongest, s.dot(s));
        nan_flag += (s.re - s.re) + (s.im - s.im);
      }
    }
    if (nan_flag != 0) return Form::kNotFinite;
    if (chip.degree == 0 || size > model.shared_size || strongest > kLargestShared) return Form::kOwn;
    const int low_users = smaller(chip.degree, kBlockBits / model.bits);
    if (combinations(low_users, model.bits) < ManyEntries::kCount)
      return fill_table<OneEntry<T>>(chip, low_users, strongest);
    return fill_table<ManyEntries>(chip, low_users, strongest);
  }

  template <class Entries, class Value = typename Entries::Value>
  SX_DEVICE Form fill_table(const Node<int>& chip, int low_users, T strongest) const {
    const Interleaved<T> table = model.shared_table(chip.self());
    const int size = combinations(chip.degree, model.bits);
    const T peak = fill_energies<Entries>(chip, low_users, table);
    const bool linear = !model.max_log && in_linear_range(chip, peak, strongest);
    if (!linear && (!(peak <= kLargestShared) || size <= small_size)) return Form::kOwn;
    for (int c = 0; c < size; c += Entries::kCount) {
      const Value log = Value(0) - Entries::read(&table[c]);
      Entries::write(&table[c], linear          ? LinearDomain<T, Value>::entry(log)
                                : model.max_log ? MaxDomain<T, Value>::entry(log)
                                                : WideDomain<T, Value>::entry(log));
    }
    return linear ? Form::kLinear : Form::kShared;
  }

  SX_DEVICE Complex<T> signal(const Node<int>& chip, int slot, int x) const {
    return model.template signal<T>(chip.edge(slot), x);
  }

  // The entries become |s|^2, in blocks that hold all combinations of the first `low_users`. Returns the largest.
  template <class Entries, class Value = typename Entries::Value>
  SX_DEVICE T fill_energies(const Node<int>& chip, int low_users, Interleaved<T> table) const {
    T low_re[1 << kBlockBits], low_im[1 << kBlockBits];
    low_re[0] = low_im[0] = 0;
    for (int slot = 0; slot < low_users; ++slot) {
      const int before = combinations(slot, model.bits);
      // Symbol 0 comes last because it overwrites the sums that the others read.
      for (int x = (1 << model.bits) - 1; x >= 0; --x) {
        const Complex<T> s = signal(chip, slot, x);
        for (int c = 0; c < before; ++c) {
          low_re[x * before + c] = low_re[c] + s.re;
          low_im[x * before + c] = low_im[c] + s.im;
        }
      }
    }
    const int block = combinations(low_users, model.bits), size = combinations(chip.degree, model.bits);
    Value peaks(0);
    for (int first = 0; first < size; first += block) {
      Complex<T> high{0, 0};
      for (int slot = low_users; slot < chip.degree; ++slot)
        high = high + signal(chip, slot, first >> (slot * model.bits) & ((1 << model.bits) - 1));
      for (int c = 0; c < block; c += Entries::kCount) {
        const Complex<Value> s{Value(high.re) + Entries::read(low_re + c),
                               Value(high.im) + Entries::read(low_im + c)};
        Entries::write(&table[first + c], s.dot(s));
        peaks = maximum(peaks, s.dot(s));
      }
    }
    T by_lane[Entries::kCount], peak = 0;
    Entries::write(by_lane, peaks);
    for (const T each : by_lane) peak = maximum(peak, each);
    return peak;
  }

  // Whether the linear domain is accurate for any messages. An outgoing sum always has a term whose incoming
  // weights are all 1, so it is at least the smallest table entry. A product of weights that underflows must
  // be negligible against that. A single weight that underflows must be negligible against the same term with
  // that user's likeliest symbol.
  SX_DEVICE bool in_linear_range(const Node<int>& chip, T peak, T strongest) const {
    const T step = minimum(2 * square_root(strongest), square_root(peak));
    const T one_change = step * (2 * square_root(peak) - step);
    constexpr int kRoom = kUnderflow - kPrecision;
    return peak <= T(kRoom + LinearDomain<T, T>::kHeadroom - chip.degree * model.bits) &&
           one_change <= T(kRoom - 1 - model.bits);
  }
};

// A GPU recomputes per-frame tables for each update: its shared memory is scarcer than its arithmetic.
constexpr bool kKeepsTables = SX_LOCKSTEP == 1;

// The most cells that a tile spends on kept tables if its chips could use shared ones instead.
constexpr int kKeptCellsIfShared = 1 << 16;

// The largest power of two, up to `wanted`, such that a table of that size for each chip fits in `room`; or
// 0.
inline int table_size(int wanted, int64_t chips, int64_t room) {
  while (wanted * chips > room) wanted /= 2;
  return wanted;
}

template <class T>
template <class Executor>
BpModel<T> BpModel<T>::make(Executor& executor, const BpProblem<T>& problem, Sharing sharing) {
  const Graph& graph = problem.graph;
  const bool can_share = sharing != Sharing::kNever && !problem.gains;
  const int largest = combinations(static_cast<int>(graph.max_chip_degree), problem.bits);
  const int64_t rows = divide_up(graph.chips, SX_LOCKSTEP) * SX_LOCKSTEP;
  // Shared tables may take 2^24 numbers, or 1024 a chip. Per-frame tables must stay in a cache.
  const int shared_size = can_share ? table_size(largest, rows, rows * 1024 + (1 << 24)) : 0;
  const int64_t kept_cells = !kKeepsTables ? 0 : can_share ? kKeptCellsIfShared : 1 << 18;
  const BpModel model{graph.chips,
                      graph.edges,
                      problem.antennas,
                      problem.bits,
                      problem.parts,
                      problem.gain_parts,
                      problem.max_log,
                      static_cast<T>(problem.scale * ::sqrt(kLog2E * problem.parts / 2)),
                      executor.template allocate<T>(graph.edges << (problem.bits + 1)),
                      executor.template allocate<int32_t>(graph.chips),
                      executor.template allocate<Form>(graph.chips),
                      executor.template allocate<T>(rows * shared_size),
                      shared_size,
                      table_size(largest, graph.chips, kept_cells)};
  executor.map(1, graph.edges << problem.bits, ScaleSignals<T>{model, problem.values, problem.antipodal});
  const bool worth_threads = shared_size > 256;
  // The specialised code for binary max-log is so short that it would wait for per-frame tables, unless a cache
  // holds them all.
  const bool would_wait = kWorthFixing<T> && problem.max_log && problem.bits == 1 && graph.chips > 128;
  const bool keeps_small = sharing == Sharing::kUnlessSmall && !would_wait;
  executor.map(
      worth_threads ? graph.chips : 1, worth_threads ? 1 : graph.chips,
      PrepareChips<T, EntriesOf<Executor>>{model, graph, keeps_small ? smaller(model.kept_size, 64) : 0});
  return model;
}

// Copy between a matrix with a row for each frame and a tile's cells. cpu/bp_rows.h has faster overloads.
template <class Team, class T, class Cell>
SX_DEVICE void load_rows(Team& team, Cell* cells, const T* matrix, int64_t count) {
  load_cells(team, cells, matrix, count, nullptr);
}

template <class Team, class T, class Cell>
SX_DEVICE void store_rows(Team& team, T* matrix, const Cell* cells, int64_t count) {
  store_cells(team, matrix, cells, count, nullptr);
}

// A tile's samples and gains, in the caller's order.
template <class T, class Value>
struct Received {
  Value *samples, *gains;

  SX_DEVICE static int64_t sample_index(const BpModel<T>& model, int64_t antenna, int64_t chip) {
    return antenna * model.chips + model.given_chip[chip];
  }

  SX_DEVICE Complex<Value> sample(const BpModel<T>& model, int64_t antenna, int64_t chip) const {
    return Complex<Value>::at(samples, sample_index(model, antenna, chip), model.parts) * Value(model.scale);
  }

  SX_DEVICE Complex<Value> gain(const BpModel<T>& model, int64_t antenna, int64_t edge) const {
    if (!gains) return {Value(1), Value(0)};
    return Complex<Value>::at(gains, antenna * model.edges + edge, model.gain_parts);
  }
};

}  // namespace scdma::SX_TARGET
