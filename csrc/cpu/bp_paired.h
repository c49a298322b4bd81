// A shortcut for codebooks whose users have at most two chips, as in SCMA. It has no damping but that of a
// gentle start (kernels/bp_damping.h).
//
// A user then just forwards one chip's message to its other chip, so messages can stay in the linear domain
// between iterations: floats at a low SNR, else doubles. Each frame is checked for underflow, and a frame
// that fails the check takes the result of the general kernel instead.
#pragma once

#include "cpu/bp_plain.h"
#include "cpu/executor.h"
#include "kernels/bp.h"

namespace scdma::SX_TARGET {

// LinearDomain without its headroom factor, since messages and tables here are already scaled.
template <class Number>
struct PairedDomain : LinearDomain<Number, Pack<Number, 1>> {
  template <class W>
  SX_INLINE static W first(W w) {
    return w;
  }
};

// The iterations on one register of frames. Its cells hold: two sets of messages, each ending in a uniform
// one that stands for a missing chip; the users' priors; the per-frame likelihood tables; and the underflow
// margin, which is below 1 in frames that lost precision.
template <class Number>
class PairedIterations {
 public:
  using Value = Pack<Number, 1>;
  static constexpr int kLeastExponent = 1 - Format<Number>::kBias;

  // Offsets into a set of messages, and into the priors.
  struct Arc {
    int64_t received, sent, prior;
  };

  struct Chip {
    Node<int> node;
    const Arc* arcs;
    const Number* shared_table;  // or null
    int64_t own_table;
    Number inverse_floor;  // 1 / the smallest sum that is accurate despite underflow
  };

  Chip* chips;
  int64_t chip_count, iterations;
  int bits;
  bool layered, gentle;
  bool weighted;  // whether there are priors, or factors folded into them
  int shift;      // tables and messages are scaled by 2^shift, to use the range above 1 as well
  int64_t message_cells, priors_start, tables_start, cells;

  // The tape stores, for each ScmaShape update, the 12 incoming weights and then the 12 sums.
  static constexpr int kTapeCells = 24;

  // Runs the iterations from `first` up to `end`. Returns the offset of the final messages.
  SX_DEVICE_CALL int64_t run(Interruption& interruption, int64_t first, int64_t end, Value* part,
                             Value* scratch, Value* tape = nullptr) const {
    Value margin = first ? part[cells - 1] : Value(2);
    int64_t from = layered ? 0 : first % 2 * message_cells;
    for (int64_t t = first; t < end && !interruption.after(message_cells); ++t) {
      const int64_t to = layered ? from : message_cells - from;
      const int halvings = gentle ? gentle_halvings(t, iterations) : 0;
      // The layered schedule has no other use for the second set of messages.
      for (int64_t i = 0; halvings && i < message_cells; ++i) part[message_cells + i] = part[i];
      for (const Chip* chip = chips; chip < chips + chip_count; ++chip) {
        const Messages messages{part + from, weighted ? part + priors_start : nullptr, part + to, tape};
        if (tape) tape += kTapeCells;
        const auto update_from = [&](auto table) SX_LAMBDA {
          if (bits == 2 && chip->node.degree == 3)
            return update(*chip, ScmaShape{}, table, messages, scratch);
          return update_any(*chip, table, messages, scratch);
        };
        if (chip->node.degree == 0) continue;
        Value least;
        if constexpr (sizeof(Number) == 8) {
          if (chip->shared_table) least = update_from(chip->shared_table);
        }
        if (!chip->shared_table) least = update_from(part + tables_start + chip->own_table);
        margin = lesser(margin, least * Value(chip->inverse_floor));
        if (halvings) margin = lesser(margin, damp(*chip, halvings, part + message_cells, part));
      }
      from = to;
    }
    part[cells - 1] = margin;
    return from;
  }

  // The smaller of two positive numbers, accurate to 20 bits. Negative numbers and NaNs, which can follow an
  // underflow, compare as large, so they cannot hide it.
  SX_INLINE static Value lesser(Value a, Value b) {
    using Words = Format<float>::Bits;
    const auto first = Words(a.part[0]), second = Words(b.part[0]);
    a.part[0] = typename Value::Register(first < second ? first : second);
    return a;
  }

