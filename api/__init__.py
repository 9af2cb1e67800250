"""The functions that tie the steps together. Import them from `oselm`."""
