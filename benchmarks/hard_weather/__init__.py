"""Where a retrieval is likely to fail: partial and spoilt views of real volumes, and misleading simulated weather."""
