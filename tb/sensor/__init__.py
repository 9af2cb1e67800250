"""The bench of a sensor core. It plays scenes and logs what the ports did; the log is judged afterwards."""