 private:
  using F = Format<Number>;
  using Bits = typename F::Bits;
  using Word = std::make_unsigned_t<native::Bits<Number>>;
  static constexpr Word kExponent = Word(2 * F::kBias + 1) << F::kMantissa;

  struct Messages {
    const Value *received, *priors;
    Value *sent, *tape;
  };

  // Averaging logarithms is taking the geometric mean. Returns a margin, which is below 1 if a number was near
  // underflow.
  SX_DEVICE_CALL Value damp(const Chip& chip, int halvings, const Value* old, Value* messages) const {
    Value least(INFINITY);
    for (int halving = 0; halving < halvings; ++halving) {
      for (int slot = 0; slot < chip.node.degree; ++slot) {
        for (int64_t i = chip.arcs[slot].sent; i < chip.arcs[slot].sent + (1 << bits); ++i) {
          const Value product = old[i] * messages[i];
          least = lesser(least, lesser(old[i], product));
          messages[i] = square_root(product);
        }
      }
    }
    return least * Value(Number(sizeof(Number) == 4 ? 0x1p120 : 0x1p1016));
  }

  template <class Table>
  SX_DEVICE_CALL Value update_any(const Chip& chip, Table table, Messages messages, Value* scratch) const {
    return update(chip, AnyShape{chip.node.degree, bits}, table, messages, scratch);
  }

  // Returns the least of the chip's sums.
  template <class Shape, class Table>
  SX_INLINE Value update(const Chip& chip, Shape shape, Table table, Messages messages,
                         Value* scratch) const {
    Value least(INFINITY);
    const Word target = Word(F::kBias - 1 + shift) << F::kMantissa;
    with_cells<Value, sum_product_cells(Shape{})>(shape, scratch, [&](Value* room) SX_LAMBDA {
      const int symbols = 1 << shape.bits;
      const SumProduct<PairedDomain<Number>, Value, Shape, Value*> sums(shape, room);
      for (int slot = 0; slot < shape.degree; ++slot) {
        const Arc& arc = chip.arcs[slot];
        Value* const in = sums.in.array + slot * symbols;
        for (int x = 0; x < symbols; ++x) in[x] = messages.received[arc.received + x];
        for (int x = 0; x < symbols && messages.priors; ++x) in[x] = in[x] * messages.priors[arc.prior + x];
      }
      if constexpr (Shape::kFixed) {
        for (int i = 0; i < 12 && messages.tape; ++i) messages.tape[i] = sums.in.array[i];
        sum_three_users(sums.in.array, table, sums.out);
        for (int i = 0; i < 12 && messages.tape; ++i) messages.tape[12 + i] = sums.out[i];
      } else {
        sums.run(table);
      }
      for (int slot = 0; slot < shape.degree; ++slot) {
        const Value* out = sums.out + slot * symbols;
        Value total = (out[0] + out[1]) + (out[2] + out[3]);
        for (int x = 4; x < symbols; ++x) total = total + out[x];
        // Normalises the sums to just below 2^shift by editing their exponents. A sum too small for that
        // fails the underflow check.
        const auto change = target - (Bits(total.part[0]) & kExponent);
        Value* const sent = messages.sent + chip.arcs[slot].sent;
        for (int x = 0; x < symbols; ++x) {
          sent[x].part[0] = typename Value::Register(Bits(out[x].part[0]) + change);
          least = lesser(least, out[x]);
        }
      }
    });
    return least;
  }

