"""The sensor core: all that stands around a core, from rows of sensor words to decisions.

It does one job at a time, as a chain of steps. Each begins with a pulse `start`, and ends in a pulse that
starts the next. So steps share memories, a multiplier and a stream with no more than an OR.
"""
