"""What the network is: the model, its routes, built-in maps and importers."""
