"""What can be done with a result: summaries, diagnostics, states and forecasts, conversion."""
