"""Work out what the attributes in a network file mean, whatever its format."""
