// The shortcut of bp_paired.h in plain numbers: floats at a low SNR, else doubles.
#pragma once

#include "cpu/bp_paired_graph.h"

namespace scdma::SX_TARGET {

// LinearDomain without its headroom factor, since messages and tables here are already scaled.
template <class Number>
struct PairedDomain : LinearDomain<Number, Pack<Number, 1>> {
  template <class W>
  SX_INLINE static W first(W w) {
    return w;
  }
};

// The iterations on one register of frames. Its cells hold the messages, the users' priors, the per-frame
// likelihood tables, and the underflow margin, which is below 1 in frames that lost precision.
template <class Number>
class PairedIterations {
 public:
  using Value = Pack<Number, 1>;
  using Chip = PairedGraph::Chip;
  static constexpr int kLeastExponent = 1 - Format<Number>::kBias;

  struct Table {
    const Number* shared;  // or null
    int64_t own;           // the offset of the per-frame table
    Number inverse_floor;  // 1 / the smallest sum that is accurate despite underflow
  };

  PairedGraph graph;
  Table* tables;
  int bits;
  bool weighted;  // whether there are priors, or factors folded into them
  int shift;      // tables and messages are scaled by 2^shift, to use the range above 1 as well
  int64_t priors_start, tables_start, cells;

  // The tape stores, for each ScmaShape update, the 12 incoming weights and then the 12 sums.
  static constexpr int kTapeCells = 24;

