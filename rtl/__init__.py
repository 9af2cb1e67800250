"""Internal: MyHDL blocks, the datapaths, the stream shell, and conversion to Verilog."""
