"""The first stage: noticing files, waiting for them to settle, and ordering them to be read."""
