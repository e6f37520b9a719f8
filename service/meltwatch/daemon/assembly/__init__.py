"""The second stage: recording what each file holds, and deciding when a volume has stopped waiting."""
