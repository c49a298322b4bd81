// A tile's messages, and one chip's update of them. Logarithms are to base 2.
#pragma once

#include "kernels/bp_likelihood.h"

namespace scdma::SX_TARGET {

// Only messages from chips are stored. The one to a chip is the user's belief less what that chip sent.
//
// A shared table leaves out the factor that depends on y (see bp_model.h). Such a chip stores its messages
// without that factor, and the users' priors hold it instead. So the beliefs are unchanged, and the messages
// to the chip include the factor.
template <class T, class Value>
struct BpState {
  BpModel<T> model;
  Received<T, Value> received;
  Value *from_chips, *beliefs, *priors, *kept_tables;
  bool layered, damped;
  bool tracks_change;  // whether send() measures the change
  Value damping;

  template <class Team>
  SX_DEVICE void set_damping(const Team& team, Value kept) {
    damping = kept;
    damped = team.sum_frames(kept) != 0;
  }

  SX_DEVICE bool is_scma(const Node<int>& chip) const { return model.bits == 2 && chip.degree == 3; }
  SX_DEVICE AnyShape shape_of(const Node<int>& chip) const { return {chip.degree, model.bits}; }
  SX_DEVICE bool keeps_table(const Node<int>& chip) const {
    return combinations(chip.degree, model.bits) <= model.kept_size;
  }
  SX_DEVICE Value* kept_table(const Node<int>& chip) const {
    return kept_tables + chip.self() * model.kept_size;
  }

  SX_DEVICE Value incoming(const Node<int>& chip, int slot, int width, int x) const {
    return beliefs[chip.neighbour(slot) * width + x] - from_chips[chip.edge(slot) * width + x];
  }

