"""Results as curves: their labels, the gains between them, and plots. Only `drawing` needs Matplotlib."""
