"""What csrc/ops/spread.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/spread.h."""

from native.runner import Output, frames_of


def spread(runner, x, graph, outputs, values, transpose, gains, is_complex):
    sizes, parts = (outputs, x.shape[-1]) if transpose else (x.shape[-1], outputs), 1 + is_complex
    graph = runner.graph(graph, *(size // parts for size in (*sizes, values.shape[-1])))
    out = x.new_empty(*x.shape[:-1], outputs)
    fields = (frames_of(x), values, values.dim() > 1, transpose, x, Output(out), gains, parts)
    runner.run_typed("Spread", x, *graph, *fields)
    return out


def edge_products(runner, at_chips, at_users, graph, edges, per_frame):
    graph = runner.graph(graph, at_users.shape[-1], at_chips.shape[-1], edges)
    out = at_chips.new_empty(*(at_chips.shape[:-1] if per_frame else ()), edges)
    runner.run_typed("EdgeProducts", out, *graph, frames_of(at_chips), at_chips, at_users, per_frame, Output(out))
    return out
