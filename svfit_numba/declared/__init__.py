"""Private. Each input, output field and method, declared once. Imports nothing heavy."""
