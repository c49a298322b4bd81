import pytest
import torch

EAGER = ("test_schema", "test_autograd_registration", "test_faketensor")
COMPILED = ("test_aot_dispatch_dynamic",)


@pytest.fixture(params=[pytest.param(EAGER, id="eager"), pytest.param(COMPILED, id="compiled", marks=pytest.mark.slow)])
def opcheck(request):
    """torch's checks of an op, given its arguments by name."""

    def check(op, **named):
        in_order = tuple(named.pop(argument.name, argument.default_value) for argument in op.default._schema.arguments)
        assert not named
        results = torch.library.opcheck(op.default, in_order, test_utils=request.param)
        assert results == dict.fromkeys(request.param, "SUCCESS")

    return check
