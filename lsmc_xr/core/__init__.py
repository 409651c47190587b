"""What every layer shares: variables, kinds, notes, units, times and errors."""
