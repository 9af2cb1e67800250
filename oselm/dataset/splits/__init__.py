"""Which samples a new design trains on, and which it is tested on."""
