"""The link through PYNQ's AXI DMA."""