  // SumProduct for ScmaShape, ordered so that nothing passes through memory: that takes a fifth off the time.
  template <class Table>
  SX_INLINE static void sum_three_users(const Value* in, Table table, Value* out) {
    Value first[4] = {Value(0), Value(0), Value(0), Value(0)},
          second[4] = {first[0], first[0], first[0], first[0]};
    for (int z = 0; z < 4; ++z) {
      Value third(0);
      for (int y = 0; y < 4; ++y) {
        const Value joint = in[4 + y] * in[8 + z];
        Value rest(0);
        for (int x = 0; x < 4; ++x) {
          const Value entry(table[x + 4 * y + 16 * z]);
          first[x] = add_product(first[x], joint, entry);
          rest = add_product(rest, in[x], entry);
        }
        second[y] = add_product(second[y], in[8 + z], rest);
        third = add_product(third, in[4 + y], rest);
      }
      out[8 + z] = third;
    }
    for (int x = 0; x < 4; ++x) {
      out[x] = first[x];
      out[4 + x] = second[x];
    }
  }
};

template <class T, class Number>
class PairedTile {
 public:
  template <class Executor>
  PairedTile(Executor& executor, const BpTile<T>& general) : general_(general) {
    const BpProblem<T>& problem = general.passes.problem;
    const BpModel<T>& model = general.passes.model;
    const Graph& graph = problem.graph;
    const int degree = static_cast<int>(graph.max_chip_degree < 2 ? 2 : graph.max_chip_degree);
    const int64_t messages = (graph.edges + 1) << model.bits,
                  tables = 2 * messages + (graph.users << model.bits);
    const int shift = (Format<Number>::kBias - 1 - degree * model.bits) / degree;
    plan_ = {nullptr,
             graph.chips,
             problem.iterations,
             model.bits,
             problem.layered,
             starts_gently(problem),
             problem.prior != nullptr,
             shift,
             messages,
             2 * messages,
             tables,
             tables + 1};
    for (int64_t i = 0; i < graph.chips; ++i) plan_.weighted = plan_.weighted || is_shared(model.forms[i]);
    uniform_ = Number(::ldexp(1, shift));
    inverse_belief_floor_ = Number(::ldexp(1, -floor_of(2 * plan_.weighted, model.bits)));
    list_chips(executor, model, graph, list_users(executor, model, graph));
  }

  int64_t cells() const {
    return kParts * plan_.cells + general_.passes.llr_rows() * (general_.passes.llr_count() + 1);
  }

  template <class Team>
  void operator()(Team& team) const {
    const BpPasses<T>& passes = general_.passes;
    Carver<Cell> carver{team.cells};
    auto cells = passes.lay_out(carver);
    const int64_t count = passes.llr_count(), rows = passes.llr_rows();
    Cell *const llrs = carver.take(rows * count), *const margins = carver.take(rows);
    Value* const parts = reinterpret_cast<Value*>(carver.take(0));
    const Cell nan_flag = prepare(team, cells, parts);

    bool failed = false;
    for (int64_t row = 0; row < rows; ++row) {
      int64_t last = 0;
      Value kept[kParts];  // the iterations' margins, so that one row's LLRs cannot fail a later row
      for (int part = 0; part < kParts; ++part) {
        Value* const own = parts + part * plan_.cells;
        last = plan_.run(*team.interruption, row, plan_.iterations - (rows - 1 - row), own,
                         reinterpret_cast<Value*>(team.scratch()));
        kept[part] = own[plan_.cells - 1];
      }
      if (passes.problem.prior) {
        llrs_from_logs(cells.state, parts + last, nan_flag, team.scratch(), llrs + row * count);
      } else if (plan_.bits == 2) {
        llrs_from_products(Fixed<2>{}, parts, last, nan_flag, llrs + row * count);
      } else {
        llrs_from_products(plan_.bits, parts, last, nan_flag, llrs + row * count);
      }
      margins[row] = Convert::is_below_one(parts + plan_.cells - 1, plan_.cells);
      failed = failed || any_negative(team, margins[row]);
      for (int part = 0; part < kParts; ++part) parts[(part + 1) * plan_.cells - 1] = kept[part];
    }

    if (failed) general_(team);
    for (int64_t row = 0; row < rows; ++row) {
      T* const result = passes.llr + row * passes.llr_row_size();
      Cell* const ours = llrs + row * count;
      if (failed)
        team.read_frames(result, count, [=](int64_t i, const Cell& general) SX_LAMBDA {
          ours[i] = if_negative(margins[row], general, ours[i]);
        });
      store_cells(team, result, ours, count, nullptr);
    }
  }

