"""Takes deflate streams apart and puts them together, for the codecs whose formats hold them."""
