"""Where a batch is written. `Sink` is the interface, and keeps the offsets in the batch's own transaction."""