 protected:
  using Plan = PairedIterations<Number>;
  using Value = typename Plan::Value;
  using Cell = Pack<T, 1>;
  using Convert = Plain<T, Number>;

  static constexpr int kParts = Convert::kParts;

  // The exponent of the smallest sum of 2^term_bits terms that is still accurate, if each term is a number
  // that may have underflowed times `factors` others of at most 2^shift.
  int floor_of(int factors, int term_bits) const {
    return factors * plan_.shift + Plan::kLeastExponent + Format<T>::kMantissa - 2 + term_bits;
  }

  // Returns NaN for frames with non-finite input, else 0.
  template <class Team, class Cells>
  Cell prepare(Team& team, Cells& cells, Value* parts) const {
    const Cell nan_flag = general_.passes.load(team, cells);
    if (plan_.weighted) general_.passes.start(team, cells.state);
    expand_inputs(cells.state, parts, team.scratch());
    return nan_flag;
  }

  // Offsets of a user's two messages and of its prior.
  struct User {
    int64_t first, second, prior;
  };

  SX_INLINE static Value belief(const Plan& plan, const Value* part, int64_t last, const User& user, int x) {
    const Value product = part[last + user.first + x] * part[last + user.second + x];
    return plan.weighted ? product * part[plan.priors_start + user.prior + x] : product;
  }

  // Returns, for each edge, the offset of the message on its user's other edge.
  template <class Executor>
  const int64_t* list_users(Executor& executor, const BpModel<T>& model, const Graph& graph) {
    int64_t* const partner = executor.template allocate<int64_t>(graph.edges + 1);
    users_ = executor.template allocate<User>(graph.users);
    const Side users = users_of(graph);
    for (int64_t i = 0; i < graph.users; ++i) {
      const Node<int> user = node_at(users, users.position[i]);
      const int64_t first = user.degree > 0 ? user.edge(0) : graph.edges;
      const int64_t second = user.degree > 1 ? user.edge(1) : graph.edges;
      users_[i] = {first << model.bits, second << model.bits, user.self() << model.bits};
      partner[first] = users_[i].second;
      partner[second] = users_[i].first;
    }
    return partner;
  }

  template <class Executor>
  void list_chips(Executor& executor, const BpModel<T>& model, const Graph& graph, const int64_t* partner) {
    auto* arcs = executor.template allocate<typename Plan::Arc>(graph.edges);
    Number* shared = executor.template allocate<Number>(graph.chips * model.shared_size);
    plan_.chips = executor.template allocate<typename Plan::Chip>(graph.chips);
    for (int64_t i = 0; i < graph.chips; ++i) {
      const Node<int> chip = node_at(chips_of(graph), i);
      // With priors, the number that underflowed may be a prior, which is multiplied by one more message.
      const int others = chip.degree > 1 ? chip.degree - 1 : 1;
      const int floor = floor_of(others + plan_.weighted, others * model.bits);
      plan_.chips[i] = {chip, arcs, nullptr, plan_.cells - 1 - plan_.tables_start,
                        Number(::ldexp(1, -floor))};
      for (int slot = 0; slot < chip.degree; ++slot)
        *arcs++ = {partner[chip.edge(slot)], chip.edge(slot) << model.bits,
                   chip.neighbour(slot) << model.bits};
      const int size = combinations(chip.degree, model.bits);
      if (is_shared(model.forms[i])) {
        plan_.chips[i].shared_table = shared;
        for (int c = 0; c < size; ++c)
          *shared++ = Number(plain_entry(model.forms[i], model.shared_table(i)[c]));
      } else {
        plan_.cells += size;
      }
    }
  }

  double plain_entry(Form form, T entry) const {
    if (form == Form::kLinear) return ::ldexp(double{entry}, plan_.shift - LinearDomain<T, T>::kHeadroom);
    const double pseudo = double{entry} / PseudoLog<T>::kUnit, whole = round_down(pseudo);
    return ::ldexp(1 + pseudo - whole, static_cast<int>(whole) + plan_.shift);
  }

