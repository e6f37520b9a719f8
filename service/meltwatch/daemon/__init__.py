"""`meltwatch run`. A file passes through `intake`, `assembly` and `publishing`, which `loop` drives."""
