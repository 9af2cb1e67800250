"""The driver's error."""


class BoardError(RuntimeError):
    """The bitstream, the DMA, the core or the virtual board failed. The message names cause and cure."""