  SX_DEVICE_CALL void expand_inputs(const BpState<T, Cell>& state, Value* parts, Cell* scratch) const {
    const Plan plan = plan_;
    const int symbols = 1 << plan.bits;
    const Value uniform(uniform_);
    for (Value* part = parts; part < parts + kParts * plan.cells; part += plan.cells) {
      const int64_t unconnected = plan.message_cells - symbols;
      for (int64_t i = plan.weighted ? unconnected : 0; i < plan.message_cells; ++i) part[i] = uniform;
      for (int x = 0; x < symbols; ++x) part[plan.message_cells + unconnected + x] = uniform;
    }
    const auto expand_logs = [&](const Cell* logs, int64_t count, int shift, Value* to) {
      for (int64_t first = 0; first < count; first += symbols) {
        Cell largest =
            maximum(maximum(logs[first], logs[first + 1]), maximum(logs[first + 2], logs[first + 3]));
        for (int x = 4; x < symbols; ++x) largest = maximum(largest, logs[first + x]);
        for (int64_t i = first; i < first + symbols; i += 4) {
          for (int x = 0; x < 4; ++x) Convert::from_log(logs[i + x] - largest, shift, to + i + x, plan.cells);
        }
      }
    };
    if (plan.weighted) {
      expand_logs(state.from_chips, plan.message_cells - symbols, plan.shift, parts);
      expand_logs(state.priors, plan.tables_start - plan.priors_start, 0, parts + plan.priors_start);
    }
    for (int64_t i = 0; i < plan.chip_count; ++i) {
      if (plan.chips[i].shared_table || plan.chips[i].node.degree == 0) continue;
      const Node<int>& chip = plan.chips[i].node;
      Value* const table = parts + plan.tables_start + plan.chips[i].own_table;
      if (state.is_scma(chip)) {
        make_table(state, chip, ScmaShape{}, scratch, table);
      } else {
        make_table(state, chip, state.shape_of(chip), scratch, table);
      }
    }
  }

  template <class Shape>
  SX_DEVICE_CALL void make_table(const BpState<T, Cell>& state, const Node<int>& chip, Shape shape,
                                 Cell* scratch, Value* table) const {
    const int shift = plan_.shift;
    const int64_t stride = plan_.cells;
    with_cells<Cell, likelihood_cells(Shape{})>(shape, scratch, [&](Cell* room) SX_LAMBDA {
      ChipLikelihood<T, Cell, Shape, Cell*>{state.model, state.received, chip, shape, room}.for_entries(
          state.kept_table(chip),
          [=](int c, Cell log) SX_LAMBDA { Convert::from_log(log, shift, table + c, stride); });
    });
  }

  // Works with logarithms, because a prior can be too large for the linear domain.
  SX_DEVICE_CALL void llrs_from_logs(const BpState<T, Cell>& state, const Value* messages, Cell nan_flag,
                                     Cell* belief, Cell* llrs) const {
    const auto log_at = [&](int64_t message, int x) SX_LAMBDA {
      return Convert::log_ratio(messages + message + x, messages + message, plan_.cells);
    };
    for (int64_t i = 0; i < general_.passes.problem.graph.users; ++i) {
      const User& user = users_[i];
      belief[0] = state.priors[user.prior];
      for (int x = 1; x < 1 << plan_.bits; ++x)
        belief[x] = state.priors[user.prior + x] + (log_at(user.first, x) + log_at(user.second, x));
      general_.passes.find_user_llrs(belief, nan_flag, llrs + i * plan_.bits);
    }
  }

