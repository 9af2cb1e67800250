"""The stream shell: all that lies between the two AXI4-Stream ports and a datapath."""