  // Runs the iterations from `first` up to `end`.
  SX_DEVICE_CALL void run(Interruption& interruption, int64_t first, int64_t end, Value* part, Value* scratch,
                          Value* tape = nullptr) const {
    Value margin = first ? part[cells - 1] : Value(2);
    const auto update_chip = [&](int64_t i, const Value* received, Value* sent) SX_LAMBDA {
      const Chip& chip = graph.chips[i];
      const Messages messages{received, weighted ? part + priors_start : nullptr, sent, tape};
      if (tape) tape += kTapeCells;
      const auto update_from = [&](auto table) SX_LAMBDA {
        if (bits == 2 && chip.node.degree == 3) return update(chip, ScmaShape{}, table, messages, scratch);
        return update_any(chip, table, messages, scratch);
      };
      if (chip.node.degree == 0) return;
      Value least;
      if constexpr (sizeof(Number) == 8) {
        if (tables[i].shared) least = update_from(tables[i].shared);
      }
      if (!tables[i].shared) least = update_from(part + tables[i].own);
      margin = lesser(margin, least * Value(tables[i].inverse_floor));
    };
    graph.iterate(interruption, first, end, part, update_chip,
                  [&](int64_t i, const Value* old, Value* sent)
                      SX_LAMBDA { margin = lesser(margin, damp(graph.chips[i], old, sent)); });
    part[cells - 1] = margin;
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
  SX_DEVICE_CALL Value damp(const Chip& chip, const Value* old, Value* messages) const {
    Value least(INFINITY);
    for (int slot = 0; slot < chip.node.degree; ++slot) {
      for (int64_t i = chip.arcs[slot].sent; i < chip.arcs[slot].sent + (1 << bits); ++i) {
        const Value product = old[i] * messages[i];
        least = lesser(least, lesser(old[i], product));
        messages[i] = square_root(product);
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
        const auto& arc = chip.arcs[slot];
        Value* const in = sums.in.array + slot * symbols;
        for (int x = 0; x < symbols; ++x) in[x] = messages.received[arc.received + x];
        for (int x = 0; x < symbols && messages.priors; ++x) in[x] = in[x] * messages.priors[arc.prior + x];
      }
      if constexpr (Shape::kFixed) {
        for (int i = 0; i < 12 && messages.tape; ++i) messages.tape[i] = sums.in.array[i];
        sum_three_users<false>(
            sums.in.array, [=](int c) SX_LAMBDA { return Value(load_once(table + c)); }, sums.out);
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
};

template <class T, class Number>
class PlainShortcut {
 public:
  using Cell = Pack<T, 1>;

  PlainShortcut(RegisterExecutor<T>& executor, const BpPasses<T>& passes) : passes_(passes) {
    const BpProblem<T>& problem = passes.problem;
    const BpModel<T>& model = passes.model;
    const int degree =
        static_cast<int>(problem.graph.max_chip_degree < 2 ? 2 : problem.graph.max_chip_degree);
    const PairedGraph graph = PairedGraph::make(executor, problem, passes.width());
    const int64_t tables = 2 * graph.set_cells + passes.belief_count();
    const int shift = (Format<Number>::kBias - 1 - degree * model.bits) / degree;
    plan_ = {graph,  nullptr,   model.bits, problem.prior != nullptr, shift, 2 * graph.set_cells,
             tables, tables + 1};
    for (int64_t i = 0; i < model.chips; ++i) plan_.weighted = plan_.weighted || is_shared(model.forms[i]);
    uniform_ = Number(::ldexp(1, shift));
    inverse_belief_floor_ = Number(::ldexp(1, -floor_of(2 * plan_.weighted, model.bits)));
    list_tables(executor, model);
  }

  int64_t cells() const { return kParts * plan_.cells; }

  template <class Team>
  void start(Team& team, const BpState<T, Cell>& state, Cell* cells) const {
    if (plan_.weighted) passes_.start(team, state);
    expand_inputs(state, reinterpret_cast<Value*>(cells), team.scratch());
  }

  template <class Team>
  Cell advance(Team& team, const BpState<T, Cell>& state, Cell* cells, int64_t first, int64_t end,
               Cell nan_flag, Cell* llrs) const {
    Value* const parts = reinterpret_cast<Value*>(cells);
    Value margins[kParts];
    for (int part = 0; part < kParts; ++part) {
      Value* const own = parts + part * plan_.cells;
      plan_.run(*team.interruption, first, end, own, reinterpret_cast<Value*>(team.scratch()));
      margins[part] = own[plan_.cells - 1];
    }
    const int64_t last = plan_.graph.set_after(end);
    if (passes_.problem.prior) {
      llrs_from_logs(state, parts + last, nan_flag, team.scratch(), llrs);
    } else if (plan_.bits == 2) {
      llrs_from_products(Fixed<2>{}, parts, last, nan_flag, margins, llrs);
    } else {
      llrs_from_products(plan_.bits, parts, last, nan_flag, margins, llrs);
    }
    return Convert::is_below_one(margins, 1);
  }

 protected:
  using Plan = PairedIterations<Number>;
  using Value = typename Plan::Value;
  using User = PairedGraph::User;
  using Convert = Plain<T, Number>;

  static constexpr int kParts = Convert::kParts;

  // The exponent of the smallest sum of 2^term_bits terms that is still accurate, if each term is a number
  // that may have underflowed times `factors` others of at most 2^shift.
  int floor_of(int factors, int term_bits) const {
    return factors * plan_.shift + Plan::kLeastExponent + Format<T>::kMantissa - 2 + term_bits;
  }

  SX_INLINE static Value belief(const Plan& plan, const Value* part, int64_t last, const User& user, int x) {
    const Value product = part[last + user.first + x] * part[last + user.second + x];
    return plan.weighted ? product * part[plan.priors_start + user.prior + x] : product;
  }

  void list_tables(RegisterExecutor<T>& executor, const BpModel<T>& model) {
    Number* shared = executor.template allocate<Number>(model.chips * model.shared_size);
    plan_.tables = executor.template allocate<typename Plan::Table>(model.chips);
    for (int64_t i = 0; i < model.chips; ++i) {
      const int degree = plan_.graph.chips[i].node.degree, size = combinations(degree, model.bits);
      // With priors, the number that underflowed may be a prior, which is multiplied by one more message.
      const int others = degree > 1 ? degree - 1 : 1;
      const int floor = floor_of(others + plan_.weighted, others * model.bits);
      plan_.tables[i] = {nullptr, plan_.cells - 1, Number(::ldexp(1, -floor))};
      if (is_shared(model.forms[i])) {
        plan_.tables[i].shared = shared;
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
      const int64_t unconnected = plan.graph.set_cells - symbols;
      for (int64_t i = plan.weighted ? unconnected : 0; i < plan.graph.set_cells; ++i) part[i] = uniform;
      for (int x = 0; x < symbols; ++x) part[plan.graph.set_cells + unconnected + x] = uniform;
    }
    const auto expand_logs = [&](const Cell* logs, int64_t count, int shift, Value* to) {
      for (int64_t first = 0; first < count; first += symbols) {
        Cell largest =
            maximum(maximum(logs[first], logs[first + 1]), maximum(logs[first + 2], logs[first + 3]));
        for (int x = 4; x < symbols; ++x) largest = maximum(largest, logs[first + x]);
        for (int64_t i = first; i < first + symbols; i += 4)
          Convert::from_logs(pack_of<4>(logs + i) - pack_of<4>(&largest, 0), shift, to + i, plan.cells);
      }
    };
    if (plan.weighted) {
      expand_logs(state.from_chips, plan.graph.set_cells - symbols, plan.shift, parts);
      expand_logs(state.priors, plan.tables_start - plan.priors_start, 0, parts + plan.priors_start);
    }
    for (int64_t i = 0; i < plan.graph.chip_count; ++i) {
      const Node<int>& chip = plan.graph.chips[i].node;
      if (plan.tables[i].shared || chip.degree == 0) continue;
      // Every chip uses the first one's cells, which stay in the cache.
      Cell* const logs = state.kept_tables;
      tabulate_logs(state, chip, scratch, logs);
      for (int c = 0; c < combinations(chip.degree, plan.bits); c += 4)
        Convert::from_logs(pack_of<4>(logs + c), plan.shift, parts + plan.tables[i].own + c, plan.cells);
    }
  }

  // Works with logarithms, because a prior can be too large for the linear domain.
  SX_DEVICE_CALL void llrs_from_logs(const BpState<T, Cell>& state, const Value* messages, Cell nan_flag,
                                     Cell* belief, Cell* llrs) const {
    const auto log_at = [&](int64_t message, int x) SX_LAMBDA {
      return Convert::log_ratio(messages + message + x, messages + message, plan_.cells);
    };
    for (int64_t i = 0; i < plan_.graph.user_count; ++i) {
      const User& user = plan_.graph.users[i];
      belief[0] = state.priors[user.prior];
      for (int x = 1; x < 1 << plan_.bits; ++x)
        belief[x] = state.priors[user.prior + x] + (log_at(user.first, x) + log_at(user.second, x));
      passes_.find_user_llrs(belief, nan_flag, llrs + i * plan_.bits);
    }
  }

  template <class Bits>
  SX_DEVICE_CALL void llrs_from_products(Bits bits, Value* parts, int64_t last, Cell nan_flag, Value* margins,
                                         Cell* llrs) const {
    const Plan plan = plan_;
    const Value inverse_floor(inverse_belief_floor_);
    for (int64_t i = 0; i < plan_.graph.user_count; ++i) {
      const User user = plan_.graph.users[i];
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
          margins[part] = Plan::lesser(margins[part], minimum(sums[0][part], sums[1][part]) * inverse_floor);
        }
        llrs[i * bits + bit] = add_product(nan_flag, Convert::log_ratio(sums[0], sums[1], 1), Cell(T(kLn2)));
      }
    }
  }

  const BpPasses<T>& passes_;
  Plan plan_;
  Number uniform_, inverse_belief_floor_;
};

}  // namespace scdma::SX_TARGET
