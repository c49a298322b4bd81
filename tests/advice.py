"""For tests that provoke a message and then do as it says."""

import re

import pytest


def refused(remedy, call, *arguments, **keywords):
    """The message of the error that the call must raise, which must hold these very words."""
    errors = (ArithmeticError, OSError, RuntimeError, TypeError, ValueError)
    with pytest.raises(errors, match=re.escape(remedy)) as caught:
        call(*arguments, **keywords)
    return str(caught.value)
