"""What carries from one volume to the next: `best_estimate`, its filter, and the model heights it falls back on."""
