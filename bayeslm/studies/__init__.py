"""Many fits: comparisons, sensitivity, out-of-sample evaluation and resuming."""
