"""For tests that provoke a message and then do as it says."""

import re

import pytest


def refusing(*errors):
    def refused(remedy, call, *arguments, **keywords):
        """The message of the error that the call must raise, which must hold these very words."""
        with pytest.raises(errors, match=re.escape(remedy)) as caught:
            call(*arguments, **keywords)
        return str(caught.value)

    return refused


refused = refusing(ArithmeticError, OSError, RuntimeError, TypeError, ValueError)
