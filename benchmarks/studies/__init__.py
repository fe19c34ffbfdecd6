"""How well the policies, bounds and intervals do. Each module is a program of its own."""