  template <class Bits>
  SX_DEVICE_CALL void llrs_from_products(Bits bits, Value* parts, int64_t last, Cell nan_flag,
                                         Cell* llrs) const {
    const Plan plan = plan_;
    const Value inverse_floor(inverse_belief_floor_);
    for (int64_t i = 0; i < general_.passes.problem.graph.users; ++i) {
      const User user = users_[i];
      for (int bit = 0; bit < bits; ++bit) {
        Value sums[2][kParts];
        for (int part = 0; part < kParts; ++part) {
          Value* const cells = parts + part * plan.cells;
          for (int value = 0; value < 2; ++value) {
            const SymbolsWith<Bits> symbols{bits, bit, value};
            Value sum = belief(plan, cells, last, user, symbols[0]);
            for (int j = 1; j < symbols.count(); ++j) sum = sum + belief(plan, cells, last, user, symbols[j]);
            sums[value][part] = sum;
          }
          cells[plan.cells - 1] =
              Plan::lesser(cells[plan.cells - 1], minimum(sums[0][part], sums[1][part]) * inverse_floor);
        }
        llrs[i * bits + bit] = add_product(nan_flag, Convert::log_ratio(sums[0], sums[1], 1), Cell(T(kLn2)));
      }
    }
  }

  BpTile<T> general_;
  Plan plan_;
  User* users_;
  Number uniform_, inverse_belief_floor_;
};

enum class PairedNumber { kNone, kFloat, kDouble };

struct PairedChoice {
  PairedNumber number;
  Sharing sharing;
};

// The shortcut pays only if frames seldom underflow, which is predicted from the values and the SNR.
template <class T>
PairedChoice choose_paired(const BpProblem<T>& problem) {
  const Graph& graph = problem.graph;
  const bool small = graph.chips << (graph.max_chip_degree * problem.bits) <= kKeptCellsIfShared;
  const bool applies = small && problem.bits > 1 && graph.edges > 0 && !problem.max_log &&
                       problem.damping == 0 && !problem.dampings && largest_degree(users_of(graph)) <= 2;
  constexpr PairedChoice kGeneral{PairedNumber::kNone, Sharing::kUnlessSmall};
  if (!applies) return kGeneral;
  double strongest = 0;
  for (int64_t i = 0; i < graph.edges << problem.bits; ++i) {
    const auto value = Complex<double>::at(problem.values, i, problem.parts);
    strongest = maximum(value.dot(value), strongest) + 0 * value.dot(value);  // propagates NaN
  }
  // Fading makes some user of a tile much stronger than the mean.
  const double gain = problem.gains ? double(3 + problem.antennas) : 1;
  const double message_bits =
      4 * strongest * gain * problem.scale * problem.scale * kLog2E * problem.parts / 2;
  // Gains and priors are unbounded, so they need the range of doubles.
  if (kWorthFixing<T> && message_bits <= 90 && !problem.prior && !problem.gains)
    return {PairedNumber::kFloat, Sharing::kNever};
  if (!(message_bits <= 1250)) return kGeneral;
  // Sharing a table moves factors into the messages, which uses up more range the higher the degree.
  const bool shared = message_bits * double(graph.max_chip_degree * graph.max_chip_degree) <= 2700;
  return {PairedNumber::kDouble, shared ? Sharing::kWherePrecise : Sharing::kNever};
}

template <template <class, class> class Paired, bool compiled, class T, class Tile>
void run_paired_or_not(RegisterExecutor<T>& executor, const BpProblem<T>& problem, PairedNumber number,
                       const Tile& tile) {
  const TileSpace space = tile.space();
  [[maybe_unused]] const auto run = [&](const auto& paired) {
    executor.for_tiles(problem.frames, {space.cells + paired.cells(), space.scratch}, paired);
  };
  if constexpr (kWorthFixing<T>) {
    if (number == PairedNumber::kFloat) return run(Paired<T, float>(executor, tile));
  }
  if constexpr (compiled) {
    if (number == PairedNumber::kDouble) return run(Paired<T, double>(executor, tile));
  }
  executor.for_tiles(problem.frames, space, tile);
}

// More specialised than the execute() of kernels/bp.h, so a CPU takes this one.
template <class T>
void execute(RegisterExecutor<T>& executor, const BpDetect<T>& job) {
  if (job.problem.frames == 0) return;
  const auto [number, sharing] = choose_paired(job.problem);
  const BpTile<T> tile{BpPasses<T>::make(executor, job.problem, job.llr, sharing)};
  run_paired_or_not<PairedTile, true>(executor, job.problem, number, tile);
}

}  // namespace scdma::SX_TARGET
