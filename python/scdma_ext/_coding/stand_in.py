"""The classes that release 0.2.0 named when it pickled a link with a user's own code.

They only carry that code to `CodedLink.__setstate__`, which makes the link anew.
"""


class StandIn:
    pass


class _Reader:
    pass
