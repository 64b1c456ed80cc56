"""A view as the text after the # of an address, so that a reload or a link brings it back."""
