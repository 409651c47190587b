"""What any result answers: trials, intervals, regions, budgets, tests and vectors."""
