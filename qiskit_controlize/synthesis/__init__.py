"""From schedules and product formulas to circuits. Nothing here is public."""