  template <class Array>
  SX_DEVICE void send(const Node<int>& chip, int slot, int width, Array message, Value& change) const {
    Value* stored = from_chips + chip.edge(slot) * width;
    if (damped) {
      for (int x = 0; x < width; ++x) message[x] = add_product(message[x], damping, stored[x] - message[x]);
    }
    if (layered) {
      Value* belief = beliefs + chip.neighbour(slot) * width;
      for (int x = 0; x < width; ++x) belief[x] = belief[x] + (message[x] - stored[x]);
    }
    if (tracks_change) {
      for (int x = 0; x < width; ++x) change = change + magnitude(message[x] - stored[x]);
    }
    for (int x = 0; x < width; ++x) stored[x] = message[x];
  }
};

// A worker's scratch for a chip of any shape. A per-frame table that is not kept follows these cells.
SX_INLINE constexpr int chip_cells(AnyShape shape) {
  return sum_product_cells(shape) + likelihood_cells(shape);
}

// Calls f with `cells` cells: on the stack for a small fixed shape, where they can become registers.
template <class Value, int cells, class Shape, class Array, class F>
SX_DEVICE void with_cells(Shape, Array scratch, const F& f) {
  if constexpr (Shape::kFixed && cells <= 512) {
    Value local[cells];
    f(+local);
  } else {
    f(scratch);
  }
}

template <class T, class Value, class Shape, class Array, class Table>
SX_DEVICE_CALL void tabulate_logs_as(Passed<BpState<T, Value>> state, Passed<Node<int>> chip, Shape shape,
                                     Array scratch, Table table) {
  with_cells<Value, likelihood_cells(Shape{})>(shape, scratch, [&]<class Cells>(Cells cells) SX_LAMBDA {
    ChipLikelihood<T, Value, Shape, Cells>{state.model, state.received, chip, shape, cells}.tabulate(table);
  });
}

// The chip's log-likelihoods in the tile's frames.
template <class T, class Value, class Array, class Table>
SX_DEVICE void tabulate_logs(const BpState<T, Value>& state, const Node<int>& chip, Array scratch,
                             Table table) {
  if constexpr (SX_LOCKSTEP == 1) {
    if (state.is_scma(chip)) return tabulate_logs_as<T, Value>(state, chip, ScmaShape{}, scratch, table);
  }
  tabulate_logs_as<T, Value>(state, chip, state.shape_of(chip), scratch, table);
}

// The same as entries of MaxDomain or WideDomain.
template <class T, class Value, class Array, class Table>
SX_DEVICE_CALL void tabulate(Passed<BpState<T, Value>> state, Passed<Node<int>> chip, Array scratch,
                             Table table) {
  tabulate_logs(state, chip, scratch, table);
  const int size = combinations(chip.degree, state.model.bits);
  if (state.model.max_log) {
    for (int c = 0; c < size; ++c) table[c] = MaxDomain<T, Value>::entry(table[c]);
  } else {
    for (int c = 0; c < size; ++c) table[c] = WideDomain<T, Value>::entry(table[c]);
  }
}

// Calls f(domain, table) with the domain and the likelihood table of the chip's form.
template <class T, class Value, class Array, class F>
SX_DEVICE auto with_likelihood(const BpState<T, Value>& state, const Node<int>& chip, Array scratch,
                               const F& f) {
  const BpModel<T>& model = state.model;
  const auto in_any_range = [&](auto table) SX_LAMBDA {
    return model.max_log ? f(MaxDomain<T, Value>{}, table) : f(WideDomain<T, Value>{}, table);
  };
  const Form form = model.forms[chip.self()];
  if (form == Form::kLinear) return f(LinearDomain<T, Value>{}, model.shared_table(chip.self()));
  if (form == Form::kShared) return in_any_range(model.shared_table(chip.self()));
  if constexpr (kKeepsTables) {
    if (state.keeps_table(chip)) return in_any_range(state.kept_table(chip));
  }
  const Array table = scratch + chip_cells(state.shape_of(chip));
  tabulate<T, Value>(state, chip, scratch, table);
  return in_any_range(table);
}

// Whether a small chip in this domain usually has this kind of table.
template <class Domain, class Table, class T, class Value>
constexpr bool kUsualTable = std::is_same_v<Domain, LinearDomain<T, Value>> || std::is_same_v<Table, Value*>;

// Fills sums.in from incoming(slot, x), using sums.out as scratch.
template <class Domain, class Value, class Sums, class Incoming>
SX_DEVICE void weigh_messages(const Sums& sums, const Incoming& incoming) {
  const int symbols = 1 << sums.shape.bits;
  for (int slot = 0; slot < sums.shape.degree; ++slot) {
    if (symbols == 2 && Domain::kHoldsLogs) {
      const Value llr = incoming(slot, 0), of_zero = minimum(Value(0), llr);
      sums.in.set(2 * slot, Domain::weight(of_zero));
      sums.in.set(2 * slot + 1, Domain::weight(of_zero - llr));
    } else if (symbols == 2) {
      const Value llr = incoming(slot, 0);
      const auto unlikely = Domain::weight(Value(0) - magnitude(llr)), likely = Domain::one();
      for (int cell = 0; cell < Domain::kCells; ++cell) {
        (sums.in + 2 * slot).array[cell] = if_negative(llr, unlikely.part[cell], likely.part[cell]);
        (sums.in + 2 * slot + 1).array[cell] = if_negative(llr, likely.part[cell], unlikely.part[cell]);
      }
    } else {
      const auto logs = sums.out + slot * symbols;
      for (int x = 0; x < symbols; ++x) logs[x] = incoming(slot, x);
      subtract_largest(logs, symbols);
      for (int x = 0; x < symbols; ++x) sums.in.set(slot * symbols + x, Domain::weight(logs[x]));
    }
  }
}

// Returns how much the chip's messages changed, if state.tracks_change is set.
template <class Domain, class T, class Value, class Shape, class Array, class Table>
SX_DEVICE Value update_chip_as(const BpState<T, Value>& state, const Node<int>& chip, Shape shape,
                               Array scratch, Table table) {
  Value change(0);
  with_cells<Value, sum_product_cells(Shape{})>(shape, scratch, [&]<class Cells>(Cells cells) SX_LAMBDA {
    const int width = message_cells(shape.bits);
    const SumProduct<Domain, Value, Shape, Cells> sums(shape, cells);
    weigh_messages<Domain, Value>(
        sums, [&](int slot, int x) SX_LAMBDA { return state.incoming(chip, slot, width, x); });
    sums.run(table);
    for (int slot = 0; slot < shape.degree; ++slot) {
      const Cells message = sums.out + (slot << shape.bits);
      if (width == 1) {
        message[0] = Domain::log_ratio(message[0], message[1]);
      } else {
        Domain::to_logs(message, width);
      }
    }
    for (int slot = 0; slot < shape.degree; ++slot)
      state.send(chip, slot, width, sums.out + (slot << shape.bits), change);
  });
  return change;
}

template <class Domain, class T, class Value, class Shape, class Array, class Table>
SX_DEVICE_CALL Value call_update(Passed<BpState<T, Value>> state, Passed<Node<int>> chip, Shape shape,
                                 Array scratch, Table table) {
  return update_chip_as<Domain>(state, chip, shape, scratch, table);
}

template <class T, class Value, class Array>
SX_DEVICE_CALL Value update_any_chip(Passed<BpState<T, Value>> state, Passed<Node<int>> chip, Array scratch) {
  if (chip.degree == 0) return Value(0);
  return with_likelihood(state, chip, scratch, [&]<class Domain, class Table>(Domain, Table table) SX_LAMBDA {
    constexpr bool kLinear = std::is_same_v<Domain, LinearDomain<T, Value>>;
    constexpr bool kUsual = kWorthFixing<T> && kUsualTable<Domain, Table, T, Value>;
    if constexpr (kUsual || (SX_LOCKSTEP > 1 && sizeof(T) == 4 && kLinear)) {
      if (state.is_scma(chip)) return call_update<Domain, T, Value>(state, chip, ScmaShape{}, scratch, table);
    }
    if constexpr (kUsual && kLinear) {
      if (state.model.bits == 2 && chip.degree == 6)
        return call_update<Domain, T, Value>(state, chip, PaperQpskShape{}, scratch, table);
    }
    // In float32 the schedules update binary chips with shared tables themselves.
    if constexpr (kLinear ? kUsualTarget && sizeof(T) == 8 : kUsual) {
      if (state.model.bits == 1 && chip.degree == 6)
        return call_update<Domain, T, Value>(state, chip, PaperShape{}, scratch, table);
    }
    return call_update<Domain, T, Value>(state, chip, state.shape_of(chip), scratch, table);
  });
}

// Gives a chip its first messages. Returns NaN if its values are not finite, else 0.
template <class T, class Value>
SX_DEVICE Value start_chip(const BpState<T, Value>& state, const Node<int>& chip) {
  const BpModel<T>& model = state.model;
  const Form form = model.forms[chip.self()];
  const int width = message_cells(model.bits);
  const bool folded = is_shared(form);
  const Complex<Value> minus_two_y = state.received.sample(model, 0, chip.self()) * Value(-2);
  for (int slot = 0; slot < chip.degree; ++slot) {
    const T* signals = model.signals + (chip.edge(slot) << (model.bits + 1));
    Value* const message = state.from_chips + chip.edge(slot) * width;
    for (int x = 0; x < width; ++x)
      message[x] = folded ? minus_two_y.dot(Complex<Value>::at(signals, x)) : Value(0);
    if (folded && width == 1) *message = *message - minus_two_y.dot(Complex<Value>::at(signals, 1));
  }
  return Value(form == Form::kNotFinite ? T(NAN) : T(0));
}

template <class T, class Value, class Array>
SX_DEVICE void keep_table(const BpState<T, Value>& state, const Node<int>& chip, Array scratch) {
  if (is_shared(state.model.forms[chip.self()]) || chip.degree == 0 || !state.keeps_table(chip)) return;
  tabulate<T, Value>(state, chip, scratch, state.kept_table(chip));
}

}  // namespace scdma::SX_TARGET
