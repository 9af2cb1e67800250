"""The front end in hardware: the second reading of `oselm/host/frontend/stages.py`."""
