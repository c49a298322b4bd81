"""Results as curves: their rates, their labels and the distances between them. Nothing here needs Matplotlib."""
