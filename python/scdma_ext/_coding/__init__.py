"""Error-correcting codes, and links in which detector and decoder take turns."""

from .blocks import draw_blocks
from .coder import Code
from .ldpc import LDPC, named_code
from .link import CodedLink

__all__ = ["LDPC", "Code", "CodedLink", "draw_blocks", "named_code"]
