"""Private. Statics and buckling: values and gradients for a density."""
