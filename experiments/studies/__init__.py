"""How often, and how closely, the methods are right."""
