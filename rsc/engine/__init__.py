"""Getting outputs from a simulator: rounds, blocks, streams, workers and summaries. It knows no procedure."""
