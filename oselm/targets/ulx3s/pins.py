"""The balls of the ULX3S that a bundle uses, by the maker's constraints for boards v2 and v3.0."""

CLOCK_MHZ, PACKAGE, SPEED_GRADE = 25, "CABGA381", 6

#: Each input's ball, and the way in which it is pulled.
INPUTS = {
    "clk_25mhz": ("G2", "NONE"),
    "uart_rx": ("M1", "UP"),
    "button_power_n": ("D6", "UP"),
    "button_fire1": ("R1", "DOWN"),
    "button_fire2": ("T1", "DOWN"),
    "button_up": ("R18", "DOWN"),
}
_LEDS = "B2", "C2", "C1", "D2", "D1", "E2", "E1", "H3"
OUTPUTS = {
    "uart_tx": "L4",
    **{f"led[{number}]": ball for number, ball in enumerate(_LEDS)},
    "wifi_gpio0": "L2",
}
