"""Reading and writing tables of beats.

A file passes through `unpack` (containers, encodings), `dialect` (separator, header), `grid` (cells),
`layout` (the role of each column) and `labels`. `read` joins those steps.
"""
