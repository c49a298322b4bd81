"""What csrc/ops/soft_output.cpp does, less the checks: each op lists a job's fields in csrc/jobs/soft_output.h."""

from native.runner import Output, frames_of


def soft_output(runner, y, graph, estimates, values, gains, prior, settings, complex_samples, axes, axis_bits, unit):
    parts = 1 + complex_samples
    graph = runner.graph(graph, estimates.shape[-1] // axes, y.shape[-1] // parts, len(values) // parts)
    llr = y.new_empty(*y.shape[:-1], estimates.shape[-1] * axis_bits)
    arrays, options = (y, estimates, values, gains, prior, settings), (complex_samples, axes, axis_bits, unit)
    runner.run_typed("SoftOutput", y, *graph, frames_of(y), *arrays, settings.dim() > 1, *options, Output(llr))
    return llr


def crowding(runner, gains, graph, chips, users, values, complex_symbols):
    graph, result = runner.graph(graph, users, chips, len(values) // 2), gains.new_empty(*gains.shape[:-1], 2)
    runner.run_typed("Crowding", gains, *graph, frames_of(gains), values, gains, complex_symbols, Output(result))
    return result
