"""Each update of OS-ELM, written once against the interface of an arithmetic."""
